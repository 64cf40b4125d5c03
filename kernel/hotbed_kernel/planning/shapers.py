"""Input shapers: each replaces a motion by a weighted sum of delayed copies of it."""

import math

from hotbed_kernel.planning._sums import plain_sum
from hotbed_kernel.planning.settings import Shaper

MAX_DAMPING = {"zv": 0.99, "mzv": 0.99, "zvd": 0.99, "ei": 0.4, "2hump_ei": 0.3, "3hump_ei": 0.2}
MAX_DURATION_S = 1.0
_LONGEST_NAME = 80

# Without damping: the spacing in periods, and the weights.
_EVENLY_SPACED = {
    "zv": (0.5, (1, 1)),
    "zvd": (0.5, (1, 2, 1)),
    "mzv": (0.375, (1, math.sqrt(2), 1)),
}

# The extra-insensitive shapers have no closed form with damping. These are the customary curve
# fits for 5 % of vibration, with the numbers that Klipper uses, so a tuned frequency carries over.
# Each impulse has its weight, then its time in periods, as polynomials in the damping ratio.
_FITTED = {
    "ei": (
        ((0.2621605, 0.861744, 0.654648), (0,)),
        ((0.4756125, -0.100003, -1.261411), (0.4999, 0.044525575, -0.0585255, 0.930273)),
        ((0.262227, -0.761741, 0.606763), (1,)),
    ),
    "2hump_ei": (
        ((0.16054, 0.76699, 2.2656, -1.2275), (0,)),
        ((0.33911, 0.45081, -2.5808, 1.7365), (0.4989, 0.1627, -0.54262, 6.1618)),
        ((0.34089, -0.61533, -0.68765, 0.42261), (0.99748, 0.18382, -1.5827, 8.1712)),
        ((0.15997, -0.60246, 1.0028, -0.93145), (1.4992, -0.09297, -0.28338, 1.8571)),
    ),
    "3hump_ei": (
        ((0.11275, 0.76632, 3.2916, -1.4438), (0,)),
        ((0.23698, 0.61164, -2.5785, 4.8522), (0.49974, 0.23834, 0.44559, 12.472)),
        ((0.30008, -0.19062, -2.1456, 0.13744), (0.99849, 0.29808, -2.3646, 23.399)),
        ((0.23775, -0.73297, 0.46885, -2.0865), (1.4987, 0.10306, -2.0139, 17.032)),
        ((0.11244, -0.45439, 0.96382, -1.46), (1.9996, -0.28231, 0.61536, 5.4045)),
    ),
}


def impulses(shaper: Shaper | None) -> list[tuple[float, float]]:
    """The (weight, delay) pairs. Weights add up to 1, and the weighted mean delay is 0."""
    if shaper is None:
        return [(1.0, 0.0)]
    text, frequency, damping = shaper
    kind, arguments = _split(text)
    if not 0 <= damping <= MAX_DAMPING[kind]:
        raise ValueError(f"the damping ratio of {kind} goes from 0 to {MAX_DAMPING[kind]}")
    if arguments:
        from hotbed_kernel.planning._shaper_families import in_periods

        weights, periods = zip(*in_periods(kind, arguments, damping), strict=True)
    else:
        weights, periods = zip(*_in_periods(kind, damping), strict=True)
    if frequency == 0:
        return impulses(None)
    if not periods[-1] <= MAX_DURATION_S * frequency < math.inf:
        raise ValueError(f"this shaper needs {periods[-1] / MAX_DURATION_S:.2f} Hz or more")
    total = plain_sum(weights)
    pairs = list(zip(weights, periods, strict=True))
    mean = plain_sum(weight * period for weight, period in pairs) / total
    return [(weight / total, (period - mean) / frequency) for weight, period in pairs]


def _split(text: str) -> tuple[str, str]:
    """The family of `mzv` or `mzv(n=4)`, and what it has in brackets."""
    kind, bracket, rest = (part.strip() for part in text.partition("("))
    if kind not in MAX_DAMPING or (bracket and not rest.endswith(")")) or len(text) > _LONGEST_NAME:
        shown = text[:_LONGEST_NAME]
        raise ValueError(f"unknown shaper {shown!r}; there are: {', '.join(MAX_DAMPING)}")
    return kind, rest[:-1].strip()


def _in_periods(kind: str, damping: float) -> list[tuple[float, float]]:
    damped_period = 1 / math.sqrt(1 - damping**2)
    if kind in _EVENLY_SPACED:
        spacing, weights = _EVENLY_SPACED[kind]
        times = [n * spacing * damped_period for n in range(len(weights))]
        # A later impulse has less to cancel: the ringing has decayed.
        return [
            (weight * math.exp(-math.tau * damping * time), time)
            for weight, time in zip(weights, times, strict=True)
        ]
    period = damped_period if kind == "ei" else 1
    return [
        (_polynomial(weight, damping), period * _polynomial(time, damping))
        for weight, time in _FITTED[kind]
    ]


def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    return plain_sum(coefficient * x**power for power, coefficient in enumerate(coefficients))
