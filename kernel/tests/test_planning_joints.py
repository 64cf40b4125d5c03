"""The general solver steps each joint where the machine's geometry puts it."""

import cmath
import math
from random import Random

import planning_model as model
import pytest
from planning_rig import LIMITS, Rig
from pytest import approx
from test_planning_steps import check_motor, run_in_batches

from hotbed_kernel.planning._joints import Cable, Carriage, Shoulder
from hotbed_kernel.planning._linkages import Deltesian, Polar, RotaryDelta, Winch
from hotbed_kernel.planning.errors import OutOfRange
from hotbed_kernel.planning.settings import Shaper
from hotbed_kernel.planning.shapers import impulses

ANCHORS = [(0, -900, -80), (800, 500, -80), (-800, 500, 600)]
BEARINGS = [math.radians(each) for each in (30, 150, 270)]
SHOULDERS = tuple(Shoulder(35, 410, bearing, 170, 320) for bearing in BEARINGS)
CARRIAGES = Carriage(-160, 260), Carriage(165, 262)
CABLES = [Cable(*anchor) for anchor in ANCHORS]
POLAR = Polar(200, (-5, 100), (20, 400), 0)
POLAR_DRIVES = POLAR.bed, POLAR.arm, POLAR.lift


def arm_angle(bearing, point):
    """By bisection: the angle at which the elbow is a lower arm's length from the point."""
    low, high = -math.pi / 2, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        out = cmath.rect(35 + 170 * math.cos(angle), bearing)
        is_slack = math.dist((out.real, out.imag, 410 + 170 * math.sin(angle)), point) < 320
        low, high = (angle, high) if is_slack else (low, angle)
    return low


MACHINES = {  # the reach, the drives, a step, the middle of the path, and where the motors belong
    "polar": (
        (POLAR, POLAR_DRIVES, 0.001, 70),
        lambda p: (math.atan2(p[1], p[0]), math.hypot(*p[:2]), p[2]),
    ),
    "rotary_delta": (
        (RotaryDelta(SHOULDERS, 35, (250, 251, 249), -5, 50), SHOULDERS, 0.0002, 20),
        lambda p: [arm_angle(bearing, p) for bearing in BEARINGS],
    ),
    "deltesian": (
        (
            Deltesian(CARRIAGES, (200, 201), (-90, 90), (-90, 90), -5, (20, 400), 3),
            (*CARRIAGES, Deltesian.bed),
            0.0125,
            20,
        ),
        lambda p: (
            p[2] + math.sqrt(260**2 - (p[0] + 160) ** 2),
            p[2] + math.sqrt(262**2 - (p[0] - 165) ** 2),
            p[1],
        ),
    ),
    "winch": (
        (Winch(CABLES), CABLES, 0.0125, 20),
        lambda p: [math.dist(anchor, p) for anchor in ANCHORS],
    ),
}


def rig_at(reach, drives, step, x):
    rig = Rig("jointed", LIMITS, step, machine=(reach, drives))
    rig.planner.set_position((x, 0, 0, 0), "xyz")
    return rig


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", MACHINES)
def test_every_step_is_within_its_tolerance(kind, seed):
    random, (machine, geometry) = Random(seed), MACHINES[kind]
    rig, middle = rig_at(*machine), machine[-1]
    shapers = [Shaper("3hump_ei", random.uniform(30, 80)) if seed else None for _ in "xyz"]
    rig.planner.set_shapers(*shapers)
    moves = [((x + middle, *rest), speed) for (x, *rest), speed in model.random_path(random, 25)]
    run_in_batches(rig, moves, random, 0.3)

    class Jointed(model.Path):
        def motor(self, drive, time):
            point = [
                sum(weight * self.axis(axis, time - delay) for weight, delay in pairs)
                for axis, pairs in enumerate(self.impulses)
            ]
            return geometry(point)[rig.drives.index(drive)]

    path = Jointed(rig.phases(), [impulses(shaper) for shaper in shapers])
    for oid in range(3):
        check_motor(rig, oid, path, random, samples=25)
    end = moves[-1][0][:3]
    assert rig.planner.locate(dict(zip(rig.steppers, geometry(end), strict=False))) == approx(end)


def test_a_bed_that_goes_round_and_round_loses_no_step():
    rig = rig_at(POLAR, POLAR_DRIVES, math.tau / 3200, 50)
    for n in range(1, 5 * 20 + 1):
        spot = cmath.rect(50, math.tau * n / 5)
        rig.planner.move((spot.real, spot.imag, 0, 0), 200)
    assert rig.finish().positions()[:2] == [20 * 3200, 0]


@pytest.mark.parametrize("target", [(-10, 0), (-10, 0.0005)])
def test_a_move_through_the_centre_of_a_turning_bed_is_refused(target):
    rig = rig_at(POLAR, POLAR_DRIVES, 0.001, 50)
    with pytest.raises(OutOfRange, match="its own centre"):
        rig.planner.move((*target, 0, 0), 100)
