"""Reads the size of the bed from the firmware's replies."""

import re
from typing import NamedTuple

from hotbed_kernel.planning.settings import Point

_NUMBER = r"(-?\d{1,5}\.\d+)"
_CORNER = rf"\W*x:? *{_NUMBER}\W*?y:? *{_NUMBER}\W*?z:? *{_NUMBER}"
_CORNERS = re.compile(rf"min:{_CORNER}.*?max:{_CORNER}", re.IGNORECASE)


class Bed(NamedTuple):
    low: Point
    high: Point


def bed_in(lines: list[str]) -> Bed | None:
    """From M211's `Min: X0.00 ... Max: X235.00 ...`, or M115's `area:{full:{min:{x:0.00,...`."""
    if not (found := next(filter(None, map(_CORNERS.search, lines)), None)):
        return None
    x, y, z, *high = map(float, found.groups())
    is_a_box = x < high[0] and y < high[1] and z < high[2]
    return Bed((x, y, z), (high[0], high[1], high[2])) if is_a_box else None
