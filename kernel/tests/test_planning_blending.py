"""Rounded corners. In tests/integration/test_plan.py, the reference cases judge them too."""

import math
from functools import partial
from itertools import pairwise
from random import Random

import planning_model as model
import pytest
from blending_checks import (
    ORIGIN,
    check_limits,
    check_path,
    is_curved,
    parabolas,
    samples,
    shaking,
    size,
)
from hypothesis import given, settings, strategies as st
from planning_rig import DRIVES, LIMITS, Rig
from pytest import approx

from hotbed_kernel.planning import shapers
from hotbed_kernel.planning._envelopes import AxisLimits
from hotbed_kernel.planning._gcode_axes import AxisSettings, add_axis
from hotbed_kernel.planning.errors import OutOfRange
from hotbed_kernel.planning.settings import Limits, Mesh, Shaper, StepperSettings

seeds = st.integers(0, 1 << 30)
tolerances = st.sampled_from([0.005, 0.05, 0.3])
PATHS = [partial(model.random_path, reach=1), partial(model.random_path, reach=12), model.fine_path]
kinds = st.sampled_from(PATHS)
SQUARE = "G1 X20 F6000\nG1 Y20\nG1 X0\nG1 Y0\n"


def blending(tolerance=0.05, *arguments, **options):
    rig = Rig(*arguments, **options)
    rig.planner._blending_tolerance = tolerance
    return rig


def follow(rig, path):
    for target, speed in path:
        rig.gcode.move(target, speed)
    return rig.planner


def seconds(rig):
    rig.planner.flush()
    return rig.planner.motion_time


@settings(max_examples=120)
@given(seeds, model.limits, tolerances, kinds)
def test_any_path_stays_within_the_tolerance_and_the_limits(seed, limits, tolerance, kind):
    path = kind(Random(seed), 120)
    phases = parabolas(follow(blending(tolerance, limits=limits), path))
    check_path(phases, [ORIGIN, *(target for target, _ in path)], tolerance)
    check_limits(phases, limits, max(speed for _, speed in path))


@settings(max_examples=60)
@given(seeds, model.limits, tolerances, kinds)
def test_the_plan_is_the_same_whatever_the_batches_and_the_marks(seed, limits, tolerance, kind):
    random = Random(seed)
    path = kind(random, 400)
    whole, piecemeal, timed = (
        blending(tolerance, limits=limits, timing_only=is_timed)
        for is_timed in (False, False, True)
    )
    whole.planner._lookahead._batch_moves = len(path) + 1
    piecemeal.planner._lookahead._batch_moves = random.choice([1, 7, 50])
    follow(whole, path)
    assert whole.planner.queued_moves == len(path)
    for step in path:
        follow(piecemeal, [step])
        if random.random() < 0.3:
            piecemeal.planner.mark()
    assert parabolas(piecemeal.planner) == parabolas(whole.planner)
    follow(timed, path)
    assert seconds(timed) == approx(whole.planner.motion_time, rel=1e-12)


@settings(max_examples=60)
@given(seeds, model.limits, tolerances, kinds)
def test_a_path_takes_no_longer_than_without_blending(seed, limits, tolerance, kind):
    path = kind(Random(seed), 300)
    plain, blended = Rig(limits=limits), blending(tolerance, limits=limits)
    follow(plain, path), follow(blended, path)
    assert seconds(blended) <= seconds(plain)


@pytest.mark.parametrize("corner_velocity", [0, 5, 40])
@pytest.mark.parametrize("tolerance", [0.001, 0.05])
def test_no_corner_takes_longer_than_without_blending(corner_velocity, tolerance):
    limits = Limits(300, 3000, 0.5, corner_velocity)
    for degrees in range(0, 181, 4):
        x, y = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        for first, second in (100, 100), (20, 200), (200, 20):
            path = [((50, 0, 0, 0), first), ((50 + 50 * x, 50 * y, 0, 0), second)]
            plain, blended = Rig(limits=limits), blending(tolerance, limits=limits)
            follow(plain, path), follow(blended, path)
            assert seconds(blended) <= seconds(plain) + 1e-12


@settings(max_examples=20)
@given(seeds, model.limits)
def test_a_tolerance_of_0_gives_the_plain_plan(seed, limits):
    path = model.random_path(Random(seed), 200)
    plain, blended = Rig(limits=limits), blending(limits=limits)
    blended.planner._blending_tolerance = 0
    follow(plain, path), follow(blended, path)
    assert seconds(blended) == approx(seconds(plain), rel=1e-9)


