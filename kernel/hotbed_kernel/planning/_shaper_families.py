"""Shapers with parameters, such as `ei(v_tol=0.02)` and `mzv(5, 0.6)`."""

import cmath
import math
import re

MAX_IMPULSES = 10
_PARAMETERS = {"mzv": ("n", "t", "tau"), "ei": ("v_tol",)}
_ARGUMENT = re.compile(r"\s*(?:(\w+)\s*=)?\s*(\d{1,9}(?:\.\d*)?|\.\d+)\s*")
Impulses = list[tuple[float, float]]  # each weight, with its time in periods


def in_periods(family: str, arguments: str, damping: float) -> Impulses:
    given = _read(family, arguments)
    impulses = _ei(damping, **given) if family == "ei" else _mzv(damping, **given)
    times = [time for _, time in impulses]
    if min(weight for weight, _ in impulses) < -1e-5 or times != sorted(set(times)):
        raise ValueError(f"{family}({arguments}) is no usable shaper: it would move backwards")
    return impulses


def _read(family: str, arguments: str) -> dict[str, float]:
    if family not in _PARAMETERS:
        raise ValueError(f"the shaper {family} takes no parameters")
    names, given = _PARAMETERS[family], {}
    parts = [_ARGUMENT.fullmatch(part) for part in arguments.split(",")]
    for usual, part in zip(names, parts, strict=False):
        if part and (part[1] or usual) in names:
            given[part[1] or usual] = float(part[2])
    if len(given) < len(parts) or len({part and not part[1] for part in parts}) > 1:
        raise ValueError(
            f"the parameters of {family} are {', '.join(names)}: give numbers in that order,"
            f" or name each, as in {family}({names[0]}=...)"
        )
    return given


def _mzv(damping: float, n: float = 3, t: float = 0.0, tau: float = 0.0) -> Impulses:
    """`n` even impulses over `t` periods, which cancel the frequency and evenly spaced ones above.

    Evenly spaced impulses are the coefficients of a polynomial, and each frequency that they cancel
    is one of its roots on the unit circle. The roots lie 1 / `tau` of the frequency apart.
    """
    if n != (count := int(n)) or not 3 <= count <= MAX_IMPULSES:
        raise ValueError(f"n of mzv is a whole number from 3 to {MAX_IMPULSES}")
    t = tau * (n - 1) / (n + 2 * tau - 2) if tau else t or 0.75
    if not 1e-3 < t < (n - 1) / 2 - 1e-7:
        raise ValueError(f"t of mzv must be above 0.001, and below {(n - 1) / 2:g} for this n")
    spacing = t / (n - 1)
    between_roots = (1 - 2 * spacing) / (n - 2)  # the last root mirrors the first
    weights = [1 + 0j]
    for index in range(count - 1):
        root = cmath.rect(1, math.tau * (spacing + index * between_roots))
        weights = [a - root * b for a, b in zip([*weights, 0], [0, *weights], strict=True)]
    total, step = sum(weights).real, spacing / math.sqrt(1 - damping**2)
    return [
        (weight.real / total * math.exp(-math.tau * damping * index * step), index * step)
        for index, weight in enumerate(weights)
    ]


def _ei(damping: float, v_tol: float = 0.05) -> Impulses:
    """Singhose's curve fit, in the damping ratio and the share of vibration that may remain."""
    if v_tol >= 1:
        raise ValueError("v_tol of ei must be below 1")

    def fit(*rows: tuple[float, ...]) -> float:
        return sum(
            coefficient * damping**i * v_tol**j
            for i, row in enumerate(rows)
            for j, coefficient in enumerate(row)
        )

    first = fit((0.24968, 0.24961), (0.80008, 1.23328), (0.49599, 3.17316))
    last = fit((0.25149, 0.21474), (-0.83249, 1.41498), (0.85181, -4.90094))
    middle = fit((0.4999,), (0, 0.46159, 8.57843), (0, 4.26169, -108.644), (0, 1.75601, 336.989))
    period = 1 / math.sqrt(1 - damping**2)
    return [(first, 0.0), (1 - first - last, middle * period), (last, period)]
