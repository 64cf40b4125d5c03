"""Reads which carriages a motor of `generic_cartesian` moves, such as `x + 0.5*y`."""

import re
from collections.abc import Iterable, Mapping

from hotbed_kernel.planning.settings import Linear

LONGEST = 1000  # characters
MOST_WEIGHT = 1e6
_TERM = re.compile(r"(?:([+-]) ?)?(?:(\d+(?:\.\d*)?|\.\d+) ?\* ?)?([^ *+-]+) ?")


def read_belt(text: str, axes: Mapping[str, int]) -> dict[str, float]:
    """The weight of each carriage that is named. `axes` has the axis of each that exists."""
    if len(text) > LONGEST:
        raise ValueError(f"is longer than {LONGEST} characters")
    weights: dict[str, float] = {}
    rest = " ".join(text.split())
    while rest:
        term = _TERM.match(rest)
        if not term or (weights and not term[1]):
            raise ValueError(f'is a sum such as "x - 0.5*y", and can\'t be read from "{rest[:40]}"')
        sign, factor, name = term.groups()
        if name not in axes:
            raise ValueError(f'names "{name[:40]}", but the carriages are: {", ".join(axes)}')
        if any(axes[name] == axes[other] for other in weights):
            raise ValueError(f"names two carriages of {'XYZ'[axes[name]]}")
        if (weight := float(factor or 1)) > MOST_WEIGHT:
            raise ValueError(f"has a factor above {MOST_WEIGHT:g}")
        weights[name], rest = -weight if sign == "-" else weight, rest[term.end() :]
    if not any(weights.values()):
        raise ValueError("must move at least one carriage")
    return weights


def drive_of(weights: Mapping[str, float], axes: Mapping[str, int]) -> Linear:
    return Linear(**{"xyz"[axes[name]]: weight for name, weight in weights.items()})


def moves_every_axis(drives: Iterable[Linear]) -> bool:
    """Whether the motors' positions fix X, Y and Z: the rank of their weights must be three."""
    rows = [list(drive) for drive in drives]
    for axis in range(3):
        pivot = max(rows, key=lambda row: abs(row[axis]))
        if abs(pivot[axis]) < 1e-6:
            return False
        rows = [
            [a - b * row[axis] / pivot[axis] for a, b in zip(row, pivot, strict=True)]
            for row in rows
        ]
    return True
