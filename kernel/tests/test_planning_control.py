"""What a live printer asks of the planner, beyond G-code."""

import math
from bisect import bisect_right

import pytest
from hypothesis import given, settings, strategies as st
from planning_rig import DELTA, DRIVES, EXTRUDER, TOWERS, Motor, Rig
from pytest import approx

from hotbed_kernel.planning.errors import NotHomed, OutOfRange
from hotbed_kernel.planning.kinematics import delta_home, drive_position
from hotbed_kernel.planning.settings import BoardSettings, Filament, Linear, Shaper, StepperSettings


def first_step_time(rig, oid):
    return rig.time_of(rig.motors[oid].runs[0][0])


def test_no_step_comes_before_the_time_that_motion_is_held_until():
    rig = Rig(step=0.001)
    rig.planner.hold_until(100)
    rig.planner.set_shapers(Shaper("3hump_ei", 20), None)
    assert 100 <= first_step_time(rig.feed("G1 X1").finish(), 0) < 100.05


def test_holding_does_not_break_a_motion_that_is_under_way():
    rig = Rig().feed("G1 X100 F6000\nG1 X200")
    rig.planner.hold_until(100)
    assert rig.planner.flush() < 3


def test_idle_calls_do_not_push_the_plan_ahead():
    rig = Rig().feed("G1 X1").finish()
    end = rig.planner.planned_time
    for time in range(100):
        assert rig.generate(time).records == [b""]
    assert rig.planner.planned_time == end


def test_a_watched_motor_reports_its_first_step_once():
    rig = Rig()
    rig.planner.watch_start(rig.steppers[1])
    rig.feed("G1 X50\nG1 Y50").planner.flush()
    assert rig.generate(1).starts == []
    assert rig.generate(3).starts == [(rig.steppers[1], approx(first_step_time(rig, 1)))]
    assert rig.generate(9).starts == []


@pytest.mark.parametrize("kind", DRIVES)
def test_homing_finds_where_the_trigger_was_and_goes_on_from_where_it_stopped(kind):
    rig = Rig(kind)
    planner, steppers = rig.planner, rig.steppers[:3]
    planner.set_shapers(Shaper("mzv", 50), Shaper("mzv", 50))
    planner.move((100, 0, 0, 0), 20)
    planner.flush()
    for tenths in range(25):
        rig.generate(tenths / 10)
    (expected, *_), trigger, halt = planner.motion_at(2), rig.clock_of(2), rig.clock_of(2.02)
    planner.abort()
    at_trigger = {s: s.position_of(s.steps_at(trigger)) for s in steppers}
    assert planner.locate(at_trigger) == approx(expected[:3], abs=0.1)

    for oid, stepper in enumerate(steppers):
        steps, rig.motors[oid] = rig.motors[oid].steps(), Motor()
        rig.motors[oid].position = sum(sign for _, sign in steps[: bisect_right(steps, (halt,))])
        stepper.resync(rig.motors[oid].position)
    assert planner.locate({}) == approx((expected[0] + 0.4, 0, 0), abs=0.1)
    planner.set_position((*planner.locate({}), 0))
    assert planner.planned_time < 2.6
    assert rig.feed("G1 X0 Y0 Z0").finish().positions() == [0, 0, 0, 0]


def test_an_aborted_move_is_not_overlapped_by_the_next_on_a_motor_that_ran_on():
    rig = Rig()
    rig.planner.move_alone(rig.steppers[:1], 100, 5)
    rig.generate(1)
    rig.planner.abort()
    rig.planner.set_position((0, 0, 0, 0))
    before = rig.motors[0].position
    assert rig.feed("G1 X1").finish().motors[0].position == before + 20
    assert len(rig.motors[0].runs) < 10


def test_taking_the_boards_count_moves_nothing():
    rig = Rig()
    rig.steppers[3].resync(-123456)
    assert rig.feed("G1 E1").finish().positions()[3] == 200
    assert rig.steppers[3].net_steps == -123256


@settings(max_examples=30)
@given(st.sampled_from(list(DRIVES)), st.tuples(*[st.floats(-90, 90)] * 3))
def test_the_toolhead_is_found_from_its_motors(kind, point):
    rig = Rig(kind)
    positions = {rig.steppers[n]: drive_position(DRIVES[kind][n], point) for n in range(3)}
    assert rig.planner.locate(positions) == approx(point, abs=1e-6)


def test_a_delta_is_home_with_each_carriage_at_its_endstop():
    home = delta_home(DELTA)
    heights = [
        z + math.sqrt(t.arm_length**2 - 140**2) for t, z in zip(TOWERS, DELTA.endstops, strict=True)
    ]
    assert [drive_position(tower, home) for tower in TOWERS] == approx(heights)
    Rig("delta").planner.move((*home, 0), 50)


