"""Least squares for a handful of unknowns."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from statistics import fmean

from hotbed_kernel.planning.settings import Point

RIDGE = 1e-9  # keeps unknowns at zero where the measurements don't determine them
NUDGE = 1e-4
ROUNDS = 20
_MOST_HALVINGS = 20


def solve(rows: Sequence[Sequence[float]], wanted: Sequence[float]) -> list[float]:
    """The x that brings `rows · x` closest to `wanted`."""
    columns = list(zip(*rows, strict=True))
    system = [[_dot(a, b) for b in (*columns, wanted)] for a in columns]
    for n, row in enumerate(system):
        row[n] += RIDGE
    # The normal equations are positive definite, so elimination needs no pivoting.
    for n, pivot in enumerate(system):
        pivot[:] = [value / pivot[n] for value in pivot]
        for row in system:
            if row is not pivot:
                row[:] = [value - row[n] * other for value, other in zip(row, pivot, strict=True)]
    return [row[-1] for row in system]


def fit_plane(points: Sequence[Point]) -> Point:
    """(a, b, c) of z = a x + b y + c. Across a single line of points, the plane is level."""
    x0, y0, z0 = (fmean(axis) for axis in zip(*points, strict=True))
    a, b = solve([(x - x0, y - y0) for x, y, _ in points], [z - z0 for _, _, z in points])
    return a, b, z0 - a * x0 - b * y0


def minimise(errors: Callable[[list[float]], list[float]], guess: list[float]) -> list[float]:
    """Gauss-Newton, from a guess that is close. The result is never worse than the guess."""
    for _ in range(ROUNDS):
        now, slopes = errors(guess), []
        for n in range(len(guess)):
            nudged = errors([value + NUDGE * (n == i) for i, value in enumerate(guess)])
            slopes.append([(a - b) / NUDGE for a, b in zip(nudged, now, strict=True)])
        step = solve(list(zip(*slopes, strict=True)), now)
        if (better := _step_down(errors, guess, step, _dot(now, now))) is None:
            break
        guess = better
    return guess


def _step_down(
    errors: Callable[[list[float]], list[float]], guess: list[float], step: list[float], cost: float
) -> list[float] | None:
    """Halves a step until it helps. A whole one may overshoot, or end where nothing fits."""
    for halvings in range(_MOST_HALVINGS):
        trial = [value - change / 2**halvings for value, change in zip(guess, step, strict=True)]
        with suppress(ValueError, ArithmeticError):
            if _dot(left := errors(trial), left) < cost:
                return trial
    return None


def _dot(a: Sequence[float], b: Sequence[float]) -> float:
    return sum(x * y for x, y in zip(a, b, strict=True))
