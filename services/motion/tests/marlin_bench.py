"""The real Marlin driver on a simulated board, with no bus."""

import asyncio
import sys
from contextlib import asynccontextmanager, suppress

from motion_bench import Bench

from harness.waiting import until
from hotbed_motion.marlin.driver import MarlinDriver
from hotbed_motion.marlin.loading import DEFAULT_CONFIG


class MarlinBench(Bench):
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
async def driving(folder, port, extra="", *, rate=115200, ready=True):
    bench = MarlinBench(folder)
    bench.config.write_text(f"{DEFAULT_CONFIG.read_text()}\n{extra}")
    bench.driver = MarlinDriver(str(port), rate, bench.config, bench)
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