@pytest.mark.parametrize("line", ["G1 X100 Y100", "G1 Z-6", "G1 X1 Z281", "G1 X-50 Y-30 Z275"])
def test_a_delta_keeps_within_its_envelope(line):
    with pytest.raises(OutOfRange):
        Rig("delta").feed(line)


def test_a_delta_slows_down_at_its_rim_and_needs_every_tower_homed():
    assert Rig("delta").feed("G1 X130 F30000").phases()[1].velocity == 300
    rig = Rig("delta").feed("G1 X138 F30000")
    assert (rig.phases()[0].accel, rig.phases()[1].velocity) == (1500, 150)
    rig.planner.homed_axes = "xy"
    with pytest.raises(NotHomed):
        rig.feed("G1 X0")


@pytest.mark.parametrize(("accel", "seconds"), [(0, 1), (100, 1.1), (2.5, 4)])
def test_a_motor_moved_alone_leaves_the_toolheads_position_as_it_was(accel, seconds):
    rig = Rig("corexy")
    rig.planner.move_alone([rig.steppers[1]], -10, 10, accel)
    assert (rig.planner.motion_time, rig.planner.position) == (approx(seconds), (0, 0, 0, 0))
    assert rig.feed("G1 X1").finish().positions() == [20, -180, 0, 0]


def test_a_detached_motor_stands_still():
    rig = Rig("corexy")
    rig.planner.set_drive(rig.steppers[1], None)
    rig.feed("G1 X1").planner.set_drive(rig.steppers[1], rig.drives[1])
    assert rig.feed("G1 X3").finish().positions() == [60, 40, 0, 0]


def test_each_extruder_keeps_its_own_filament():
    rig = Rig()
    second = rig.planner.add_extruder(EXTRUDER)
    rig.planner.add_stepper(StepperSettings(0, 4, 0.01, invert_dir=True, drive=Filament(second)))
    rig.motors.append(Motor())
    rig.feed("G1 E2").planner.activate_extruder(second)
    rig.feed("G1 E3").planner.activate_extruder(0)
    assert rig.feed("G1 E1").finish().positions()[3:] == [600, -300]
    assert rig.planner.position[3] == 3


def test_a_new_step_distance_and_direction_apply_only_to_later_moves():
    rig = Rig().feed("G1 E2")
    rig.planner.set_step_distance(rig.steppers[3], 0.01, True)
    assert rig.feed("G1 E3").finish().positions()[3] == 400 - 100


def test_settings_may_change_between_moves_without_losing_a_step():
    rig = Rig("corexy").feed("G91")
    for n in range(6):
        rig.feed("G1 X10 E0.5").planner.set_shapers(Shaper("zvd", 20 + 60 * (n % 2)), None)
        rig.feed("G1 Y5 E0.5").planner.set_pressure_advance(rig.steppers[3], n % 3 / 20, 0.02 * n)
        rig.feed("G1 X-1").planner.set_position((0, 0, 0, n))
    assert rig.finish().positions() == [6 * 14 * 20, 6 * 4 * 20, 0, 6 * 200]


def test_each_board_gets_its_steps_in_its_own_clock():
    rig = Rig()
    board = rig.planner.add_board(BoardSettings(1, 2, 3, 16e6))
    twin = rig.planner.add_stepper(StepperSettings(board, 0, 0.05, drive=Linear(x=1)))
    rig.planner.set_clock(board, 5000, 16.01e6)
    rig.feed("G1 X10").finish()
    runs = twin.runs(0, 1 << 62)
    assert sum(run.steps for run in runs) == 200
    assert (runs[0].first_clock - 5000) / 16.01e6 == approx(first_step_time(rig, 0), abs=25e-6)


def test_the_live_position_follows_the_plan():
    rig = Rig().feed("G1 X100 E2 F6000")
    middle = rig.planner.flush() - rig.planner.motion_time / 2
    assert rig.planner.motion_at(middle) == (approx((50, 0, 0, 1)), approx(100), approx(2))
    assert rig.planner.motion_at(99) == (approx((100, 0, 0, 2)), 0, 0)


def test_old_history_is_forgotten():
    rig = Rig(history_s=2).feed("G1 X100 F6000\nG1 X0\n" * 10).finish()
    assert 17 < rig.phases()[0].time < 19
    assert 17 < rig.time_of(rig.steppers[0].runs(0, 1 << 62)[0].first_clock) < 19


def test_a_long_idle_with_many_holds_ends_in_a_move_on_time():
    rig = Rig(history_s=2).feed("G1 X1").finish()
    for time in range(5000):
        rig.planner.hold_until(time)
    assert rig.phases() == []
    runs = len(rig.motors[0].runs)
    assert rig.feed("G1 X2").finish().positions()[0] == 40
    assert 4999 < rig.time_of(rig.motors[0].runs[runs][0]) < 4999.01
