import math
from itertools import pairwise

import pytest
from hypothesis import given, strategies as st
from planning_rig import Rig
from pytest import approx

from hotbed_kernel.planning.errors import (
    ColdExtrusion,
    MalformedLine,
    NotHomed,
    OutOfRange,
    OverExtrusion,
)
from hotbed_kernel.planning.reports import Stop


def state(rig):
    gcode, planner = rig.gcode, rig.planner
    return gcode.position, gcode.feed_rate, planner.position, planner.queued_moves, planner.limits


@pytest.mark.parametrize(
    "text",
    [
        b"G1 X1.5 Y-2 E.25\n",
        b"G1 X1.5 Y-2 E.25",
        b"g1 x1.5 y-2 e.25\r\n",
        b"G1 X1.5\rG1 Y-2 E.25\r",
        b"G1X1.5Y-2E.25\n",
        b"G01 X+001.50 Y-2. E0.25000000000000000000001\n",
        b"\xef\xbb\xbfG0 X1.5 Y-2 E.25\n",
        b"N17 G1 X1.5 Y-2 E.25*93\n",
        b" \tG1\tX 1.5 (across) Y-2 E.25 ; caf\xe9 X9\n",
        b"\n\n; only a comment\n   \nG1 X1.5 Y-2 E.25 A7;\n;",
    ],
)
def test_a_move_means_the_same_however_it_is_spelt(text):
    assert Rig().feed(text).planner.position == (1.5, -2, 0, 0.25)


@given(st.decimals(-199, 199, places=9))
def test_numbers_are_read_exactly(number):
    assert Rig().feed(f"G1 X{number:f}").gcode.position[0] == float(number)


@given(st.lists(st.integers(1, 30), min_size=1))
def test_a_file_may_arrive_in_any_pieces(sizes):
    data = b"G91\r\nG1 X1.25 ; a\r\nM117 hi\r\nG1 X10 Y3 (b)\r\n;c\r\nG1 X-0.5 E.01"
    rig, buffer, others = Rig(), b"", []
    while data:
        sizes.append(size := sizes.pop(0))
        buffer, data, stop = buffer + data[:size], data[size:], None
        while stop is not Stop.END_OF_DATA:
            stop, start, end = rig.gcode.feed(buffer, final=not data)
            others += buffer[start:end].splitlines()
            buffer = buffer[end:]
    assert (rig.planner.position, others) == ((10.75, 3, 0, 0.01), [b"M117 hi"])


@pytest.mark.parametrize(
    "line", ["G4 P1", "G10", "G1.1 X1", "G1_X", "G1000", "M1001", "GO", "NOZZLE", "M204 P9", "\0\1"]
)
def test_other_commands_are_left_to_the_caller(line):
    data = f"G1 X1\n{line}\nG1 X2\n".encode()
    assert Rig().gcode.feed(data) == (Stop.OTHER_COMMAND, 6, 7 + len(line))


def test_a_built_in_that_a_macro_overrides_can_still_be_run():
    gcode = Rig().gcode
    gcode.override(["G1", "PAUSE"])
    assert gcode.feed(b"G0 X1\ng01 X2\n") == (Stop.OTHER_COMMAND, 6, 13)
    assert gcode.run(b"G1 X2") and gcode.position[0] == 2
    assert not gcode.run(b"G28")


def test_feeding_stops_once_enough_is_planned():
    rig, data = Rig(), b"G1 X100 F6000\nG1 X0\n" * 50
    stop, start, end = rig.gcode.feed(data, 0, until=3)
    assert (stop, start) == (Stop.TIME_REACHED, end)
    assert 3 <= rig.planner.planned_time < 4.1 and data[end - 1 : end + 1] == b"\nG"


@pytest.mark.parametrize(
    ("line", "error", "words"),
    [
        ("G1 X201 F99", OutOfRange, "X goes from -200 to 200"),
        ("G2 X0 Y0 I150 F99", OutOfRange, "out of range"),
        ("G1 X999999999", OutOfRange, "out of range"),
        ("G1 E51", OverExtrusion, "max_extrude_only_distance"),
        ("G1 X5 E9", OverExtrusion, "max_extrude_cross_section"),
        ("G1 X1e308", OverExtrusion, "max_extrude"),
        ("G1 Xnan", MalformedLine, "'Xnan'"),
        ("G1 X5 Y-inf", MalformedLine, "'Y-inf'"),
        ("G1 X", MalformedLine, "'X'"),
        ("G1 X1,5", MalformedLine, "',5'"),
        ("G1 X1.2.3", MalformedLine, "'.3'"),
        ("G1 X5\0", MalformedLine, "Unable to read"),
        pytest.param("G1 X" + "9" * 10_000_000, MalformedLine, "below 10", id="10 MB"),
        ("G1 X5 F0", MalformedLine, "F must be above 0"),
        ("G1 X5 F0.0000001", MalformedLine, "too slow"),
        ("M204 S-1", MalformedLine, "S must be above 0"),
        ("M221 S0", MalformedLine, "S must be above 0"),
        ("G2 X5 R3", MalformedLine, "centre"),
        ("G2 I160000", MalformedLine, "1005309 segments"),
    ],
)
def test_a_bad_line_is_named_and_changes_nothing(line, error, words):
    rig = Rig().feed("G1 X1")
    before, data = state(rig), f"G90\n{line}\nG1 X2\n".encode()
    with pytest.raises(error, match=words) as caught:
        rig.gcode.feed(data)
    assert (caught.value.offset, caught.value.end) == (4, 5 + len(line))
    assert state(rig) == before
    assert rig.feed("G1 X2").finish().positions() == [40, 0, 0, 0]