def test_a_square_corner_is_one_parabola_at_the_full_acceleration():
    """It misses the corner by a t^2 / 8, and turns a speed v in t = v sqrt(2) / a."""
    planner = blending().feed("G1 X50 F6000\nG1 Y50").planner
    [curve] = filter(is_curved, parabolas(planner))
    assert size(curve.accel) == approx(3000, rel=0.002)
    assert math.dist(curve.at(curve.duration / 2)[:2], (50, 0)) == approx(0.05)
    assert size(curve.velocity) == approx(math.sqrt(4 * 3000 * 0.05), rel=0.002)
    position, speed, _ = planner.motion_at(curve.time + curve.duration / 2)
    assert position == approx(curve.at(curve.duration / 2))
    assert speed == approx(size(curve.velocity) / math.sqrt(2))
    [chord] = planner.phases(curve.time, curve.time + 1e-6)
    assert chord.velocity * chord.duration == approx(2 * 0.1)


def test_the_filament_follows_the_shortened_path():
    rig = blending(0.3).feed("M83\nG1 X5 E0.2 F6000\nG1 Y5 E0.2\nG1 X0 Y3 E0.2154\n")
    phases = parabolas(rig.planner)
    for phase in phases:
        points = samples([phase])
        length = sum(math.dist(a[:3], b[:3]) for a, b in pairwise(points))
        # Left where the file has it, the filament would be a fifth too thick in the corners.
        assert 0.04 < (points[-1][3] - points[0][3]) / length < 0.044
    assert rig.finish().positions()[3] == round(0.6154 / 0.005)


def circle(radius, pieces):
    """Once round, from the origin, with a file's three decimals."""
    angles = (2 * math.pi * (n + 1) / pieces for n in range(pieces))
    points = ((radius * (1 - math.cos(a)), radius * math.sin(a)) for a in angles)
    return "".join(f"G1 X{x:.3f} Y{y:.3f}\n" for x, y in points)


