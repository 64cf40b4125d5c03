"""An emergency stop counts only once Klipper has answered it."""

import asyncio
from functools import partial
from pathlib import Path

import pytest

from harness.waiting import until
from hotbed_motion.drivers.klippy import driver as klippy
from hotbed_motion.node.node import run_node
from hotbed_proto.errors import CommandFailed, Unsupported
from hotbed_proto.printer import EMERGENCY_STOP, GCODE_SCRIPT, EmergencyStop, RunScript


@pytest.fixture
async def attached(start_service, folder, monkeypatch):
    def make_driver(host):
        made.append(klippy.KlippyDriver(Path("theirs.sock"), host))
        return made[0]

    made = []
    (folder / "config").mkdir(parents=True)
    monkeypatch.chdir(folder)  # a socket's path must be short
    entry = partial(run_node, config_file=folder / "config/printer.cfg", make_driver=make_driver)
    await start_service(entry, "motion-one")
    await until(lambda: made[0].state == "error")
    return made[0]


async def test_a_stop_without_klipper_says_that_it_did_not_arrive(attached, printer):
    for stop in (printer.emergency_stop, partial(printer.call, GCODE_SCRIPT, RunScript("M112"))):
        with pytest.raises(Unsupported, match="did not arrive"):
            await stop()


async def test_a_stop_that_klipper_does_not_answer_is_an_error(attached, printer, monkeypatch):
    monkeypatch.setattr(klippy, "_STOP_S", 0.01)
    lines = []
    async with await asyncio.start_unix_server(lambda _, line: lines.append(line), "theirs.sock"):
        await until(lambda: attached._client)
        with pytest.raises(CommandFailed, match="may not have arrived"):
            await printer.call(EMERGENCY_STOP, EmergencyStop())
        for line in lines:
            line.close()
