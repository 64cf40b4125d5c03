"""Pauses that meet the parking of a timelapse, whose macro ends with a resume."""

import pytest

from harness.waiting import until
from hotbed_proto._timelapse import FRAME_MACRO
from hotbed_proto.contract import Empty
from hotbed_proto.printer import GCODE_SCRIPT, PAUSE, PRINT_START, RunScript, StartPrint


def park(driver, is_parked):
    driver.set(FRAME_MACRO, is_paused=is_parked)
    driver.set("pause_resume", is_paused=is_parked)
    driver.set("print_stats", state="paused" if is_parked else "printing")
    driver.host.state_changed()


@pytest.fixture
async def parked(start_node, printer, library, monkeypatch):
    monkeypatch.setattr("hotbed_motion.node._timelapse.macros.STUCK_S", 0.2)
    driver = await start_node()
    library.add("part.gcode", b"G28\n")
    await printer.call(PRINT_START, StartPrint("part.gcode"))
    park(driver, True)
    return driver


@pytest.mark.parametrize(
    ("endpoint", "message"),
    [
        (PAUSE, Empty()),
        (GCODE_SCRIPT, RunScript("pause")),
        (GCODE_SCRIPT, RunScript("SAY Print already paused")),  # Klipper's answer to a runout
    ],
)
async def test_a_pause_outlasts_the_parking(parked, printer, endpoint, message):
    await printer.call(endpoint, message)
    park(parked, False)
    await until(lambda: parked.status("print_stats")["state"] == "paused")


async def test_a_parking_that_cannot_resume_becomes_a_pause_that_people_hear_of(parked):
    ending = "SET_GCODE_VARIABLE MACRO=TIMELAPSE_TAKE_FRAME VARIABLE=is_paused VALUE=False"
    await until(lambda: ending in parked.ran)
