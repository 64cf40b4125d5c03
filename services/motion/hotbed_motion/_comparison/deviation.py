"""How far apart two tracks of the same file get."""

from itertools import pairwise
from typing import NamedTuple

from hotbed_kernel.planning.settings import Point
from hotbed_motion._comparison.track import CHORD_ERROR_MM, Track

REACH = 20_000  # how many lines ahead a point's place is looked for
FURTHER = 1000  # and how many more are tried for a nearer one, once it has been found

_Row = tuple[float, ...]


class Deviation(NamedTuple):
    mm: float = 0.0
    at: Point = (0.0, 0.0, 0.0)
    plain_index: int = 0  # the point of each track that is there, or just before
    blended_index: int = 0


def largest_deviation(plain: Track, blended: Track, tolerance: float) -> Deviation:
    """The most that `blended` misses a point of `plain` by, or strays from it."""
    if min(len(plain), len(blended)) < 2:
        return Deviation()
    missed, corner, passing = _farthest(plain, blended, tolerance, 0.0)
    strayed, point, line = _farthest(blended, plain, tolerance, missed)
    if strayed > missed:
        return Deviation(strayed, blended[point][:3], line, point)
    return Deviation(missed, plain[corner][:3], corner, passing)


def _farthest(points: Track, path: Track, tolerance: float, known: float) -> tuple[float, int, int]:
    """Of the point that is farthest from the path, if that is over `known`: how far, and where.

    Both are walked together, so most points need to be tried against only a line or two. The walk
    keeps to the first line that is within `tolerance`, which is never past the right one.
    """
    most, at, line = (known, 0, 0), 0, tuple(path.rows(0, 2))
    for index, point in enumerate(points.rows()):
        enough2 = (most[0] + CHORD_ERROR_MM / 2) ** 2
        if _distance2(point, *line) <= enough2:
            continue
        room2 = (max(tolerance, most[0]) + 2 * CHORD_ERROR_MM) ** 2
        nearest, first = (float("inf"), at), None
        for number, each in enumerate(pairwise(path.rows(at, at + REACH)), at):
            distance2 = _distance2(point, *each)
            if first is None and distance2 <= room2:
                first = number
            if distance2 < nearest[0]:
                nearest = distance2, number
            if distance2 <= enough2 or (first is not None and number > first + FURTHER):
                break
        if nearest[0] > enough2:
            most = nearest[0] ** 0.5, index, nearest[1]
        at = nearest[1] if first is None else first
        line = tuple(path.rows(at, at + 2))
    return most


def _distance2(point: _Row, start: _Row, end: _Row) -> float:
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    u, v, w = point[0] - start[0], point[1] - start[1], point[2] - start[2]
    if (along := u * x + v * y + w * z) > 0:
        length2 = x * x + y * y + z * z
        share = along / length2 if along < length2 else 1.0
        u, v, w = u - share * x, v - share * y, w - share * z
    return u * u + v * v + w * w
