"""A way between two points that keeps out of a circle. Points are complex numbers, X + Yj."""

import math
from cmath import phase, rect

CHORD_MM = 1.0
_GRAZE_MM = 1e-3


def detour(
    start: complex, goal: complex, centre: complex, radius: float, front: complex
) -> list[complex]:
    """The points to visit. It goes round on the side of `front`, since behind is the frame.

    From inside the circle it first goes straight out. For a goal inside, it stops at the edge.
    """
    if start == goal:
        return []
    if radius <= 0:
        return [goal]
    # From here on the centre is at 0, and the front lies along the real axis.
    turn = rect(1, phase(front - centre))
    a, b, points = (start - centre) / turn, (goal - centre) / turn, []
    if abs(a) < radius - _GRAZE_MM:
        a = rect(radius, phase(a if abs(a) > _GRAZE_MM else b))
        points.append(a)
    entry = _entry(a, b, radius - _GRAZE_MM)
    if entry is not None and abs(b) < radius - _GRAZE_MM:
        return [centre + each * turn for each in (*points, entry)]
    if entry is not None:
        points += _arc(a, b, radius)
    return [*(centre + each * turn for each in points), goal]


def _entry(a: complex, b: complex, radius: float) -> complex | None:
    """Where the line from `a` to `b` first meets the circle."""
    if a == b:
        return None
    heading = (b - a) / abs(b - a)
    offset = -a / heading  # the centre, along the line and across it
    if abs(offset.imag) >= radius or offset.real <= 0:
        return None
    reach = offset.real - math.sqrt(radius**2 - offset.imag**2)
    return a + heading * reach if reach < abs(b - a) else None


def _arc(a: complex, b: complex, radius: float) -> list[complex]:
    side = math.copysign(1, phase(b) - phase(a))
    first, last = (
        phase(end) + sign * math.acos(min(radius / abs(end), 1.0))
        for end, sign in ((a, side), (b, -side))
    )
    count = max(math.ceil(abs(last - first) * radius / CHORD_MM), 1)
    return [rect(radius, first + (last - first) * n / count) for n in range(count + 1)]
