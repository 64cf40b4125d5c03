"""Where Marlin takes the nozzle for a move, and whether that is on the bed."""

import math
from typing import NamedTuple

from hotbed_kernel.planning.settings import Point
from hotbed_motion.drivers.marlin._bed import Bed
from hotbed_motion.drivers.marlin._reading import Words

TOLERANCE_MM = 0.5
MAX_CHORDS = 360
# Start code draws its purge line just in front of the bed, or left of it.
PURGE_STRIP_MM = 10.0
PURGE_HEIGHT_MM = 2.0


class Excess(NamedTuple):
    axis: int
    at: float
    mm: float  # below 0 on the low side


def excess(bed: Bed, point: Point) -> Excess | None:
    """How far the point is outside the bed, on the axis where it is furthest out."""
    beyond = [at - inside for at, inside in zip(point, clipped(bed, point), strict=True)]
    axis = max(range(3), key=lambda each: abs(beyond[each]))
    return Excess(axis, point[axis], beyond[axis]) if abs(beyond[axis]) > TOLERANCE_MM else None


def clipped(bed: Bed, point: Point) -> Point:
    x, y, z = (min(max(at, low), high) for at, low, high in zip(point, *bed, strict=True))
    return x, y, z


def is_purge_line(bed: Bed, start: Point, out: Excess) -> bool:
    """A purge line starts outside the bed. A part that overhangs has a line that starts inside."""
    is_in_strip = out.axis < 2 and -PURGE_STRIP_MM < out.mm < 0
    return is_in_strip and start[2] <= PURGE_HEIGHT_MM and excess(bed, start) is not None


def arc(start: Point, end: Point, words: Words, is_clockwise: bool) -> list[Point]:
    """The ends of the arc's chords. An arc with no centre has none, since the firmware skips it."""
    if not (centre := _centre(start, end, words, is_clockwise)):
        return []
    radius = math.dist(start[:2], centre)
    first, last = (math.atan2(y - centre[1], x - centre[0]) for x, y, _ in (start, end))
    turn = -1 if is_clockwise else 1
    sweep = turn * ((turn * (last - first)) % math.tau or math.tau)
    chords = min(max(round(abs(sweep) * radius), 1), MAX_CHORDS)

    def point(share: float) -> Point:
        angle, z = first + sweep * share, start[2] + (end[2] - start[2]) * share
        return centre[0] + radius * math.cos(angle), centre[1] + radius * math.sin(angle), z

    return [*(point(chord / chords) for chord in range(1, chords)), end]


def _centre(
    start: Point, end: Point, words: Words, is_clockwise: bool
) -> tuple[float, float] | None:
    (x, y, _), radius = start, words.get("R")
    if radius is None:
        i, j = words.get("I") or 0.0, words.get("J") or 0.0
        return (x + i, y + j) if i or j else None
    across, along = end[0] - x, end[1] - y
    if not (radius and (chord := math.hypot(across, along))):
        return None
    # It lies beside the chord's middle: on the right for a clockwise arc of under half a turn.
    aside = math.sqrt(max(radius**2 - chord**2 / 4, 0.0)) / chord
    aside *= 1 if is_clockwise == (radius > 0) else -1
    return x + across / 2 + along * aside, y + along / 2 - across * aside
