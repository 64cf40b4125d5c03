"""What any blended plan must keep to, judged by its polynomials and the path asked for."""

import cmath
import math
from itertools import pairwise
from typing import NamedTuple

from planning_rig import BOX, EXTRUDER
from pytest import approx

ORIGIN = (0.0, 0.0, 0.0, 0.0)


class Parabola(NamedTuple):
    time: float
    duration: float
    position: tuple
    velocity: tuple
    accel: tuple

    def at(self, t):
        terms = zip(self.position, self.velocity, self.accel, strict=True)
        return tuple(p + v * t + a * t * t / 2 for p, v, a in terms)

    def velocity_at(self, t):
        return tuple(v + a * t for v, a in zip(self.velocity, self.accel, strict=True))

    @property
    def exit(self):
        return self.velocity_at(self.duration)


def parabolas(planner):
    planner.flush()
    return [Parabola(*each) for each in planner._trajectory._polynomials(0, math.inf)]


def size(vector):
    return math.hypot(*vector[:3])


def dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def samples(phases):
    """Points along the plan, whose chords are within 0.0001 mm of it."""
    points = [phases[0].position]
    for phase in phases:
        count = 1
        if is_curved(phase) or dot(phase.velocity, phase.exit) < 0:
            count += int(phase.duration * math.sqrt(size(phase.accel) / 8e-4))
        points += [phase.at(phase.duration * (n + 1) / count) for n in range(count)]
    return points


def is_curved(phase):
    along = dot(phase.velocity, phase.accel)
    return abs(along) < size(phase.velocity) * size(phase.accel) * (1 - 1e-12)


def distance(point, start, end):
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    u, v, w = point[0] - start[0], point[1] - start[1], point[2] - start[2]
    share = min(1, max(0, (u * x + v * y + w * z) / (x * x + y * y + z * z or 1)))
    return math.hypot(u - share * x, v - share * y, w - share * z)


def follows(points, line, room):
    """Whether each point, in order, is within `room` of the line."""
    at = 1
    for point in points:
        while distance(point, line[at - 1], line[at]) > room:
            if (at := at + 1) == len(line):
                return False
    return True


def check_path(phases, points, tolerance):
    plan, room = samples(phases), tolerance + 1.1e-4
    assert follows(plan, points, room), "it leaves the path"
    assert follows(points, plan, room), "it misses a corner"
    assert plan[-1] == approx(points[-1], abs=1e-7)
    for before, after in pairwise(phases):
        assert math.dist(before.at(before.duration), after.position) < 1e-7


def check_limits(phases, limits, top_speed=math.inf):
    for phase in phases:
        assert size(phase.accel) <= limits.max_accel * (1 + 1e-6)
        assert abs(phase.accel[2]) <= BOX.max_z_accel * (1 + 1e-6)
        for velocity in phase.velocity, phase.exit:  # a parabola is fastest at one of its ends
            assert size(velocity) <= min(top_speed, limits.max_velocity) + 1e-6
            assert abs(velocity[2]) <= BOX.max_z_velocity + 1e-6
    assert size(phases[0].velocity) == 0 and size(phases[-1].exit) < 1e-5
    for before, after in pairwise(phases):
        check_junction(before.exit, after.velocity, limits)


def check_junction(old, new, limits):
    """Velocity jumps only at a sharp corner, and by no more than it may without blending."""
    assert size(old) == approx(size(new), abs=1e-4)
    assert abs(new[3] - old[3]) <= EXTRUDER.instantaneous_corner_velocity + 1e-4
    if math.dist(old[:3], new[:3]) > 0.01:
        cos_half = size([a + b for a, b in zip(old, new, strict=True)]) / 2 / size(new)
        most2 = limits.square_corner_velocity**2 * (math.sqrt(2) - 1) * cos_half
        assert size(new) ** 2 * (1 - cos_half) <= most2 * 1.001 + 1e-6


def shaking(phases):
    """How hard X and Y drive a resonance at 30 to 50 Hz: the size of their velocities' spectrum."""

    def spectrum(axis, s):
        return sum(
            sign * cmath.exp(s * (p.time + t)) * (p.velocity_at(t)[axis] - p.accel[axis] / s) / s
            for p in phases
            for t, sign in ((0, -1), (p.duration, 1))
        )

    rates = [1j * math.tau * hertz for hertz in range(30, 51, 2)]
    return math.hypot(*(abs(spectrum(axis, s)) for axis in (0, 1) for s in rates))