@pytest.mark.parametrize(
    "text", ["G2 I2", circle(2, 30), circle(2, 300)], ids=["arc", "coarse", "tiny"]
)
def test_a_circle_is_taken_at_the_speed_that_its_radius_allows(text):
    planner = blending().feed(f"G1 F18000\n{text}").planner
    phases = parabolas(planner)
    middle = phases[len(phases) // 3 : -len(phases) // 3]
    for phase in middle:
        assert size(phase.velocity) == approx(math.sqrt(3000 * 2), rel=0.04)
    for before, after in pairwise(phases):
        assert after.velocity == approx(before.exit, abs=1e-6)
    check_limits(phases, LIMITS)


@pytest.mark.parametrize("radius", [0.3, 2, 40])
@pytest.mark.parametrize("resolution", [0.1, 1, 10])
@pytest.mark.parametrize("speed", [20, 300])
def test_an_arc_is_followed_as_a_curve_whatever_its_resolution(radius, resolution, speed):
    rig = blending()
    rig.gcode.arc_resolution = resolution
    phases = parabolas(rig.feed(f"G3 I{radius} Z0.2 E0.05 F{speed * 60}").planner)
    for point in samples(phases):
        assert -0.0052 < math.dist(point[:2], (radius, 0)) - radius < 1e-9
    for before, after in pairwise(phases):
        assert after.velocity == approx(before.exit, abs=1e-6)
    check_limits(phases, LIMITS, speed)


def test_a_wide_curve_of_tiny_moves_gets_up_to_speed_as_soon_as_without_blending():
    text = f"G1 F6000\n{circle(90, 2000)}"
    assert seconds(blending().feed(text)) <= seconds(Rig().feed(text))


def test_a_tight_curve_is_not_circled_at_the_rate_of_a_resonance():
    """The acceleration alone would allow 55 mm/s, which is 35 laps a second."""
    limits, text = Limits(500, 12000), f"G1 F3600\n{circle(0.25, 16) * 3}"
    plain, blended = Rig(limits=limits).feed(text), blending(limits=limits).feed(text)
    assert seconds(blended) < seconds(plain)
    assert shaking(parabolas(blended.planner)) < 1.1 * shaking(parabolas(plain.planner))


def test_a_wave_is_taken_with_little_surging_between_its_bends():
    points = (f"G1 X{n / 4} Y{math.sin(n * math.tau / 16):.3f}\n" for n in range(65))
    limits, text = Limits(500, 5000), "G1 F15000\n" + "".join(points)
    plain, blended = Rig(limits=limits).feed(text), blending(limits=limits).feed(text)
    assert seconds(blended) < 0.8 * seconds(plain)
    assert shaking(parabolas(blended.planner)) < 0.6 * shaking(parabolas(plain.planner))


@pytest.mark.parametrize(("side", "is_rounded"), [(1.2, False), (6, True)])
def test_a_zigzag_keeps_its_corners_if_its_moves_are_over_within_a_swing(side, is_rounded):
    rig = blending(limits=Limits(500, 12000)).feed("G91\n" + f"G1 X{side} F9000\nG1 Y{side}\n" * 5)
    assert any(map(is_curved, parabolas(rig.planner))) == is_rounded


def test_a_tiny_jog_does_not_slow_a_line():
    jogged = "G1 X20 F6000\nG1 Y0.03\nG1 X40"
    assert seconds(blending().feed(jogged)) == approx(0.4 + 1 / 30, rel=1e-4)
    assert seconds(Rig().feed(jogged)) > 0.45


def test_a_fine_curve_that_is_already_at_top_speed_is_hardly_changed():
    phases = parabolas(blending().feed(f"G1 F1200\n{circle(3, 100)}").planner)
    assert min(math.dist(point[:2], (3, 0)) for point in samples(phases)) > 3 - 0.01


def test_marks_within_a_run_of_tiny_moves_are_reached_where_they_are():
    rig = blending().feed("G1 F6000")
    for number in range(1, 101):
        rig.feed(f"G1 X{number / 10} Y{number % 2 / 1000}").planner.mark()
    assert len(parabolas(rig.planner)) < 50
    places = [rig.planner.motion_at(time)[0][0] for _, time in rig.planner.reached_marks()]
    assert places == approx([number / 10 for number in range(1, 101)], abs=1e-4)


def test_joined_moves_keep_their_changes_of_flow():
    flows = [0.03] * 11 + [0.09] * 10 + [0.03] * 11
    text = "".join(f"G1 X0.2 E{flow * 0.2:.4f}\n" for flow in flows)
    for x, _, _, e in samples(parabolas(blending().feed(f"G91\n{text}").planner)):
        assert e == approx(0.03 * x + 0.06 * min(max(x - 2.2, 0), 2), abs=0.09 * 0.05)


def test_a_printed_line_starts_and_ends_where_the_file_says():
    rig = blending().feed("G1 X20 F6000\nG1 Y20 E1\nG1 X0\nG1 Y0 E0.5")
    assert not any(map(is_curved, parabolas(rig.planner)))


@pytest.mark.parametrize("hop", [0.04, 0.4])
def test_a_hop_overlaps_its_travel_only_near_the_top(hop):
    text = f"G1 Z{hop} F12000\nG1 X30\nG1 Z0"
    rig, overlap = blending().feed(text), min(0.05, hop / 2)
    crossing = [z for x, _, z, _ in samples(parabolas(rig.planner)) if 1e-9 < x < 30 - 1e-9]
    assert hop - overlap <= min(crossing) < hop - overlap / 2
    # Z takes this long over its last stretch, of which the plain plan's corner spares a little.
    assert seconds(Rig().feed(text)) - seconds(rig) > 0.5 * 2 * math.sqrt(2 * overlap / 400)


def test_moves_in_machine_coordinates_and_those_of_homing_keep_their_corners():
    rig = blending()
    rig.planner.move((0, -20, 0, 0), 100)
    rig.planner.move((20, -20, 0, 0), 100)
    with rig.planner._unblended():
        rig.planner._blending_tolerance = 0.1
        rig.feed("G1 Y0 F6000\nG1 X0")
    assert not any(map(is_curved, parabolas(rig.planner)))
    assert any(map(is_curved, parabolas(rig.feed(SQUARE).planner)))


def test_a_mark_at_a_corner_is_reached_in_the_middle_of_its_curve():
    rig = blending().feed("G1 X50 F6000")
    mark = rig.planner.mark()
    [curve] = filter(is_curved, parabolas(rig.feed("G1 Y50").planner))
    assert rig.planner.reached_marks() == [(mark, approx(curve.time + curve.duration / 2))]


def test_a_refused_line_and_an_abort_leave_nothing_behind():
    rig = blending().feed(SQUARE * 3)
    rig.planner.abort()
    rig.planner.set_position(ORIGIN)
    start = rig.planner.planned_time
    rig.feed("G1 X20 F6000\nG1 Y20")
    with pytest.raises(OutOfRange):
        rig.feed("G2 I150")
    rig.feed("G1 X0\nG1 Y0")
    found = [phase.duration for phase in parabolas(rig.planner) if phase.time >= start]
    assert found == approx([phase.duration for phase in parabolas(blending().feed(SQUARE).planner)])


def test_turning_it_on_in_a_print_keeps_the_marks_and_the_time():
    rig = Rig().feed(SQUARE)
    mark = rig.planner.mark()
    rig.planner._blending_tolerance = 0.05
    assert seconds(rig.feed(SQUARE)) == approx(
        seconds(Rig().feed(SQUARE)) + seconds(blending().feed(SQUARE))
    )
    assert [number for number, _ in rig.planner.reached_marks()] == [mark]
    assert rig.finish().positions() == [0, 0, 0, 0]


@pytest.mark.parametrize("kind", DRIVES)
def test_each_motor_steps_along_the_shaped_curves(kind):
    rig, shaper = blending(0.3, kind), Shaper("mzv", 50)
    rig.planner.set_shapers(shaper, shaper)
    rig.planner.set_pressure_advance(rig.steppers[3], 0.04, 0.04)
    phases = parabolas(follow(rig, model.random_path(Random(3), 25, 12)))
    assert any(map(is_curved, phases))
    rig.finish()

    class Curved(model.Path):
        def axis(self, axis, time, advanced=False):
            phase = phases[max(0, model.bisect_right(self.starts, time) - 1)]
            t = min(max(time - phase.time, 0), phase.duration)
            middle = phase.velocity_at(phase.duration / 2)
            prints = advanced and 0 < t < phase.duration and middle[3] > 0 and any(middle[:2])
            return phase.at(t)[axis] + prints * 0.04 * phase.velocity_at(t)[axis]

    path = Curved(phases, [shapers.impulses(each) for each in (shaper, shaper, None)], None, 0.04)
    for drive, motor, stepper in zip(rig.drives, rig.motors, rig.steppers, strict=True):
        count, origin = 0, path.motor(drive, -1)
        for number, (clock, sign) in enumerate(motor.steps()):
            count += sign
            if number % 7 == 0:
                steps = (path.motor(drive, rig.time_of(clock)) - origin) / stepper.step_distance
                assert steps == approx(count - sign / 2, abs=0.3)


def test_a_mesh_and_an_exclusion_are_followed():
    mesh = Mesh([[0, 0.3, -0.2], [0.4, 0, 0.2]], (0, 0), (20, 20))
    plans = []
    for rig in Rig(), blending():
        rig.planner.set_mesh(mesh)
        rig.feed(f"M83\n{SQUARE}G1 X20 Y20 E1")
        rig.planner.excluding = True
        rig.feed("G1 Y5 E1\nG1 Z0.4")
        rig.planner.excluding = False
        plans.append(parabolas(rig.feed("G1 X3 E1\nG1 Y19 E1").planner))
    check_path(plans[1], samples(plans[0]), 0.05)
    check_limits(plans[1], LIMITS)


@pytest.mark.parametrize("is_corexy", [False, True])
def test_the_limits_of_single_axes_hold_in_a_corner(is_corexy):
    rig, limits = blending(), AxisLimits()
    limits.velocities, limits.accels = [300, 300, 20], [2000, 500, 400]
    limits.is_corexy = is_corexy
    limits.attach(rig.planner._toolhead)
    phases = parabolas(follow(rig, model.random_path(Random(5), 400)))
    shares = [(abs(p.accel[0]) / 2000, abs(p.accel[1]) / 500) for p in phases if is_curved(p)]
    assert 0.99 < max(map(sum if is_corexy else max, shares)) <= 1 + 1e-6


def test_an_extra_axis_keeps_in_step_and_only_its_own_corners_stay_sharp():
    rig = blending()
    stepper = rig.planner.add_stepper(StepperSettings(0, 4, 0.01))
    add_axis(rig.planner, stepper, AxisSettings("A", -99, 99, 100, 1000, 0, 1), 0)
    phases = parabolas(rig.feed(f"{SQUARE}G1 X20 A10\nG1 Y20\nG1 X0").planner)
    assert sum(map(is_curved, phases)) == 4
    axis = rig.planner._extra_axes["A"].trajectory
    ridden = [phase for phase in phases if phase.time >= axis.phases(0, math.inf)[0].time][:3]
    for phase in ridden:
        assert axis.motion_at(phase.time)[0][0] == approx(phase.position[0] / 2, abs=1e-9)
    assert axis.motion_at(math.inf)[0][0] == approx(10)


@pytest.mark.parametrize("radius", [0.5, 3, 30])
def test_the_queue_stays_short_on_an_endless_curve(radius):
    rig = blending(timing_only=True)
    rig.gcode.arc_resolution = 0.2
    for _ in range(60):
        rig.feed(f"G2 I{radius} F12000")
        assert 0 < rig.planner.queued_moves < 600


@pytest.mark.parametrize("tolerance", [-0.01, 1.01, math.nan])
def test_an_impossible_tolerance_is_refused(tolerance):
    with pytest.raises(ValueError, match="tolerance"):
        blending(tolerance)
