"""A file is read alike by preflight, the driver and the firmware."""

import math

import pytest
from hypothesis import given, strategies as st
from marlin_bench import findings, open_marlin, print_to_the_end, short_waits  # noqa: F401
from marlin_odd_lines import ACCEPTED, START

from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.drivers.marlin._reading import read
from hotbed_motion.drivers.marlin.text import sendable
from hotbed_motion.rehearsal import _marlin_path as path

NEXT_LINE = START.count("\n") + 1
END = "\nM104 S0\n"


REFUSED = [
    ("M104 S900", "over_temperature"),
    ("G20", "bad_command"),
    ("M28 A.GCO", "bad_command"),
    ("M23 other.gcode", "bad_command"),
    ("M900 " + "K1 " * 50, "bad_command"),
    ("G1 X99999999999", "bad_command"),
    ("G1 X30 Y30" + "".join(f" {letter}0.33333" for letter in "ABCDHIUVWQ"), "bad_command"),
    ("SET_PRESSURE_ADVANCE", "bad_command"),
    ("SET_HEATER_TEMPERATURE HEATER=chamber TARGET=40", "bad_command"),
    ("TOO_HOT", "over_temperature"),
]


async def test_what_the_firmware_takes_passes_preflight_and_is_followed(tmp_path):
    async with open_marlin(tmp_path, card=0, speed=1000) as bench:
        for lines, _, _ in ACCEPTED:
            assert await findings(bench, START + lines + END) == [], lines
        for lines, place, fed in ACCEPTED:
            before = await bench.position()
            await print_to_the_end(bench, START + lines)
            after = await bench.position()
            assert (after["x"], after["y"]) == place, lines
            assert tuple(bench["toolhead"]["position"][:2]) == place, lines
            assert after["e"] - before["e"] == pytest.approx(2 + fed), lines
            assert bench.ends[-1].filament_used == pytest.approx(2 + fed), lines
            assert bench["gcode_move"]["speed_factor"] == (await bench.sim())["speed_factor"] == 1
        await print_to_the_end(bench, "M104 110\nM106 128")
        report = await bench.sim()
        assert (report["fan"], report["targets"]["extruder"]) == (1, 200)


async def test_what_the_driver_refuses_blocks_the_start_with_its_line(tmp_path):
    async with open_marlin(tmp_path, "[gcode_macro TOO_HOT]\ngcode: M140 S200") as bench:
        for line, kind in REFUSED:
            (finding,) = await findings(bench, START + line + END)
            assert (finding.kind, finding.line, finding.certain) == (kind, NEXT_LINE, True), line
            await bench.print(line)
            await bench.print_state("error")
            assert finding.message in bench.ends[-1].message or "M23" in line
        (finding,) = await findings(bench, START + "M112" + END)
        assert finding.certain


async def test_octoprints_pauses_pause_and_a_cold_retraction_is_left_to_the_firmware(tmp_path):
    text = "M83\nG1 E-0.3 F900\n" + START + "@pause ; magnets\nM0 Nuts\nM1\nPAUSE\nG1 Y60 E2" + END
    async with open_marlin(tmp_path) as bench:
        assert await findings(bench, text) == []
        assert await print_to_the_end(bench, text) == 4
        assert await bench.position() == pytest.approx({"x": 60, "y": 60, "z": 0.3, "e": 4})
        await bench.print(START + "@cancel\nG1 X99")
        await bench.print_state("cancelled")


MANY = "G1 X30 E0.1\nG1 X20 E0.1\n" * 1500
# The lines, then which of them is reported, and whether that blocks.
OFF_THE_BED = [
    ("G1 X230 E1", 0, True),
    (MANY + "G1 Y221 E1", 3000, True),
    ("G1 X-3 E1", 0, True),
    ("G1 Z260\nG1 X70 E1", 1, True),
    ("G91\nG1 X100 E1\nG1 X100 E1", 2, True),
    ("G92 X0\nG1 X170 E1", 1, True),
    ("SET_GCODE_OFFSET X=100\nG1 X130 E1", 1, True),
    ("G2 X60 Y20 I-5 J-15 E3", 0, True),
    ("G3 X100 Y20 R-25 E3", 0, True),
    ("G1 X300\nG1 X50", 0, False),
    ("G1 Y235 E-2", 0, False),
    ("G1 Y-3\nG1 X100 E9\nG1 Y20", 0, False),
    ("M211 S0\nG1 X230 E1", 1, False),
]


async def test_a_part_outside_the_bed_blocks_and_travel_there_is_a_warning(tmp_path):
    async with open_marlin(tmp_path, bed_x=220, bed_y=220, bed_z=250) as bench:
        for lines, at, blocks in OFF_THE_BED:
            found = await findings(bench, START + lines + END)
            worst = max(found, key=lambda finding: finding.certain)
            expected = ("out_of_range", NEXT_LINE + at, blocks)
            assert (worst.kind, worst.line, worst.certain) == expected, lines[-40:]
        assert await findings(bench, START + MANY + "G1 X220 Y220 E1" + END) == []
        (cold,) = await findings(bench, START.replace("M109 S200", "") + END)
        assert (cold.kind, cold.certain) == ("cold_extrusion", False)


async def test_a_bed_of_unknown_size_is_named_and_blocks_nothing(tmp_path):
    async with open_marlin(tmp_path, soft_endstops=0) as bench:
        unknown, outside = await findings(bench, START + "G1 X230 E1" + END)
        assert "not known" in unknown.message and unknown.harmless
        assert (outside.line, outside.certain, outside.harmless) == (NEXT_LINE, False, False)


@given(st.text("GXYExye-+.,0159 {}()*;M\\µ", max_size=30))
def test_the_words_that_we_follow_are_those_of_the_text_that_is_sent(text):
    name, _, sent = sendable("G1", text).partition(" ")
    assert name == "G1" and sent.isascii() and not set(sent) & set("*;\\()") and "M110" not in sent
    if all(len(digits) < 9 for digits in "".join(c if c.isdigit() else " " for c in sent).split()):
        assert read(Command("G1", text)) == read(Command("G1", sent))


@pytest.mark.parametrize(("radius", "clockwise", "top"), [(10, True, 10), (10, False, 0)])
def test_an_arc_by_its_radius_bulges_to_the_side_that_it_turns_from(radius, clockwise, top):
    points = path.arc((0, 0, 0), (20, 0, 0), {"R": radius}, clockwise)
    assert max(y for _, y, _ in points) == pytest.approx(top, abs=0.05)
    assert all(math.hypot(x - 10, y) == pytest.approx(10) for x, y, _ in points)


async def test_the_shared_faults_complete_with_no_finding(tmp_path, shared):
    async with open_marlin(tmp_path) as bench:
        for file in sorted((shared / "faults/marlin").iterdir()):
            assert await findings(bench, file.read_bytes()) == [], file.name
            pauses = await print_to_the_end(bench, file.read_bytes())
            assert pauses == (file.stem in ("magnets", "pause")), file.name


@pytest.mark.parametrize(("kind", "y"), [("marlin2", 20), ("ender3", 0), ("mk3", 0)])
async def test_an_axis_with_no_number_is_followed_as_each_firmware_reads_it(tmp_path, kind, y):
    async with open_marlin(tmp_path, card=0, speed=1000, kind=kind) as bench:
        await print_to_the_end(bench, START + "G1 X5 Y{depth}\nG91\nG1 Y1\nG90")
        assert (await bench.position())["y"] == bench["toolhead"]["position"][1] == y + 1
