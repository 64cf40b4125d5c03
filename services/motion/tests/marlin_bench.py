"""The real Marlin driver on a simulated board, with no bus."""

import asyncio
import sys
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest
from motion_bench import Bench

from harness.waiting import until
from hotbed_motion.drivers import machine_driver
from hotbed_motion.drivers.marlin import card, heaters, link
from hotbed_motion.drivers.marlin.driver import MarlinDriver
from hotbed_motion.drivers.marlin.loading import DEFAULT_CONFIG
from hotbed_motion.rehearsal.messages import Setup
from hotbed_motion.rehearsal.run import Run
from hotbed_sim.control import ask


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(machine_driver, "RETRY_S", 0.1)
    monkeypatch.setattr(heaters, "POLL_S", 0.05)
    monkeypatch.setattr(heaters, "REPORT_OVERDUE_S", 0.05)
    monkeypatch.setattr(card, "POLL_S", 0.1)
    monkeypatch.setattr(link, "FIRST_PROBE_S", 0.1)
    monkeypatch.setattr(link, "PROBES_S", (0.2, 0.5, 1.0))


def report(folder):
    return ask(folder / "sim", "report")


class MarlinBench(Bench):
    def console_lines(self, words):
        return [line for line in self.console if words in line]

    async def resume_until_printing(self):
        """Once for each time that the firmware asks."""

        async def goes_on():
            if is_paused := self["print_stats"]["state"] == "paused":
                await self.driver.resume()
            return not is_paused

        await until(goes_on, 120, poll_s=0.3)

    async def heat(self):
        await self.run("G28\nM109 S200")

    async def commands(self, prefix=""):
        return [line for line in (await self.sim("log"))["commands"] if line.startswith(prefix)]

    async def position(self):
        await self.run("M400")
        return (await self.sim())["position"]

    async def says(self, words):
        await until(lambda: words in self.driver.state_message)


@asynccontextmanager
async def simulated_marlin(folder, speed=200, **options):
    words = [f"{name}={value}" for name, value in options.items()]
    command = ["-m", "hotbed_sim.marlin", "--dir", folder / "sim", "--speed", str(speed), *words]
    process = await asyncio.create_subprocess_exec(sys.executable, *command)
    try:
        await until(lambda: (folder / "sim/tty").exists())
        yield folder / "sim/tty"
    finally:
        process.terminate()
        await process.wait()


@asynccontextmanager
async def driving(folder, port, extra="", *, rate=115200, ready=True, store=None):
    bench = MarlinBench(folder)
    bench.config.write_text(f"{DEFAULT_CONFIG.read_text()}\n{extra}")
    bench.driver = MarlinDriver(str(port), rate, bench.config, bench)
    if store:
        bench.driver.keep_checkpoints(store)
    running = asyncio.create_task(bench.driver.run())
    try:
        await until(lambda: bench.driver.state != "startup" or running.done())
        assert not ready or bench.driver.state == "ready", bench.driver.state_message
        yield bench
    finally:
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running


@asynccontextmanager
async def open_marlin(folder, extra="", *, rate=115200, ready=True, **options):
    async with (
        simulated_marlin(folder, **options) as port,
        driving(folder, port, extra, rate=rate, ready=ready) as bench,
    ):
        yield bench


async def findings(bench, content):
    status = {name: dict(bench[name] or {}) for name in bench.driver.objects()}
    setup = Setup(str(bench.file(content).path), str(bench.config), status, is_idle=True)
    return (await Run(setup).rehearse()).findings


async def print_to_the_end(bench, content, patience_s=60):
    """Gives how often it paused."""
    pauses, ends = 0, len(bench.ends)
    await bench.print(content)
    while True:
        await until(lambda: bench["print_stats"]["state"] != "printing", patience_s)
        if len(bench.ends) > ends:
            assert bench.ends[-1].outcome == "completed", bench.ends[-1].message
            return pauses
        pauses += 1
        await bench.driver.resume()


async def killed_in_a_print(folder, port, rate, text, is_far_enough):
    """Print in a process of its own, and end that with SIGKILL."""
    (folder / "part").write_text(text)
    node = await asyncio.create_subprocess_exec(
        sys.executable, __file__, folder, port, str(rate), env={"PYTHONPATH": ":".join(sys.path)}
    )
    try:
        await until((folder / ".marlin-printing").exists)
        await until(is_far_enough, 120)
    finally:
        node.kill()
        await node.wait()


async def _print_until_killed(folder, port, rate):
    async with driving(folder, port, rate=rate, ready=False) as bench:
        await bench.state("ready")
        await bench.print((folder / "part").read_text())
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_print_until_killed(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])))
