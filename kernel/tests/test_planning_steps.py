import math
from bisect import bisect_right
from itertools import accumulate
from random import Random

import planning_model as model
import pytest
from hypothesis import given, settings, strategies as st
from planning_rig import DRIVES, WRAP, Rig
from pytest import approx

from hotbed_kernel.planning.errors import StepRateError
from hotbed_kernel.planning.reports import Stop
from hotbed_kernel.planning.settings import Shaper
from hotbed_kernel.planning.shapers import MAX_DAMPING, impulses

EARLY_S, REVERSAL_S = 25e-6, 750e-6
SLACK_STEPS = 1e-4
seeds = st.integers(0, 1 << 30)
shapers = st.none() | st.builds(
    Shaper, st.sampled_from(list(MAX_DAMPING)), st.floats(20, 120), st.floats(0, 0.2)
)


def check_motor(rig, oid, path, random, samples=60):
    """Each step tried is in its window, and between steps the count follows the curve."""
    drive, step_mm = rig.drives[oid], rig.steppers[oid].step_distance
    zero, tick = path.motor(drive, -1), 1 / rig.frequency

    def curve(time):
        return (path.motor(drive, time) - zero) / step_mm

    steps = rig.motors[oid].steps()
    times = [rig.time_of(clock) for clock, _ in steps]
    counts = [0, *accumulate(sign for _, sign in steps)]
    for n in random.sample(range(len(steps)), min(samples, len(steps))):
        sign, time = steps[n][1], times[n]
        threshold = counts[n] + sign / 2
        assert sign * (curve(time - tick) - threshold) < SLACK_STEPS, "late"
        # It may be early by half the exact gap, so by no more than the gap that it has been given.
        early = min(EARLY_S, time - times[n - 1]) if n else EARLY_S
        assert sign * (curve(time + early + 3 * tick) - threshold) > -SLACK_STEPS, "early"
    end = rig.planner.planned_time
    for time in [end, *(random.uniform(0, end) for _ in range(samples))]:
        count = counts[bisect_right(times, time)]
        low, high = sorted((curve(time - tick), curve(time + EARLY_S + 3 * tick)))
        if not low - 0.5 - SLACK_STEPS < count < high + 0.5 + SLACK_STEPS:
            # Only a dropped reversal excuses this, and it is worth one step.
            nearby = [curve(time + REVERSAL_S * n / 16) for n in range(-16, 17)]
            assert sorted(nearby) not in (nearby, nearby[::-1])
            assert low - 1.5 < count < high + 1.5


def run_in_batches(rig, path, random, mean_s):
    for target, speed in path:
        rig.planner.move(target, speed)
        rig.generate(rig.planner.ready_time - random.expovariate(1 / mean_s))
    return rig.finish()


@settings(max_examples=60)
@given(
    seeds,
    st.sampled_from(list(DRIVES)),
    model.limits,
    st.tuples(shapers, shapers),
    st.sampled_from([(0, 0), (0.04, 0.04), (0.5, 0.2), (0.02, 0.002)]),
    st.sampled_from([(16e6, 0.05), (64e6, 0.2), (180e6, 0.003), (520e6, 0.0125)]),
    st.sampled_from([0, WRAP - 1e7, 1e13]),
)
def test_every_step_is_within_its_tolerance(seed, kind, limits, pair, advance, board, offset):
    random, (frequency, step) = Random(seed), board
    rig = Rig(kind, limits, step, frequency, offset)
    rig.planner.set_shapers(*pair)
    rig.planner.set_pressure_advance(rig.steppers[3], *advance)
    run_in_batches(rig, model.random_path(random, 25), random, 0.3)
    shaping = [impulses(shaper) for shaper in (*pair, None)]
    path = model.Path(rig.phases(), shaping, lambda _: advance[0], advance[1])
    for oid in range(4):
        check_motor(rig, oid, path, random)


def test_pressure_advance_changes_with_the_move_that_follows_the_command():
    random, rig, advances = Random(1), Rig(), [0.03]
    rig.planner.set_pressure_advance(rig.steppers[3], advances[0], 0.04)
    for target, speed in model.random_path(random, 200):
        rig.planner.move(target, speed)
        rig.planner.mark()
        advances.append(random.uniform(0.01, 0.2))
        rig.planner.set_pressure_advance(rig.steppers[3], 5, 0.04)
        rig.planner.set_pressure_advance(rig.steppers[3], advances[-1], 0.04)
        rig.generate(rig.planner.ready_time)
    phases = rig.finish().phases()
    changes = [time for _, time in rig.planner.reached_marks()]
    path = model.Path(phases, None, lambda time: advances[bisect_right(changes, time)], 0.04)
    check_motor(rig, 3, path, random, samples=600)


@settings(max_examples=15)
@given(seeds, st.sampled_from(["corexy", "delta"]))
def test_the_steps_are_the_same_wherever_batches_are_cut(seed, kind):
    random = Random(seed)
    path, rigs = model.random_path(random, 60), [Rig(kind), Rig(kind)]
    for rig, mean_s in zip(rigs, (0.01, 1e6), strict=True):
        rig.planner.set_shapers(Shaper("mzv", 50), Shaper("ei", 35))
        rig.planner.set_pressure_advance(rig.steppers[3], 0.05, 0.04)
        run_in_batches(rig, path, random, mean_s)
    assert rigs[0].phases() == rigs[1].phases()
    for cut, whole in zip(*(rig.motors for rig in rigs), strict=True):
        for (a, a_sign), (b, b_sign) in zip(cut.steps(), whole.steps(), strict=True):
            assert a_sign == b_sign and abs(a - b) <= EARLY_S * rigs[0].frequency


