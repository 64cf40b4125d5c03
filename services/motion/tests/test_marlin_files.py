"""A file is read alike by preflight, the driver and the firmware."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from marlin_bench import open_marlin, short_waits  # noqa: F401

from harness.waiting import until
from hotbed_motion.gcode.commands import Command
from hotbed_motion.marlin._reading import read
from hotbed_motion.marlin.text import sendable
from hotbed_motion.rehearsal import _marlin_path as path
from hotbed_motion.rehearsal.messages import Setup
from hotbed_motion.rehearsal.run import Run

START = "G28\nG90\nM83\nM109 S200\nG1 X20 Y20 Z0.3 F6000\nG1 X60 E2 F1800\n"
NEXT_LINE = START.count("\n") + 1
END = "\nM104 S0\n"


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


# The lines, where Marlin 2 ends up after them, and what it feeds.
ACCEPTED = [
    ("G1 E-4,000000", (60, 20), -4),
    ("G1 X0 Y{machine_depth}", (0, 20), 0),
    ("G1 X5 Y{max_x}", (5, 20), 0),
    ("G1 X70 Y30 E-0.4 F0\nG1 X71 F-5", (71, 30), -0.4),
    ("G2 X80 Y20 R10 E1", (80, 20), 1),
    ("M220 B\nM220 S50\nM220 R\nM221 S50.9\nG1 E2\nM221 T1 S0\nM221 S100", (60, 20), 1),
    ("g1x7y8e1\nG 1 X9\nN7 G1 Y10*3\nG01 X11 (over there)\n(a remark)\n%", (11, 10), 1),
    ("G1 X1.5.2 Y--3 E", (1.5, 20), 0),
    ("M104 S[temperature]\nM140 S-1\nM109 T3 S0\nM190 S\nG1 E1", (60, 20), 1),
    ("M106 S{fan} P\nM106 S-3\nM107 P1.0\nM73 P{p}\nM302 P\nG92 E\nM20\nM400 S1", (60, 20), 0),
    (f"M486 A{'long ' * 30}\nM117 {'long ' * 30}\nG1 X1.{'0' * 90}", (1, 20), 0),
    ("G92 E5\nG90\nG1 E6\nG91\nM82\nG1 X1 E8", (61, 20), 3),
    ("@OCTOLAPSE TAKE-SNAPSHOT\n@resume\nT-1", (60, 20), 0),
]
REFUSED = [
    ("M104 S900", "over_temperature"),
    ("G20", "bad_command"),
    ("M28 A.GCO", "bad_command"),
    ("M23 other.gcode", "bad_command"),
    ("M900 " + "K1 " * 50, "bad_command"),
    ("G1 X99999999999", "bad_command"),
    ("SET_PRESSURE_ADVANCE", "bad_command"),
    ("SET_HEATER_TEMPERATURE HEATER=chamber TARGET=40", "bad_command"),
    ("TOO_HOT", "over_temperature"),
]


async def test_what_the_firmware_takes_passes_preflight_and_is_followed(tmp_path):
    async with open_marlin(tmp_path, card=0) as bench:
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
