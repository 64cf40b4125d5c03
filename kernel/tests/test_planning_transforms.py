import math

import pytest
from hypothesis import given, strategies as st
from planning_rig import Rig
from pytest import approx

from hotbed_kernel.planning.errors import OutOfRange
from hotbed_kernel.planning.mesh import height_at, interpolate
from hotbed_kernel.planning.settings import Mesh, Skew, Tilt

RIDGE = Mesh([[0, 0.5, 0], [0, 0.5, 0]], (0, 0), (100, 100))


def test_lagrange_reproduces_a_polynomial_bed():
    def bed(x, y):
        return x**3 - 2 * x * y**2 + y

    grid = interpolate([[bed(x, y) for x in range(4)] for y in range(3)], 2, 1, "lagrange")
    assert grid == [approx([bed(x / 3, y / 2) for x in range(10)]) for y in range(5)]


def test_bicubic_is_a_cardinal_spline():
    # Halfway along, a Hermite cubic is the mean of its ends plus an eighth of their slopes' fall.
    [row, _] = interpolate([[0, 1, 4, 9]] * 2, 1, 0, "bicubic", tension=0.2)
    slopes = [0.2 * rise for rise in (1, 4, 8, 5)]
    halfway = [mean + (slopes[n] - slopes[n + 1]) / 8 for n, mean in enumerate((0.5, 2.5, 6.5))]
    assert row[::2] == approx([0, 1, 4, 9]) and row[1::2] == approx(halfway)


def test_a_mesh_is_level_beyond_its_edges_and_follows_its_offset():
    assert [height_at(RIDGE, x, -30) for x in (-10, 25, 50, 500)] == approx([0, 0.25, 0.5, 0])
    assert height_at(RIDGE._replace(offset=(25, 0, 0)), 25, 0) == approx(0.5)


def test_a_long_move_bends_to_follow_the_bed():
    rig = Rig()
    rig.planner.set_mesh(RIDGE)
    rig.feed("G1 X100 E3")
    for phase in rig.phases():
        x, _, z, e = phase.position
        assert (z, e) == approx((height_at(RIDGE, x, 0), 0.03 * x))
    assert max(z for _, _, z, _ in rig.corners()) == approx(0.5)


@pytest.mark.parametrize(("z", "lift"), [(0.5, 0.5), (3, 0.335), (5, 0.17), (50, 0.17)])
def test_a_mesh_fades_to_its_rounded_mean(z, lift):
    rig = Rig()
    rig.planner.set_mesh(RIDGE._replace(fade_start=1, fade_end=5))
    assert rig.feed(f"G1 X50 Z{z}").planner.position[2] == approx(z + lift)


@given(st.tuples(st.floats(-20, 120), st.floats(-20, 120), st.floats(0, 8)), st.booleans())
def test_the_transforms_can_be_worked_backwards(point, fades):
    rig = Rig()
    rig.planner.set_skew(Skew(0.01, -0.02, 0.03))
    rig.planner.set_tilt(Tilt(0.001, -0.002, 0.1))
    rig.planner.set_mesh(RIDGE._replace(fade_end=5 * fades, offset=(3, 4, 0.5)))
    rig.gcode.move((*point, 0), 100)
    rig.gcode.sync_position()
    assert rig.gcode.position == approx((*point, 0), abs=1e-8)


def test_skew_and_tilt_lean_the_axes():
    rig = Rig()
    rig.planner.set_skew(Skew(xy=0.01))
    rig.planner.set_tilt(Tilt(y_adjust=0.002))
    assert rig.feed("G1 Y100").planner.position == approx((-1, 100, 0.2, 0))


def test_a_split_move_that_fails_is_taken_back_whole():
    rig = Rig()
    rig.planner.set_mesh(RIDGE)
    for x in (201, 900000000):
        with pytest.raises(OutOfRange):
            rig.feed(f"G1 X{x}")
    assert rig.finish().positions() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    "change",
    [
        {"heights": [[0, 0], [0]]},
        {"heights": [[0, 0], [0, math.nan]]},
        {"maximum": (0, 100)},
        {"fade_end": 1.2},
        {"fade_end": 5, "fade_target": 3},
    ],
)
def test_an_impossible_mesh_is_refused(change):
    with pytest.raises(ValueError, match="mesh"):
        Rig().planner.set_mesh(RIDGE._replace(**change))


def print_without(before, skipped, after):
    rig = Rig().feed(before)
    rig.planner.excluding = True
    rig.feed(skipped).planner.excluding = False
    return rig.feed(after).corners()


@pytest.mark.parametrize(
    "skipped", ["G1 X50\nG1 X150 E11\nG92 E1", "M83\nG1 X50\nG1 X150 E10\nM82\nG92 E1"]
)
def test_an_excluded_object_uses_no_filament(skipped):
    corners = print_without("G1 X10 E1", skipped, "G1 X20 Y5\nG1 X30 E2")
    assert corners == [approx(p) for p in [(10, 0, 0, 1), (20, 5, 0, 1), (30, 5, 0, 2)]]


def test_a_retraction_made_inside_an_excluded_object_is_made_up_before_the_travel():
    corners = print_without("G1 X10 E1", "G1 X90 E9\nG1 E8", "G1 Y5\nG1 E9")
    assert corners[1:] == [approx(p) for p in [(10, 0, 0, 0), (90, 5, 0, 0), (90, 5, 0, 1)]]


def test_a_retraction_undone_inside_an_excluded_object_is_undone_after_the_travel():
    corners = print_without("G1 X10 E1\nG1 E0", "G1 X50\nG1 E1\nG1 X90 E5", "G1 Y5")
    assert corners[2:] == [approx(p) for p in [(90, 5, 0, 0), (90, 5, 0, 1)]]


def test_the_toolhead_rises_and_travels_before_it_prints_again():
    corners = print_without("G1 X10 E1", "G1 Z1\nG1 X90 E9", "G1 Y10 E10")
    assert corners[1:] == [approx(p) for p in [(10, 0, 1, 1), (90, 0, 1, 1), (90, 10, 1, 2)]]


def test_a_lift_after_an_excluded_object_happens_where_the_toolhead_is():
    corners = print_without("G1 X10 E1", "G1 X90 E9", "G1 E8\nG1 Z2")
    assert corners[1:] == [approx(p) for p in [(10, 0, 0, 0), (10, 0, 2, 0)]]
