"""A plain, slow model of the planner, from the definitions; and random paths to try it on."""

import math
from bisect import bisect_right
from itertools import pairwise
from types import SimpleNamespace

from hypothesis import strategies as st
from planning_rig import BOX, EXTRUDER

from hotbed_kernel.planning.settings import Limits, Tower

limits = st.builds(
    Limits,
    st.floats(20, 500),
    st.floats(300, 30000),
    st.sampled_from([0, 0.3, 0.5, 0.9]),
    st.sampled_from([0, 1, 5, 20]),
)


def random_path(random, count, reach=12):
    """(target, speed) pairs, as slicers mix them: curves, corners, hops and retractions."""
    x = y = z = e = heading = 0.0
    path, speed, flow = [], 100, 0.03
    while len(path) < count:
        kind = random.random()
        if kind < 0.06:
            e += random.choice([-0.8, 0.8])
        elif kind < 0.12:
            z = 0.4 - z
        else:
            heading += random.choice([0, 0.01, 0.1, -0.3, math.pi / 2, math.pi, random.random()])
            if math.hypot(x, y) > 40:
                heading = math.atan2(-y, -x)
            length = reach * random.choice([0.002, 0.03, 0.2, 1]) * random.uniform(0.5, 1)
            x, y = x + length * math.cos(heading), y + length * math.sin(heading)
            z += 0.02 * length * (kind > 0.95)
            if random.random() < 0.3:
                speed, flow = random.uniform(10, 400), random.choice([0, 0.03, 0.09, -0.05])
            e += flow * length
        path.append(((x, y, z, e), speed))
    return path


def fine_path(random, count):
    """Curves of tiny moves, with coordinates rounded as in a file, and now and then a jog."""
    x = y = z = e = heading = 0.0
    path = []
    while len(path) < count:
        length, radius = random.choice([0.02, 0.1, 0.4]), random.choice([0.5, -2, 8, -100])
        speed, flow = random.choice([30, 100, 300]), random.choice([0, 0.03, 0.04])
        slope = random.choice([0, 0, 0.02, -0.02, 0.5])
        heading += random.choice([0, 0, 1, 3])
        for _ in range(random.randrange(1, 30)):
            heading += length / radius
            step = length * random.choices([1, 0.1, -0.1, 10], [20, 1, 1, 1])[0]
            x, y = x + step * math.cos(heading), y + step * math.sin(heading)
            z, e = max(0, z + slope * step), e + flow * abs(step) * random.uniform(0.98, 1.02)
            path.append(((round(x, 3), round(y, 3), round(z, 3), e), speed))
    return path


def describe(start, target, speed, limits):
    delta = [b - a for a, b in zip(start, target, strict=True)]
    length = math.hypot(*delta[:3])
    move = SimpleNamespace(travels=length > 0, length=length or abs(delta[3]))
    move.direction = [d / move.length for d in delta]
    caps = [(speed, math.inf)]
    if move.travels:
        caps.append((limits.max_velocity, limits.max_accel))
    if share := abs(move.direction[2]):
        caps.append((BOX.max_z_velocity / share, BOX.max_z_accel / share))
    if delta[3] < 0 or (delta[3] and not any(delta[:2])):
        share = abs(move.direction[3])
        caps.append(
            (EXTRUDER.max_extrude_only_velocity / share, EXTRUDER.max_extrude_only_accel / share)
        )
    move.top, move.accel = map(min, zip(*caps, strict=True))
    move.gentle = min(move.accel, limits.max_accel * (1 - limits.minimum_cruise_ratio))
    return move


def corner_speed(before, after, limits):
    if not (before.travels and after.travels):
        return 0
    speeds = [before.top, after.top]
    if change := abs(after.direction[3] - before.direction[3]):
        speeds.append(EXTRUDER.instantaneous_corner_velocity / change)
    a, b = before.direction[:3], after.direction[:3]
    half_turn = math.atan2(math.dist(a, b), math.dist(a, [-value for value in b]))
    if half_turn > 1e-6:
        # A circle that touches both moves is radius * (1 / cos - 1) away from their corner.
        straying = limits.square_corner_velocity**2 / limits.max_accel * (math.sqrt(2) - 1)
        for move in before, after:
            radius = min(
                straying / (1 / math.cos(half_turn) - 1), move.length / 2 / math.tan(half_turn)
            )
            speeds.append(math.sqrt(move.accel * radius))
    return min(speeds)


