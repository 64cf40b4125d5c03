"""Lines as people type them mean what they mean to Klipper, in a script and in a file."""

import asyncio
import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, strategies as st
from motion_bench import open_bench

from harness.peers import peer
from harness.typed_lines import typed_lines
from harness.waiting import until
from hotbed_kernel._klipper_lines import assignments
from hotbed_kernel.planning.errors import MoveError
from hotbed_kernel.planning.reports import Stop
from hotbed_motion.clock import RealClock
from hotbed_motion.driver import CommandError
from hotbed_motion.drivers.klipper.loading import load_machine
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.offline import Bystander, attach_boards
from hotbed_sim import standard_config

SHOW = "gcode: {action_respond_info([params, rawparams]|tojson)}"
MACROS = f"[respond]\n[exclude_object]\n[gcode_macro SHOW]\n{SHOW}\n[gcode_macro M900]\n{SHOW}\n"
RESET = "G90\nM82\nM220\nM221\nM204 S1000\nRESTORE_GCODE_STATE MOVE=1\nSET_DISPLAY_TEXT"


class Printer(Bystander):
    """Offline, so that thousands of lines take a second."""

    async def start(self, folder):
        (folder / "printer.cfg").write_text(standard_config("port") + MACROS)
        self.console = []
        self.machine = load_machine(folder / "printer.cfg", self, RealClock(), offline=True)
        attach_boards(self.machine)
        await self.machine.start()
        self.machine.part(Homing).assume_home()
        await self.machine.gcode.run("G1 X50 Y50 Z50 F6000\nSAVE_GCODE_STATE")
        return self

    def respond(self, line):
        self.console.append(line)

    async def play(self, line, in_file=False):
        """What a line does to a printer that stands at 50, 50, 50."""
        self.console = []
        await self.machine.gcode.run(RESET)
        try:
            interpreter = self.machine.part(Toolhead).planner.gcode
            if not in_file or interpreter.feed(f"{line}\n".encode())[0] is Stop.OTHER_COMMAND:
                await self.machine.gcode.run_line(line)
        except (CommandError, MoveError):
            return "refused"
        moves = self.machine.status("gcode_move")
        numbers = [*moves["position"][:3], *moves["gcode_position"], moves["speed"]]
        numbers += [moves["speed_factor"], moves["extrude_factor"], moves["absolute_extrude"]]
        return {
            "numbers": [round(number, 6) for number in numbers],
            "accel": self.machine.status("toolhead")["max_accel"],
            "message": self.machine.status("display_status")["message"],
            "said": [text for text in self.console if text.startswith(("// [", "echo:"))],
            "unknown": any("Unknown command" in text for text in self.console),
        }


@pytest.fixture
async def printer(tmp_path):
    return await Printer().start(tmp_path)


@pytest.mark.parametrize("in_file", [False, True])
async def test_a_move_means_what_it_means_to_klipper(printer, in_file):
    for line, place in {
        "G1 X100 Y100 Z10a": [100, 100, 10],
        "g1\xa0x10 y 20 x30": [30, 20, 50],
        "N7 G1 X10*33 Y7": [10, 7, 50],
        "G1 XY10 Znan": [50, 50, 50],
        "G1 X10 F99999999999": [10, 50, 50],
        **{line: [50, 50, 50] for line in ("G01 X10", "G1 10 Y5", "G1 (go) X10", "G1.0 X10")},
    }.items():
        assert (await printer.play(line, in_file))["numbers"][:3] == place, line
    for line in ("G1 X10 (go)", "G1 X10 # go", "G1 X", "G1 X=5", "G1 X1,5", "M204 P-1"):
        assert await printer.play(line, in_file) == "refused", line


async def test_a_line_means_the_same_in_a_file_as_in_a_script(printer):
    for line in typed_lines(seed=1, count=1500):
        assert await printer.play(line, in_file=True) == await printer.play(line), line


