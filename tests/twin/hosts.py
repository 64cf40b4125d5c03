"""The two hosts, behind the few calls that a scenario needs."""

import asyncio
import itertools
import json
import os
import subprocess
import sys
from contextlib import asynccontextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import orjson
from motion_bench import Bench

from harness.peers import peer
from harness.waiting import until
from hotbed_motion.clock import LockstepClock, wait_for
from hotbed_motion.driver import CommandError, PrintFile, _DeviceSettings
from hotbed_motion.drivers.klipper.driver import KlipperDriver

HERE = Path(__file__).parent


class Hotbed:
    def __init__(self, bench):
        self._bench, self._driver = bench, bench.driver
        self.console = bench.console

    def now(self):
        return self._bench.clock.now()

    async def wait(self, seconds):
        await self._bench.clock.sleep(seconds)

    def send(self, method, **params):
        """Returns a future: the result, or None if the request is refused."""
        return asyncio.ensure_future(self._call(method, params))

    async def wait_for(self, reply, seconds):
        return await wait_for(self._bench.clock, reply, seconds)

    async def _call(self, method, params):
        driver = self._driver
        calls = {
            "gcode/script": lambda: driver.run_script(params["script"]),
            "pause_resume/pause": driver.pause,
            "pause_resume/resume": driver.resume,
            "pause_resume/cancel": driver.cancel,
        }
        if method == "emergency_stop":
            driver.emergency_stop("Emergency stop")
            return {}
        with suppress(CommandError):
            return await calls.get(method, lambda: driver.call(method, params))() or {}
        return None

    async def status(self, *names):
        objects = {name: self._driver.status(name) for name in names or self._driver.objects()}
        return orjson.loads(orjson.dumps(objects, default=list, option=orjson.OPT_NON_STR_KEYS))


class Klipper:
    def __init__(self, process):
        self.console = []
        self._process = process
        self._now = 0.0
        self._ids = itertools.count()
        self._replies = {}
        self._unsent = []
        self._follow_console()

    def now(self):
        return self._now

    async def wait(self, seconds):
        await self.wait_for(asyncio.Future(), seconds)

    def send(self, method, **params):
        number = next(self._ids)
        self._unsent.append({"id": number, "method": method, "params": params})
        return self._replies.setdefault(number, asyncio.Future())

    async def wait_for(self, reply, seconds):
        deadline = self._now + seconds
        while not reply.done() and self._now < deadline:
            requests, self._unsent = self._unsent, []
            self._process.stdin.write(json.dumps([requests, deadline - self._now]).encode() + b"\n")
            self._now, messages = json.loads(await self._process.stdout.readline())
            for message in messages:
                self._hear(message)
        return reply.done()

    def _hear(self, message):
        if "closed" in message:  # by a restart, which leaves no time for a reply
            while self._replies:
                self._replies.popitem()[1].set_result({})
            self._follow_console()
        elif "id" in message:
            self._replies.pop(message["id"]).set_result(message.get("result"))
        else:
            self.console.append(message["params"]["response"])

    def _follow_console(self):
        self.send("gcode/subscribe_output", response_template={})

    async def _ask(self, method, **params):
        while not await self.wait_for(reply := self.send(method, **params), 10):
            pass  # it is starting
        return reply.result() or {}

    async def status(self, *names):
        """Until it has started, Klipper tells only its state."""
        info = await self._ask("info")
        state = {"webhooks": {"state": info.get("state", "startup"), "state_message": ""}}
        if state["webhooks"]["state"] in ("startup", "error"):
            if state["webhooks"]["state"] == "error":
                print(info["state_message"])  # shown on a failure
            return state
        names = names or (await self._ask("objects/list")).get("objects", ())
        answer = await self._ask("objects/query", objects=dict.fromkeys(names))
        return answer.get("status", state)


@asynccontextmanager
async def _process(*command, **options):
    process = await asyncio.create_subprocess_exec(*map(str, command), **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


@asynccontextmanager
async def _simulator(folder):
    flags = ["--dir", folder / "sim", "--speed", 300, "--config", folder / "machine.cfg"]
    async with _process(sys.executable, "-m", "hotbed_sim", *flags) as process:
        await until(lambda: (folder / "sim/mcu").exists() or process.returncode is not None)
        assert process.returncode is None, "the simulator refused the config"
        yield


@asynccontextmanager
async def hotbed(folder):
    async with _simulator(folder):
        bench = Bench(folder)
        bench._device_settings = _DeviceSettings(allow_shell_commands=True)  # as under Klipper
        for path in (folder / "gcodes").iterdir():
            bench.files[path.name] = PrintFile(path.name, path, path.stat().st_size)
        bench.clock = LockstepClock(folder / "sim/clock")
        bench.driver = KlipperDriver(bench.config, bench, bench.clock)
        running = asyncio.create_task(bench.driver.run())
        try:
            yield Hotbed(bench)
        finally:
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running
            bench.clock.close()


@cache
def _lockstep_library():
    folder = TemporaryDirectory()
    library = Path(folder.name, "lockstep.so")
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-O2", "-o", library, HERE / "lockstep.c"], check=True
    )
    return library, folder


def checkout_and_python(name=""):
    """Of Klipper, or of the fork or the copy with a plugin that has this name."""
    variable = f"KLIPPER_{name.upper()}" if name else "KLIPPER"
    checkout = peer(variable, f"a checkout of Klipper{name and f' as or with {name}'}")
    own_python = os.environ.get(f"{variable}_PYTHON")
    return checkout, own_python or peer("KLIPPER_PYTHON", "the Python that runs Klipper's host")


@asynccontextmanager
async def klipper(folder, name=""):
    checkout, python = checkout_and_python(name)
    options = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, limit=1 << 26)
    options["env"] = os.environ | {"LD_PRELOAD": str(_lockstep_library()[0])}
    command = [python, HERE / "klippy_launcher.py", checkout, folder]
    async with _simulator(folder), _process(*command, **options) as process:
        yield Klipper(process)
