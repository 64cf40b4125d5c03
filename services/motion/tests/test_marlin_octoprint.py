"""OctoPrint judges: its virtual printer as a Marlin, and itself as the host that files expect."""

import asyncio
import re
from contextlib import ExitStack
from pathlib import Path

import pytest
from marlin_bench import driving, open_marlin, print_to_the_end, report, simulated_marlin
from marlin_lines import OctoPrint
from marlin_odd_lines import ACCEPTED, START

import harness
from harness.peers import peer
from harness.waiting import until
from hotbed_sim.control import ask

pytestmark = pytest.mark.timeout(600)


@pytest.fixture
def python():
    return peer("OCTOPRINT_PYTHON", "a Python that has OctoPrint")


@pytest.fixture
async def port(tmp_path, python):
    bridge = Path(harness.__file__).with_name("octoprint_bridge.py")
    process = await asyncio.create_subprocess_exec(python, "-P", bridge, tmp_path)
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


async def test_odd_lines_take_the_board_where_octoprint_takes_it(tmp_path, python):
    # Lower case, line numbers and long lines work here, but not under OctoPrint.
    odd = [lines for lines, _, _ in ACCEPTED if not re.search("g1x|lone|long|M205|T-1", lines)]
    text = "M83\nG1 E-0.3 F900\n" + "".join(f"{START}{lines}\n" for lines in odd)
    text += f"{START}@pause\nG1 X33 E1\nM0\nG1 Y44 E1\nM400\n"

    def moves(folder):
        sent = ask(folder / "sim", "log")["commands"]
        return [line for line in sent if re.match("G[0-3] [XYE]", line)]

    (theirs := tmp_path / "octoprint").mkdir()
    async with simulated_marlin(theirs):
        with ExitStack() as stack:
            octoprint, their_pauses = OctoPrint(stack, python, theirs / "sim"), 0
            octoprint.load(text.encode())
            octoprint.start()
            while "G1 Y44 E1" not in moves(theirs):
                await until(lambda: octoprint.state() == "Paused", poll_s=0.3)
                their_pauses, before = their_pauses + 1, moves(theirs)
                octoprint.resume()
                await until(lambda: moves(theirs) != before)  # noqa: B023
            await until(lambda: octoprint.state() == "Operational", poll_s=0.3)  # after the M400
            their_moves, their_place = moves(theirs), report(theirs)["position"]
    async with open_marlin(tmp_path) as bench:
        assert await print_to_the_end(bench, text) == their_pauses == 2
        assert await bench.position() == pytest.approx(their_place)
        ours = iter(moves(tmp_path))  # which has our parking besides
        assert all(move in ours for move in their_moves)
