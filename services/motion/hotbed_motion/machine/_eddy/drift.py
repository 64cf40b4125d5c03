"""The option `drift_calibration`: the coil's frequency by its temperature, at a few heights."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

from hotbed_motion.machine.bed.fitting import solve

Parabola = tuple[float, float, float]  # a + b·x + c·x²


def _fit_parabola(points: Sequence[tuple[float, float]]) -> Parabola:
    # Around their means, since a frequency is large and its changes are small.
    x0, y0 = (fmean(axis) for axis in zip(*points, strict=True))
    rows = [(1.0, x - x0, (x - x0) ** 2) for x, _ in points]
    a, b, c = solve(rows, [y - y0 for _, y in points])
    return y0 + a - b * x0 + c * x0**2, b - 2 * c * x0, c


class _Drift:
    """`curves` begin nearest to the bed, and so with the highest frequency."""

    def __init__(self, curves: Sequence[Parabola]) -> None:
        self.curves = curves
        self._least_hz = min(self._at(celsius)[-1] for celsius in range(121))

    def text(self) -> str:
        return "".join(f"\n{a:f}, {b:f}, {c:f}" for a, b, c in self.curves)

    def crossing(self, coldest: float, hottest: float) -> int | None:
        """The first temperature at which two heights can't be told apart."""
        for celsius in range(int(coldest), int(hottest) + 1):
            if any(near <= far for near, far in pairwise(self._at(celsius))):
                return celsius
        return None

    def carried(self, hz: float, celsius: float, other_celsius: float) -> float:
        """What the coil would read at the same height, at another temperature."""
        here, there = self._at(celsius), self._at(other_celsius)
        n = next((n for n, curve_hz in enumerate(here) if hz >= curve_hz), None)
        if n is None or hz < self._least_hz:
            return hz  # further away than anything that was measured
        if n == 0:
            return hz + there[0] - here[0]
        share = (hz - here[n]) / (here[n - 1] - here[n])
        return there[n] + share * (there[n - 1] - there[n])

    def _at(self, celsius: float) -> list[float]:
        return [a + (b + c * celsius) * celsius for a, b, c in self.curves]
