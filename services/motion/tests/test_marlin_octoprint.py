"""A Marlin that we didn't write. OCTOPRINT_PYTHON names a Python that has OctoPrint."""

import asyncio
import os
from pathlib import Path

import pytest
from marlin_bench import driving

import harness
from harness.waiting import until

PYTHON = os.environ.get("OCTOPRINT_PYTHON")
pytestmark = pytest.mark.skipif(not PYTHON, reason="OCTOPRINT_PYTHON is not set")


@pytest.fixture
async def port(tmp_path):
    bridge = Path(harness.__file__).with_name("octoprint_bridge.py")
    process = await asyncio.create_subprocess_exec(PYTHON, "-P", bridge, tmp_path)
    try:
        await until(lambda: (tmp_path / "tty").exists() or process.returncode is not None, 150)
        yield tmp_path / "tty"
    finally:
        process.terminate()
        await process.wait()


async def test_a_print_gets_through_the_faults_of_octoprints_virtual_printer(tmp_path, port):
    async with driving(tmp_path, port) as bench:
        assert bench["marlin"]["firmware_name"] == "Virtual Marlin 1.0"
        # The moves are relative, so one that is lost or repeated shows in the last position.
        await bench.print("G28\nM190 S25\nG91\n" + "G1 X0.5 Y0.25 F6000\n" * 200)
        await bench.print_state("complete")
        assert bench["heater_bed"]["temperature"] >= 23
        assert bench["marlin"]["resends"] >= 3  # it stages faults at lines 100, 110 and 115
        await bench.run("T0")  # after which the host asks for the position
        assert bench["motion_report"]["live_position"][:2] == [100, 50]

        bench.file("G28\nG1 X5\n", "small.gcode")
        await bench.run("BOARD_SD_UPLOAD FILENAME=small.gcode NAME=small.gcode")
        stored = (tmp_path / "card/small.gcode").read_text()
        assert stored.replace("\n", "") == "G28G1 X5"  # it leaves out the line breaks
        assert [file["size"] for file in bench["board_sd"]["files"]] == [len(stored)]