@pytest.mark.peer
async def test_random_lines_do_what_they_do_in_klippy(printer):
    python, source = peer("KLIPPER_PYTHON", "klippy's Python"), peer("KLIPPER", "Klipper's source")
    lines = typed_lines(seed=2, count=20_000)
    answers = await asyncio.to_thread(
        subprocess.run,
        [python, Path(__file__).with_name("klippy_lines.py"), source],
        input=json.dumps([RESET, lines]).encode(),
        stdout=subprocess.PIPE,
        check=True,
    )
    differences = []
    for line, expected in zip(lines, json.loads(answers.stdout), strict=True):
        found = [await printer.play(line, in_file) for in_file in (False, True)]
        is_no_offset = re.search(r"(?i)OFFSET.*=(nan|inf)", line)  # which only Klipper takes
        if found != [expected] * 2 and not is_no_offset:
            differences.append((line, expected, *found))
    assert not differences, "\n".join(map(ascii, [len(differences), *differences[:20]]))


async def test_a_macro_gets_every_word_of_its_line(printer):
    [said] = (await printer.play("N3 M900 K0.5 ; why"))["said"]
    assert json.loads(said[3:]) == [{"N": "3", "M": "900", "K": "0.5"}, "K0.5 ; why"]


async def test_only_an_objects_name_may_hold_unquoted_spaces(printer):
    run = printer.machine.gcode.run
    await run("EXCLUDE_OBJECT_DEFINE NAME=Bob's part 2 CENTER=1,2 ; c")
    await run("EXCLUDE_OBJECT NAME=Bob's part 2")
    status = printer.machine.status("exclude_object")
    assert status["objects"] == [{"name": "BOB'S PART 2", "center": [1, 2]}]
    assert status["excluded_objects"] == ["BOB'S PART 2"]
    for line in (
        "SET_HEATER_TEMPERATURE HEATER=extruder TARGET 200",
        "SAVE_GCODE_STATE NAME=my state",
        "SHOW A=1 B",
        "TURN_OFF_HEATERS now",
        "EXCLUDE_OBJECT NAME=other RESET",
        "SET_GCODE_OFFSET Z=1 MOVE=true",
    ):
        assert await printer.play(line) == "refused", line


@given(st.text("Ab= \t'\"\\;#é", max_size=14))
def test_named_parameters_are_split_as_a_shell_splits_words(text):
    shell = shlex.shlex(text, posix=True)
    shell.whitespace_split, shell.commenters = True, "#;"
    try:
        expected = {key.upper(): value for key, value in (word.split("=", 1) for word in shell)}
    except ValueError:
        with pytest.raises(ValueError, match="quote"):
            assignments(text)
    else:
        assert assignments(text) == expected


async def test_a_number_without_its_letter_changes_nothing(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.run("M104 S100\nM140 S40\nM106 S0")
        for line in ("M104 110", "M140 50", "M106 64"):
            assert f'Unknown command:"{line}"' in await bench.run(line)
        assert (bench["extruder"]["target"], bench["heater_bed"]["target"]) == (100, 40)
        assert bench["fan"]["speed"] == 0


async def test_a_restart_waits_for_the_moves_before_it(tmp_path):
    async with open_bench(tmp_path) as bench:

        async def is_ready_and_parked():
            assert bench.driver.state == "startup"
            await until(lambda: bench.driver.state != "startup")
            assert bench.driver.state == "ready", bench.driver.state_message
            assert (await bench.sim())["position"]["z"] == pytest.approx(100, abs=0.5)

        for last in ("SAVE_CONFIG", "RESTART"):
            await bench.run(f"G28\nBED_MESH_CALIBRATE PROBE_COUNT=3,3\nG1 Z100 F600\n{last}")
            await is_ready_and_parked()
        await bench.run("G28\nG1 Z100 F600")
        await bench.driver.restart(firmware=False)
        await is_ready_and_parked()


async def test_a_sender_hears_of_pauses_and_of_the_card(tmp_path):
    (tmp_path / "cards").mkdir()
    (tmp_path / "cards/a.gcode").write_text("G4\n")
    async with open_bench(tmp_path, f"[virtual_sdcard]\npath: {tmp_path}/cards") as bench:
        assert (
            await bench.run("M21\nM20") == "SD card ok\nBegin file list\na.gcode 3\nEnd file list"
        )
        said = await bench.run("G28\nPAUSE\nRESUME\nCANCEL_PRINT")
        assert re.findall(r"// action:(\w+)", said) == ["paused", "resumed", "cancel"]
        await bench.run("M23 a.gcode\nM24")
        await until(lambda: "Done printing file" in bench.console)
