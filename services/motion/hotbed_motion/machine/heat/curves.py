"""From volts or ohms to degrees, for platinum sensors, thermocouple amplifiers and tables."""

from bisect import bisect
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from math import exp, sqrt
from typing import NamedTuple

# IEC 60751: R / R0 = 1 + A t + B t². Its further term, below 0 °C, is under 0.1 °C down to -60 °C.
PLATINUM_A, PLATINUM_B = 3.9083e-3, -5.775e-7
# The ITS-90 reference functions (NIST Monograph 175), in millivolts, from 0 °C up.
# fmt: off
TYPE_J = (
    0.0, 5.03811878150e-2, 3.04758369300e-5, -8.56810657200e-8, 1.32281952950e-10,
    -1.70529583370e-13, 2.09480906970e-16, -1.25383953360e-19, 1.56317256970e-23,
)
TYPE_K = (
    -1.76004136860e-2, 3.89212049750e-2, 1.85587700320e-5, -9.94575928740e-8, 3.18409457190e-10,
    -5.60728448890e-13, 5.60750590590e-16, -3.20207200030e-19, 9.71511471520e-23,
    -1.21047212750e-26,
)
# fmt: on
AMPLIFIER_CELSIUS = range(0, 761, 10)


class Table:
    """Straight lines between points of a reading and its temperature, and on past the ends."""

    def __init__(self, points: Iterable[tuple[float, float]]) -> None:
        self._points = sorted(points)
        steps = [(b[0] - a[0]) * (b[1] - a[1]) for a, b in pairwise(self._points)]
        if not steps:
            raise ValueError("needs at least two points")
        if min(steps) <= 0 <= max(steps):
            raise ValueError("its readings must only rise, or only fall, with the temperature")

    def celsius(self, reading: float) -> float:
        above = bisect(self._points, (reading,), lo=1, hi=len(self._points) - 1)
        (x0, y0), (x1, y1) = self._points[above - 1 : above + 1]
        return y0 + (reading - x0) * (y1 - y0) / (x1 - x0)


def platinum_ratio(celsius: float) -> float:
    """The resistance, as a multiple of that at 0 °C."""
    return 1 + PLATINUM_A * celsius + PLATINUM_B * celsius**2


def platinum_celsius(ratio: float) -> float:
    # Past the parabola's top lies an open circuit, which must read as very hot.
    root = sqrt(max(PLATINUM_A**2 + 4 * PLATINUM_B * (ratio - 1), 0.0))
    return (root - PLATINUM_A) / (2 * PLATINUM_B)


def pt1000_celsius(ohms: float) -> float:
    return platinum_celsius(ohms / 1000)


def ina826_celsius(volts: float) -> float:
    """The usual board: a PT100 under 4.4 kΩ at 5 V, amplified ten times."""
    share = min(volts / 10 / 5, 0.5)
    return platinum_celsius(4400 * share / (1 - share) / 100)


def _polynomial(coefficients: Sequence[float], x: float) -> float:
    return sum(coefficient * x**power for power, coefficient in enumerate(coefficients))


def type_j_millivolts(celsius: float) -> float:
    return _polynomial(TYPE_J, celsius)


def type_k_millivolts(celsius: float) -> float:
    return _polynomial(TYPE_K, celsius) + 0.1185976 * exp(-1.183432e-4 * (celsius - 126.9686) ** 2)


class Amplifier(NamedTuple):
    thermocouple: Callable[[float], float]
    gain: float
    millivolts_at_zero: float

    def table(self) -> Table:
        return Table(
            ((self.thermocouple(celsius) * self.gain + self.millivolts_at_zero) / 1000, celsius)
            for celsius in AMPLIFIER_CELSIUS
        )


# From Analog Devices' data sheets.
AMPLIFIERS = {
    "AD595": Amplifier(type_k_millivolts, 247.3, 2.7),
    "AD597": Amplifier(type_k_millivolts, 245.46, 0.0),
    "AD8494": Amplifier(type_j_millivolts, 96.7, 2.0),
    "AD8495": Amplifier(type_k_millivolts, 122.4, 3.0),
    "AD8496": Amplifier(type_j_millivolts, 90.35, 27.0),
    "AD8497": Amplifier(type_k_millivolts, 122.4, 3.0),
}
