import math
from itertools import pairwise
from random import Random

import planning_model as model
import pytest
from hypothesis import given, settings, strategies as st
from planning_rig import EXTRUDER, LIMITS, Rig
from pytest import approx

from hotbed_kernel.planning.settings import Limits

seeds = st.integers(0, 1 << 30)


def end_times(path, limits, **options):
    planner = Rig(limits=limits, **options).planner
    for target, speed in path:
        planner.move(target, speed)
        planner.mark()
    planner.flush()
    return [
        time - planner.planned_time + planner.motion_time for _, time in planner.reached_marks()
    ]


def exit_speed(phase):
    return phase.velocity + phase.accel * phase.duration


@settings(max_examples=60)
@given(seeds, model.limits, st.sampled_from([1, 12]))
def test_each_move_takes_as_long_as_if_the_whole_file_were_known(seed, limits, reach):
    path = model.random_path(Random(seed), 150, reach)
    times = [0, *end_times(path, limits)]
    expected = [move.seconds for move in model.plan(path, limits)]
    assert [b - a for a, b in pairwise(times)] == approx(expected, rel=1e-4, abs=1e-5)


@settings(max_examples=50)
@given(seeds, model.limits)
def test_no_limit_of_speed_acceleration_or_cornering_is_passed(seed, limits):
    rig = Rig(limits=limits)
    for target, speed in model.random_path(Random(seed), 150):
        rig.planner.move(target, speed)
    phases = rig.phases()
    for phase in phases:
        speed, accel = max(phase.velocity, exit_speed(phase)) - 1e-6, abs(phase.accel) - 1e-6
        *xyz, e = map(abs, phase.direction)
        assert not any(xyz) or (speed <= limits.max_velocity and accel <= limits.max_accel)
        assert speed * xyz[2] <= 20 and accel * xyz[2] <= 400
        assert any(xyz) or (speed * e <= 60 and accel * e <= 1500)
    for before, after in pairwise(phases):
        assert after.velocity == approx(exit_speed(before), abs=1e-5)
        assert after.time == approx(before.time + before.duration, abs=1e-9)
        speed = after.velocity - 1e-6
        assert speed * abs(after.direction[3] - before.direction[3]) <= 1
        if math.dist(before.direction[:3], after.direction[:3]) >= math.sqrt(2):
            assert speed <= limits.square_corner_velocity
    assert phases[0].velocity == 0 and exit_speed(phases[-1]) == approx(0, abs=1e-6)


@settings(max_examples=20)
@given(seeds, model.limits)
def test_the_timing_only_pass_gives_the_times_of_the_full_plan(seed, limits):
    path = model.random_path(Random(seed), 100)
    assert end_times(path, limits, timing_only=True) == approx(end_times(path, limits), abs=1e-9)


def test_the_timing_only_pass_makes_no_steps():
    assert Rig(timing_only=True).feed("G1 X50 E1").finish().positions() == [0, 0, 0, 0]


def test_a_long_move_is_a_trapezoid():
    phases = Rig().feed("G1 X100 F6000").phases()
    assert [phase.accel for phase in phases] == [3000, 0, -3000]
    assert [phase.duration for phase in phases] == approx([1 / 30, 1 - 1 / 30, 1 / 30])


def test_a_square_corner_is_taken_at_the_square_corner_velocity():
    assert Rig().feed("G1 X50 F6000\nG1 Y50").phases()[3].velocity == approx(5)


@pytest.mark.parametrize("ratio", [0.25, 0.5, 0.8])
def test_a_short_move_cruises_for_the_minimum_cruise_ratio(ratio):
    cruise = Rig(limits=Limits(300, 3000, ratio)).feed("G1 X2 F18000").phases()[1]
    assert cruise.velocity * cruise.duration == approx(2 * ratio)


def test_a_change_of_flow_is_taken_at_the_instantaneous_corner_velocity():
    phases = Rig().feed("G1 X50 F6000\nG1 X100 E2.5").phases()
    assert phases[3].velocity * 2.5 / 50 == approx(EXTRUDER.instantaneous_corner_velocity)


def test_limits_overrides_and_marks_do_not_stop_the_toolhead():
    rig = Rig()
    rig.planner.set_pressure_advance(rig.steppers[3], 0.04, 0.04)
    rig.feed("G1 X50 F6000\nM204 S1000\nM221 S90\nM220 S100")
    rig.planner.limits = rig.planner.limits._replace(max_velocity=200)
    rig.planner.set_pressure_advance(rig.steppers[3], 0.02, 0.04)
    rig.planner.mark()
    assert [phase.accel for phase in rig.feed("G1 X100").phases()] == [3000, 0, 0, -1000]


def test_a_mark_is_reported_once_its_time_is_fixed():
    rig = Rig().feed("G1 X100 F6000")
    start, mark = rig.planner.planned_time, rig.planner.mark()
    assert rig.planner.reached_marks() == []
    rig.feed("G1 X200")
    assert rig.planner.reached_marks() == [(mark, approx(start + 1 + 1 / 60))]
    assert rig.planner.reached_marks() == []


def test_a_dwell_stops_the_toolhead_and_adds_exactly_its_time():
    rig = Rig().feed("G1 X100 F6000")
    rig.planner.dwell(0.25)
    rig.feed("G1 X200").finish()
    assert rig.planner.motion_time == approx(2 * (1 + 1 / 30) + 0.25)


def test_the_queue_stays_short_on_an_endless_smooth_curve():
    rig = Rig(timing_only=True)
    rig.gcode.arc_resolution = 0.05
    for _ in range(20):
        rig.feed("G2 I30 F12000")
        assert 0 < rig.planner.queued_moves < 600


@pytest.mark.parametrize("field", Limits._fields)
@pytest.mark.parametrize("value", [-1, math.nan, math.inf])
def test_impossible_limits_are_refused(field, value):
    planner = Rig().planner
    with pytest.raises(ValueError, match=field):
        planner.limits = LIMITS._replace(**{field: value})
    assert planner.limits == LIMITS
