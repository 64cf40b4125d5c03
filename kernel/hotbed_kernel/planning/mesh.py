"""From probed heights to the finer grid that moves follow."""

import math
from collections.abc import Sequence

from hotbed_kernel.planning._sums import plain_sum
from hotbed_kernel.planning.settings import Mesh
from hotbed_kernel.planning.transforms import Surface

MAX_GRID_POINTS = 1_000_000


def interpolate(
    points: Sequence[Sequence[float]], x_pps: int, y_pps: int, algorithm: str, tension: float = 0.2
) -> list[list[float]]:
    """Puts `x_pps` and `y_pps` new points between probed ones. `points` has a row per Y.

    The algorithm is "lagrange" (one polynomial per line), "bicubic" (a cardinal spline) or
    "direct" (no new points).
    """
    _check_grid(points)
    if algorithm == "direct":
        return [list(row) for row in points]
    if algorithm not in ("lagrange", "bicubic"):
        raise ValueError(f"unknown mesh algorithm {algorithm!r}")
    size = len(points) * (y_pps + 1) * len(points[0]) * (x_pps + 1)
    if min(x_pps, y_pps) < 0 or size > MAX_GRID_POINTS:
        raise ValueError(f"mesh_pps must be 0 or more, and give {MAX_GRID_POINTS} points at most")

    def refine(line: Sequence[float], between: int) -> list[float]:
        places = (n / (between + 1) for n in range((len(line) - 1) * (between + 1) + 1))
        if algorithm == "lagrange":
            return [_lagrange(line, place) for place in places]
        return [_spline(line, place, tension) for place in places]

    rows = [refine(row, x_pps) for row in points]
    columns = [refine(column, y_pps) for column in zip(*rows, strict=True)]
    return [list(row) for row in zip(*columns, strict=True)]


def height_at(mesh: Mesh, x: float, y: float) -> float:
    """The bed's height, with no fading."""
    return surface(mesh._replace(fade_start=0, fade_end=0)).height(x, y)


def surface(mesh: Mesh) -> Surface:
    """Checks a mesh, and puts it in the form that the compiled code reads."""
    _check_grid(mesh.heights)
    if not all(low < high for low, high in zip(mesh.minimum, mesh.maximum, strict=True)):
        raise ValueError("a mesh's maximum must be above its minimum")
    if not (mesh.split_delta_z > 0 and mesh.move_check_distance > 0):
        raise ValueError("split_delta_z and move_check_distance must be above 0")
    if not all(map(math.isfinite, (*mesh.minimum, *mesh.maximum, *mesh.offset))):
        raise ValueError("a mesh's corners and offsets must be finite")
    return Surface(mesh, _fade_target(mesh) if mesh.fade_end > mesh.fade_start else 0.0)


def _fade_target(mesh: Mesh) -> float:
    heights = [height for row in mesh.heights for height in row]
    low, high = min(heights), max(heights)
    if max(-low, high) >= mesh.fade_end - mesh.fade_start:
        raise ValueError(
            f"the mesh, from {low:.4f} to {high:.4f}, is too uneven to fade out "
            f"between fade_start {mesh.fade_start:g} and fade_end {mesh.fade_end:g}"
        )
    if mesh.fade_target is None:
        return round(plain_sum(heights) / len(heights), 2)
    if mesh.fade_target != 0 and not low <= mesh.fade_target <= high:
        raise ValueError(f"fade_target must be 0, or within the mesh: {low:.4f} to {high:.4f}")
    return mesh.fade_target


def _check_grid(rows: Sequence[Sequence[float]]) -> None:
    if len(rows) < 2 or len(rows[0]) < 2 or any(len(row) != len(rows[0]) for row in rows):
        raise ValueError("a mesh needs two or more rows, of the same two or more points")
    if not all(math.isfinite(height) for row in rows for height in row):
        raise ValueError("a mesh's heights must be finite")


def _lagrange(line: Sequence[float], place: float) -> float:
    indexes = range(len(line))
    return plain_sum(
        line[n] * math.prod((place - other) / (n - other) for other in indexes if other != n)
        for n in indexes
    )


def _spline(line: Sequence[float], place: float, tension: float) -> float:
    """A cubic whose slope at each point is `tension` times the rise between its neighbours."""
    index = min(int(place), len(line) - 2)
    before, left, right, after = (
        line[min(max(n, 0), len(line) - 1)] for n in range(index - 1, index + 3)
    )
    t, rise = place - index, right - left
    left_bulge, right_bulge = tension * (right - before) - rise, rise - tension * (after - left)
    return left + t * rise + t * (1 - t) * ((1 - t) * left_bulge + t * right_bulge)
