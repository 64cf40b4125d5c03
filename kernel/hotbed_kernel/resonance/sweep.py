"""The motion of a resonance test along one line, as plain moves for the planner.

Its acceleration is the sum of two square waves: a shake that rises in frequency, and a slow swing
that keeps belts and bearings rolling, as they are in a print.
"""

import math
from collections.abc import Iterator
from itertools import chain, cycle
from typing import NamedTuple

PINCH_S = 2e-5
_NEGLIGIBLE = 1e-9


class Sweep(NamedTuple):
    start_hz: float
    end_hz: float
    accel_per_hz: float
    hz_per_second: float
    swing_accel: float
    swing_period_s: float  # 0 for no swing

    @property
    def seconds(self) -> float:
        return (self.end_hz - self.start_hz) / self.hz_per_second

    @property
    def top_accel(self) -> float:
        return self.accel_per_hz * self.end_hz + (self.swing_accel if self.swing_period_s else 0)

    @property
    def top_speed(self) -> float:
        return (self.accel_per_hz + self.swing_accel * self.swing_period_s) / 4


class Stroke(NamedTuple):
    """A move, which the planner must make as fast as these limits let it."""

    offset_mm: float  # of its end, from where the test began
    speed: float
    accel: float
    hz: float


def strokes(sweep: Sweep) -> Iterator[Stroke]:
    """The last one ends at rest, at an offset of zero."""
    offset = velocity = 0.0
    for seconds, accel, hz in _accelerations(sweep):
        to_rest = -velocity / accel if accel else 0.0
        for part in (to_rest, seconds - to_rest) if 0 < to_rest < seconds else (seconds,):
            before, velocity = velocity, velocity + accel * part
            offset += (before + velocity) / 2 * part
            speed, limit = max(abs(before), abs(velocity)), abs(accel) or sweep.top_accel
            if speed * part < _NEGLIGIBLE:
                continue
            if _NEGLIGIBLE / PINCH_S < abs(velocity) < speed and part > 2 * PINCH_S:
                # The planner slows down only for a slower move, so end with a very short one.
                yield Stroke(offset - velocity * PINCH_S, speed, limit, hz)
                speed = abs(velocity)
            yield Stroke(offset, speed, limit, hz)
    if sweep.swing_period_s:
        braking = velocity * abs(velocity) / (2 * sweep.swing_accel)
        for end in (offset + braking, 0.0):
            yield Stroke(end, sweep.top_speed, sweep.swing_accel, sweep.end_hz)


def _accelerations(sweep: Sweep) -> Iterator[tuple[float, float, float]]:
    """Each span of constant acceleration: its seconds, the acceleration and the frequency."""
    swings = _swings(sweep.swing_accel, sweep.swing_period_s)
    swing_left, swing = next(swings)
    hz = sweep.start_hz
    while hz <= sweep.end_hz:
        for quarters, sign in ((1, 1), (2, -1), (1, 1)):  # out and back
            left = quarters / (4 * hz)
            while left:
                seconds = min(left, swing_left)
                yield seconds, swing + sign * sweep.accel_per_hz * hz, hz
                left, swing_left = left - seconds, swing_left - seconds
                if not swing_left:
                    swing_left, swing = next(swings)
        hz += sweep.hz_per_second / hz


def _swings(accel: float, period_s: float) -> Iterator[tuple[float, float]]:
    if not period_s:
        return iter([(math.inf, 0.0)])
    # The first swing is half as long as the rest, which centres them on the starting point.
    lead_s = period_s / math.sqrt(32)
    first = [(lead_s, accel), (lead_s + period_s / 4, -accel)]
    return chain(first, cycle([(period_s / 2, accel), (period_s / 2, -accel)]))