def fastest(caps, gains):
    """The greatest squared speeds under the caps that change by no more than the gains."""
    speeds = list(caps)
    for n, gain in enumerate(gains):
        speeds[n + 1] = min(speeds[n + 1], speeds[n] + gain)
    for n, gain in reversed(list(enumerate(gains))):
        speeds[n] = min(speeds[n], speeds[n + 1] + gain)
    return speeds


def plan(path, limits):
    """The moves of a whole path, with `entry`, `cruise` and `exit` speeds and `seconds`."""
    starts = [(0, 0, 0, 0), *(target for target, _ in path)]
    moves = [describe(start, *step, limits) for start, step in zip(starts, path, strict=False)]
    caps = [0, *(corner_speed(*pair, limits) ** 2 for pair in pairwise(moves)), 0]
    gains = [2 * move.length * move.gentle for move in moves]
    real = fastest(caps, [2 * move.length * move.accel for move in moves])
    gentle = fastest(caps, gains)
    hills = [[]]
    for n in range(len(moves)):
        climbed = n and gentle[n] == gentle[n - 1] + gains[n - 1]
        only_falls = gentle[n] == gentle[n + 1] + gains[n]
        if not (climbed or only_falls):
            hills.append([])
        hills[-1].append(n)
    for hill in filter(None, hills):
        hilltop = max((gentle[n] + gentle[n + 1] + gains[n]) / 2 for n in hill)
        for n in hill:
            move = moves[n]
            peak = (real[n] + real[n + 1]) / 2 + move.length * move.accel
            if gentle[n] == gentle[n + 1] + gains[n]:
                peak = real[n]  # On the way down a hill, no move speeds up again.
                hilltop = min(hilltop, moves[n - 1].cruise ** 2)
            move.cruise = math.sqrt(min(peak, move.top**2, hilltop))
            move.entry, move.exit = (min(math.sqrt(real[k]), move.cruise) for k in (n, n + 1))
            lost = ((move.cruise - move.entry) ** 2 + (move.cruise - move.exit) ** 2) / 2
            move.seconds = (move.length + lost / move.accel) / move.cruise
    return moves


class Path:
    """Where motors should be at any time, given the toolhead's phases."""

    def __init__(self, phases, impulses, advance=lambda time: 0, smooth_time=0):
        self.phases, self.impulses = phases, impulses
        self.advance, self.smooth_time = advance, smooth_time
        self.starts = [phase.time for phase in phases]
        self.edges = sorted({*self.starts, *(phase.time + phase.duration for phase in phases)})

    def axis(self, axis, time, advanced=False):
        phase = self.phases[max(0, bisect_right(self.starts, time) - 1)]
        t = min(max(time - phase.time, 0), phase.duration)
        distance = phase.velocity * t + phase.accel * t * t / 2
        prints = phase.direction[3] > 0 and any(phase.direction[:2])
        if advanced and prints and 0 < t < phase.duration:
            distance += self.advance(phase.time) * (phase.velocity + phase.accel * t)
        return phase.position[axis] + phase.direction[axis] * distance

    def filament(self, time):
        half = self.smooth_time / 2
        if not half:
            return self.axis(3, time)
        inside = self.edges[
            bisect_right(self.edges, time - half) : bisect_right(self.edges, time + half)
        ]
        total = 0
        for a, b in pairwise(sorted([time - half, time, time + half, *inside])):
            for node in (-1, 1):  # Gauss's two points are exact for a cubic.
                t = (a + b) / 2 + node * (b - a) / math.sqrt(12)
                total += self.axis(3, t, True) * (half - abs(t - time)) * (b - a) / 2
        return total / half**2

    def motor(self, drive, time):
        if len(drive) == 1:
            return self.filament(time)
        x, y, z = (
            sum(weight * self.axis(axis, time - delay) for weight, delay in impulses)
            for axis, impulses in enumerate(self.impulses)
        )
        if isinstance(drive, Tower):
            return z + math.sqrt(drive.arm_length**2 - (x - drive.x) ** 2 - (y - drive.y) ** 2)
        return drive.x * x + drive.y * y + drive.z * z