def test_a_comment_of_ten_megabytes_is_passed_over():
    assert Rig().feed(b"G1 X1 ;" + b"x" * 10_000_000 + b"\nG1 Y1").gcode.position[:2] == (1, 1)


def test_only_homed_axes_move():
    rig = Rig()
    rig.planner.homed_axes = "x"
    with pytest.raises(NotHomed, match="axis Y"):
        rig.feed("G1 X5 E0.1\nG1 Y5")
    assert rig.planner.position == (5, 0, 0, 0.1)


def test_a_cold_extruder_does_not_turn():
    rig = Rig()
    rig.planner.allow_extrusion(0, False)
    with pytest.raises(ColdExtrusion, match="min_extrude_temp"):
        rig.feed("G1 X5 E0\nG1 X6 E0.01")
    assert rig.finish().positions() == [100, 0, 0, 0]


def test_moves_of_no_length_take_no_time():
    rig = Rig().feed("G1 X0 Y0\nG1\nG1 F100\nG1 X0.0000000001").finish()
    assert (rig.planner.motion_time, rig.gcode.feed_rate) == (0, 100)


@pytest.mark.parametrize(
    ("text", "machine", "seen"),
    [
        ("G91\nG1 X1 E.1\nG1 X1 E.1", (2, 0, 0, 0.2), (2, 0, 0, 0.2)),
        ("M83\nG1 X1 E.1\nG1 X2 E.1", (2, 0, 0, 0.2), (2, 0, 0, 0.2)),
        ("G1 X4 E1\nG92 X1 E0\nG1 X2 E.1", (5, 0, 0, 1.1), (2, 0, 0, 0.1)),
        ("G1 X4 Y2 E1\nG92\nG1 Y1", (4, 3, 0, 1), (0, 1, 0, 0)),
        ("G1 E2\nM221 S50\nG1 E4", (0, 0, 0, 3), (0, 0, 0, 4)),
        ("M221 S50\nG92 E10\nG1 E12", (0, 0, 0, 1), (0, 0, 0, 12)),
    ],
)
def test_modes_and_offsets(text, machine, seen):
    rig = Rig().feed(text)
    assert rig.planner.position == approx(machine)
    assert rig.gcode.gcode_position == approx(seen)


def test_the_speed_factor_scales_the_feed_rate():
    assert Rig().feed("G1 F3000\nM220 S150\nG1 X100").phases()[1].velocity == approx(75)


def test_m204_with_p_and_t_takes_the_lower():
    assert Rig().feed("M204 P900 T700").planner.limits.max_accel == 700


@pytest.mark.parametrize(
    ("text", "centre", "degrees", "axes"),
    [
        ("G2 X10 Y10 I10", (10, 0), -90, (0, 1)),
        ("G3 X10 Y10 I10", (10, 0), 270, (0, 1)),
        ("G2 J10", (0, 10), -360, (0, 1)),
        ("G91\nG3 X20 I10", (10, 0), 180, (0, 1)),
        ("G18\nG2 X10 Z10 I10", (10, 0), -90, (0, 2)),
        ("G19\nG3 Y10 Z10 K10", (0, 10), 90, (1, 2)),
    ],
)
def test_an_arc_is_equal_chords_on_its_circle(text, centre, degrees, axes):
    corners = [(0, 0, 0), *Rig().feed(text).corners()]
    spokes = [complex(point[axes[0]], point[axes[1]]) - complex(*centre) for point in corners]
    count = int(10 * math.radians(abs(degrees)))
    turn = math.e ** (1j * math.radians(degrees) / count)
    assert [after / before for before, after in pairwise(spokes)] == approx([turn] * count)


def test_a_helix_shares_its_rise_and_its_filament_among_its_chords():
    corners = Rig().feed("G3 I1 Z8 E1").corners()
    assert [point[2:] for point in corners] == [approx((0.8 * n, 0.1 * n)) for n in range(1, 11)]