def test_no_step_is_lost_over_a_million_moves():
    rig = Rig("corexy", history_s=0)
    rig.planner.set_shapers(Shaper("zv", 50), Shaper("zv", 40))
    rig.planner.set_pressure_advance(rig.steppers[3], 0.04, 0.04)
    rig.gcode.arc_resolution = 0.1
    lap = b"G2 X0 Y0 I40 J13 E7.7 F18000\nG1 X-3.01 Y1.234\nG1 X0 Y0\n"  # 2,644 moves
    data, offset, stop = b"M83\n" + lap * 380 + b"G1 X10 Y4\n", 0, None
    while stop is not Stop.END_OF_DATA:
        stop, _, offset = rig.gcode.feed(data, offset, rig.planner.planned_time + 5)
        rig.generate(rig.planner.ready_time)
    assert rig.finish().positions() == [14 * 20, 6 * 20, 0, round(380 * 7.7 * 200)]
    assert rig.motors[0].clock > 5 * WRAP


@pytest.mark.parametrize("ticks", [1 << 28, 1 << 31, WRAP - 5, WRAP, 3 * WRAP + 77, 1 << 46])
def test_steps_are_on_time_after_a_long_dwell(ticks):
    rig = Rig("corexy")
    rig.planner.set_pressure_advance(rig.steppers[3], 0.04, 0.04)
    rig.feed("G1 X5 E0.2 F3000").planner.dwell(ticks / rig.frequency)
    rig.feed("G1 X10 E0.4").finish()
    assert rig.positions() == [200, 200, 0, 80]
    path = model.Path(rig.phases(), [impulses(None)] * 3)
    check_motor(rig, 0, path, Random(0), samples=200)


def test_a_run_after_a_rest_is_held_back_until_its_time():
    rig = Rig().feed("G1 X1")
    rig.planner.dwell(1000)
    rig.feed("G1 X2").planner.settle()
    rig.generate(999)
    assert rig.positions()[0] == 20 and rig.planner.has_steps


def test_a_crawl_slower_than_the_clock_wraps_keeps_time():
    rig = Rig(frequency=520e6).feed("G1 X0.5 F0.2").finish()
    times = [rig.time_of(clock) for clock, _ in rig.motors[0].steps()]
    assert times == approx([7.5 + 15 * n for n in range(10)], abs=0.01)


def test_a_long_cruise_takes_few_commands():
    motor = Rig(step=0.0025).feed("G1 X150 F600").finish().motors[0]
    assert motor.position == 60000 and len(motor.runs) < 30


@pytest.mark.parametrize(("overshoot", "steps"), [(0.00001, 0), (0.01, 2)])
def test_a_step_that_is_undone_at_once_is_dropped(overshoot, steps):
    rig = Rig().feed(f"G1 X{0.025 + overshoot:.5f}\nG1 X0").finish()
    assert len(rig.motors[0].steps()) == rig.steppers[0].total_steps == steps


def test_a_step_rate_that_no_board_can_reach_is_an_error():
    with pytest.raises(StepRateError, match="steps in"):
        Rig(step=1e-9).feed("G1 X100").finish()


@pytest.mark.parametrize("kind", MAX_DAMPING)
@pytest.mark.parametrize("damping", [0, 0.05, 0.1, 0.2])
def test_a_shaper_cancels_ringing_at_its_frequency(kind, damping):
    pairs, rate = impulses(Shaper(kind, 50, damping)), math.tau * 50
    pole = complex(damping, math.sqrt(1 - damping**2)) * rate
    left = abs(sum(weight * math.e ** (pole * (delay - pairs[-1][1])) for weight, delay in pairs))
    assert left < (0.056 if "ei" in kind else 1e-9)
    assert sum(weight for weight, _ in pairs) == approx(1)
    assert sum(weight * delay for weight, delay in pairs) == approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "weights", "periods"),
    [
        ("zv", [0.57829, 0.42171], [0, 0.50252]),
        ("mzv", [0.36513, 0.40749, 0.22738], [0, 0.37689, 0.75378]),
        ("ei", [0.35488, 0.45300, 0.19212], [0, 0.50724, 1.00504]),
        ("2hump_ei", [0.25854, 0.35994, 0.27276, 0.10877], [0, 0.51591, 1.00821, 1.48893]),
    ],
)
def test_shapers_are_those_of_klipper(kind, weights, periods):
    pairs = impulses(Shaper(kind, 40, 0.1))
    assert [weight for weight, _ in pairs] == approx(weights, abs=1e-5)
    assert [(delay - pairs[0][1]) * 40 for _, delay in pairs] == approx(periods, abs=1e-5)


@pytest.mark.parametrize(
    "shaper", [("zx", 50), ("zv", -1), ("zv", 0.01), ("zv", math.nan), ("3hump_ei", 50, 0.5)]
)
def test_an_impossible_shaper_is_refused(shaper):
    with pytest.raises(ValueError, match=r"shaper|damping"):
        impulses(Shaper(*shaper))
