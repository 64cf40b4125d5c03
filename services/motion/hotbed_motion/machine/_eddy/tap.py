"""Finds where the nozzle left the bed, from the bend in the coil's frequency as it was lifted.

While the nozzle is pressed on the bed, the frame gives way and the frequency hardly changes. Once
it is free, the frequency falls along the coil's usual curve.
"""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from hotbed_motion.machine.bed.fitting import solve

LEAST_LIFT_MM = 0.35
LEAST_PRESS_MM, MOST_PRESS_MM = 0.03, 0.25
GRID = 16
RESOLUTION_MM = 5e-5
Trace = Sequence[tuple[float, float]]  # (Z, Hz)


class _Tap(NamedTuple):
    """Slopes are in Hz/mm, and hold at the point of contact."""

    z: float
    hz: float
    pressed_slope: float
    free_slope: float
    curvature: float
    pressed_mm: float

    @property
    def bend(self) -> float:
        return self.pressed_slope - self.free_slope

    def flaw(self, threshold: float) -> str | None:
        if self.bend < threshold:
            return f"the slope changes by {self.bend:.0f} Hz/mm, less than the threshold"
        if self.free_slope >= 0:
            return "the frequency does not fall as the nozzle rises"
        if not LEAST_PRESS_MM <= self.pressed_mm <= MOST_PRESS_MM:
            return (
                f"the nozzle seems to have pressed in by {self.pressed_mm:.3f} mm, and not by"
                f" {LEAST_PRESS_MM} to {MOST_PRESS_MM} mm"
            )
        return None

    def describe(self) -> str:
        return (
            f"Last tap: z={self.z:.6f} f={self.hz:.3f} s={self.free_slope:.3f}"
            f" q={self.curvature:.3f} depress_dist={self.pressed_mm:.6f}"
            f" depress_slope={self.pressed_slope:.3f} contact_slope_delta={self.bend:.3f}"
        )


def _fit_tap(trace: Trace) -> _Tap:
    """Try a grid of heights for the contact, then close in on the best."""
    low, high = min(z for z, _ in trace), max(z for z, _ in trace)
    step = (high - low) / GRID
    best = min(_fit_at(trace, low + n * step, low) for n in range(GRID))
    while (step := step / 2) > RESOLUTION_MM:
        z = best[1].z
        best = min(best, _fit_at(trace, max(z - step, low), low), _fit_at(trace, z + step, low))
    return best[1]


def _fit_at(trace: Trace, contact: float, lowest: float) -> tuple[float, _Tap]:
    """A line below `contact` and a parabola above it, with the sum of their squared errors."""
    mean = fmean(hz for _, hz in trace)
    wanted = [hz - mean for _, hz in trace]
    sides = [(min(z - contact, 0.0), max(z - contact, 0.0)) for z, _ in trace]
    rows = [(1.0, below, above, above**2) for below, above in sides]
    hz, pressed, free, curvature = solve(rows, wanted)
    if curvature < 0:  # a coil's curve never bends this way
        (hz, pressed, free), curvature = solve([row[:3] for row in rows], wanted), 0.0
    error = math.fsum(
        (hz + pressed * below + (free + curvature * above) * above - value) ** 2
        for (below, above), value in zip(sides, wanted, strict=True)
    )
    return error, _Tap(contact, mean + hz, pressed, free, curvature, contact - lowest)
