"""The real driver on a simulated board, with no bus: for tests of devices and commands."""

import asyncio
import re
import sys
from contextlib import asynccontextmanager, suppress

from harness.waiting import until
from hotbed_kernel.config.reader import read_config
from hotbed_motion.clock import LockstepClock
from hotbed_motion.core.config_files import DiskFiles
from hotbed_motion.driver import CommandError, PrintFile
from hotbed_motion.drivers.klipper.driver import KlipperDriver
from hotbed_motion.offline import check
from hotbed_sim import standard_config
from hotbed_sim.control import ask

SPEED = 200  # in lockstep, so a slow machine only makes it slower


class Bench:
    """Also the driver's Host."""

    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "printer.cfg"
        self.console = []
        self.ends = []
        self.remote_calls = []
        self.files = {}

    def respond(self, line):
        self.console.append(line)

    def state_changed(self):
        pass

    async def fetch(self, name):
        if name not in self.files:
            raise CommandError(f"no file {name}")
        return self.files[name]

    def print_started(self, file):
        pass

    def print_ended(self, end):
        self.ends.append(end)

    def call_remote_method(self, method, params):
        self.remote_calls.append((method, params))
        return True

    def __getitem__(self, name):
        return self.driver.status(name)

    async def run(self, script):
        """Returns what the script wrote to the console."""
        before = len(self.console)
        await self.driver.run_script(script)
        return "\n".join(self.console[before:])

    async def sim(self, do="report", **arguments):
        """It blocks on purpose: the printer's fast clock stands still until the answer is in."""
        return ask(self.folder / "sim", do, **arguments)

    async def state(self, wanted):
        await until(lambda: self.driver.state == wanted)

    async def wait(self, seconds):
        """Let the printer's own time pass."""
        await self.clock.sleep(seconds)

    async def heat(self):
        await self.sim("set_temperature", name="extruder", temp=200)
        await self.run("M104 S200\nTEMPERATURE_WAIT SENSOR=extruder MINIMUM=185")

    def file(self, content, name="part.gcode"):
        path = self.folder / f"cached-{len(self.files)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        self.files[name] = PrintFile(name, path, path.stat().st_size)
        return self.files[name]

    async def print(self, content):
        await self.driver.start_print(self.file(content))

    async def print_state(self, wanted):
        await until(lambda: self["print_stats"]["state"] != "printing" or wanted == "printing")
        assert self["print_stats"]["state"] == wanted, self["print_stats"]["message"]


@asynccontextmanager
async def open_bench(folder, extra="", *, config=None, ready=True):
    """`extra` is added to the standard printer, or to `config`, whose port is `@SERIAL@`.

    A further board's port is `@SERIAL@-NAME`. The simulator wires itself to match.
    """
    bench, sim = Bench(folder), folder / "sim"
    text = f"{config or standard_config('@SERIAL@')}\n{extra}"
    bench.config.write_text(text.replace("@SERIAL@", str(sim / "mcu")))
    arguments = ["--dir", sim, "--speed", str(SPEED), "--config", bench.config]
    process = await asyncio.create_subprocess_exec(sys.executable, "-m", "hotbed_sim", *arguments)
    bench.clock = running = None
    try:
        await until(lambda: (sim / "mcu").exists() or process.returncode is not None)
        bench.clock = LockstepClock(sim / "clock")
        bench.driver = KlipperDriver(bench.config, bench, bench.clock)
        running = asyncio.create_task(bench.driver.run())
        await until(lambda: bench.driver.state != "startup" or running.done())
        assert not ready or bench.driver.state == "ready", bench.driver.state_message
        yield bench
    finally:
        try:
            if running:
                running.cancel()
                with suppress(asyncio.CancelledError):
                    await running
        finally:
            if bench.clock:
                bench.clock.close()
            with suppress(ProcessLookupError):
                process.terminate()
            await process.wait()


def problems(folder, extra="", *, config=None):
    """The errors and the warnings of `hotbed check`, as "line: message"; `extra` is from line 1."""
    (folder / "base.cfg").write_text(config or standard_config(folder / "mcu"))
    (folder / "extra.cfg").write_text(extra)
    (folder / "printer.cfg").write_text("[include base.cfg]\n[include extra.cfg]")
    report = check(folder / "printer.cfg")
    return [[f"{p.line}: {p.message}" for p in each] for each in (report.errors, report.warnings)]


def on_simulated_ports(folder):
    """The text of an owner's printer.cfg, once every board in the folder has a simulated port."""
    config = read_config(str(folder / "printer.cfg"), DiskFiles())
    for path in folder.rglob("*.cfg"):
        path.write_bytes(
            re.sub(rb"(?m)^(canbus_\w+|restart_method|serial) *[:=].*", b"", path.read_bytes())
        )
    ports = ""
    for board in config.sections.values():
        if board.kind == "mcu" or {"serial", "canbus_uuid"} & board.options.keys():
            suffix = "" if board.name == "mcu" else f"-{board.label}"
            ports += f"[{board.name}]\nserial: @SERIAL@{suffix}\n"
    return ports + (folder / "printer.cfg").read_text(errors="replace")
