"""How a coil's frequency changes with its temperature. The laws and figures are the makers'."""

import math
from collections.abc import Sequence
from statistics import linear_regression
from typing import NamedTuple, Protocol, Self

from hotbed_motion.driver import CommandError
from hotbed_motion.machine.bed.fitting import solve

_ROUNDS = 4  # each gains some three digits
_VERTEX_RANGE_C = 0.0, 120.0


class Drift(Protocol):
    def moved(self, hz: float, celsius: float, to_celsius: float) -> float:
        """The frequency that the coil would have at another temperature, at the same height."""


class EarlyBeaconDrift(NamedTuple):
    """A share per degree, which is a quadratic in the hertz above those of free air."""

    free_hz: float
    free_celsius: float
    terms: tuple[float, float, float]

    def moved(self, hz: float, celsius: float, to_celsius: float) -> float:
        if to_celsius >= celsius:
            return hz * self._growth(hz, celsius, to_celsius)
        cold_hz = hz  # the law is stated for warming, so find what warms up to `hz`
        for _ in range(_ROUNDS):
            cold_hz = hz / self._growth(cold_hz, to_celsius, celsius)
        return cold_hz

    def _growth(self, hz: float, cold: float, warm: float) -> float:
        pull = hz - self.free_hz * (1 + self.terms[0] * (cold - self.free_celsius))
        return 1 + _quadratic(self.terms, pull) * (warm - cold)


class BeaconDrift(NamedTuple):
    """A share per degree, which is a quadratic in the share by which the bed raises the hertz."""

    free_hz: float
    free_celsius: float
    grade: float  # of this coil, from the factory. Its terms are straight lines in it

    def moved(self, hz: float, celsius: float, to_celsius: float) -> float:
        terms = (
            6.142916519e-06 - 1.314544433e-05 * self.grade,
            -8.211578278e-04 + 1.847891678e-04 * self.grade,
            2.631779245e-03 - 6.829761204e-04 * self.grade,
        )
        share = 0.0
        for _ in range(_ROUNDS):  # the pull counts as it would be at the factory's temperature
            at_factory = hz * (1 + share * (self.free_celsius - celsius))
            share = _quadratic(terms, at_factory / self.free_hz - 1)
        return hz * (1 + share * (to_celsius - celsius))


class CartographerDrift(NamedTuple):
    """At one height, the frequency is a parabola aT² + bT + c in the temperature.

    `a` and `b` are straight lines in the parabola's lowest frequency, counted from free air.
    """

    free_hz: float
    a_slope: float
    a_base: float
    b_slope: float
    b_base: float

    @classmethod
    def fit(cls, free_hz: float, runs: Sequence[Sequence[tuple[float, float]]]) -> Self:
        """To pairs of temperature and hertz, in a run for each of several heights."""
        lowest, a, b = zip(*map(_parabola, runs), strict=True)
        if min(a) <= 0 or len(set(lowest)) < 2:
            raise CommandError("The coil's drift does not have the shape that a model can hold")
        pulls = [hz - free_hz for hz in lowest]
        return cls(free_hz, *linear_regression(pulls, a), *linear_regression(pulls, b))

    def moved(self, hz: float, celsius: float, to_celsius: float) -> float:
        # With x for the lowest frequency: 4a(x - pull) + (2aT + b)² = 0, a quadratic in x.
        pull = hz - self.free_hz
        p, q = 2 * celsius * self.a_slope + self.b_slope, 2 * celsius * self.a_base + self.b_base
        square = p * p + 4 * self.a_slope
        half_linear = p * q + 2 * (self.a_base - self.a_slope * pull)
        discriminant = half_linear**2 - square * (q * q - 4 * self.a_base * pull)
        x = (
            (math.sqrt(discriminant) - half_linear) / square
            if square and discriminant >= 0
            else pull
        )
        a, b = self.a_slope * x + self.a_base, self.b_slope * x + self.b_base
        return hz + (to_celsius - celsius) * (a * (to_celsius + celsius) + b)


def _parabola(run: Sequence[tuple[float, float]]) -> tuple[float, float, float]:
    """Its lowest frequency, a and b. A vertex that lies far off is too uncertain, and is held."""
    hertz = [hz - run[0][1] for _, hz in run]
    _, b, a = solve([(1, celsius, celsius**2) for celsius, _ in run], hertz)
    coldest, hottest = _VERTEX_RANGE_C
    falling_end = hottest if hertz[-1] < 0 else coldest
    vertex = min(max(-b / (2 * a), coldest), hottest) if a > 0 else falling_end
    a, lowest = linear_regression([(celsius - vertex) ** 2 for celsius, _ in run], hertz)
    return run[0][1] + lowest, a, -2 * a * vertex


def _quadratic(terms: tuple[float, float, float], x: float) -> float:
    return terms[0] + x * (terms[1] + x * terms[2])
