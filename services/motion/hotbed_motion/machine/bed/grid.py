"""Where a mesh is probed, and how the heights become its rows."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, structs

from hotbed_kernel.config.options import Options
from hotbed_kernel.values import Point, Positive

Region = tuple[Point, Point]
Counts = Annotated[tuple[Annotated[int, Meta(ge=3, le=200)], ...], Meta(min_length=1, max_length=2)]
Between = Annotated[tuple[Annotated[int, Meta(ge=0, le=20)], ...], Meta(min_length=1, max_length=2)]
MAX_LAGRANGE_POINTS = 6  # a polynomial through more swings wildly between them
MIN_BICUBIC_POINTS = 4


class GridOptions(Options, kw_only=True, frozen=True):
    """BED_MESH_CALIBRATE may override each but the tension. A round bed has `mesh_radius`."""

    mesh_min: Point | None = None
    mesh_max: Point | None = None
    probe_count: Counts = (3, 3)
    mesh_radius: Positive | None = None
    mesh_origin: Point = (0.0, 0.0)
    round_probe_count: Annotated[int, Meta(ge=3, le=199)] = 5
    mesh_pps: Between = (2, 2)
    algorithm: Literal["lagrange", "bicubic"] = "lagrange"
    bicubic_tension: Annotated[float, Meta(ge=0, le=2)] = 0.2


class MeshParameters(Options, kw_only=True, frozen=True):
    """As a saved profile has them."""

    min_x: float
    max_x: float
    min_y: float
    max_y: float
    x_count: int
    y_count: int
    mesh_x_pps: int
    mesh_y_pps: int
    algo: Literal["lagrange", "bicubic", "direct"]
    tension: float


class Node(NamedTuple):
    column: int
    row: int
    # where it is probed: the point itself, or the edges of the faulty region that it lies in
    spots: list[Point]


class Grid:
    """Raises ValueError for options that don't make one."""

    def __init__(self, options: GridOptions, faulty: Sequence[Region] = ()) -> None:
        self._options = options
        (min_x, min_y), (max_x, max_y), x_count, y_count = _extent(options)
        x_step = math.floor((max_x - min_x) / (x_count - 1) * 100 + 1e-6) / 100
        y_step = math.floor((max_y - min_y) / (y_count - 1) * 100 + 1e-6) / 100
        if min(x_step, y_step) < 1:
            raise ValueError("the mesh's points must be at least 1 mm apart")
        if options.mesh_radius:  # rounding the spacing down must not shift it off the centre
            y_step = x_step
            min_x, min_y = (at - x_count // 2 * x_step for at in options.mesh_origin)
        self.parameters = MeshParameters(
            min_x=min_x,
            max_x=round(min_x + x_step * (x_count - 1), 6),
            min_y=min_y,
            max_y=round(min_y + y_step * (y_count - 1), 6),
            x_count=x_count,
            y_count=y_count,
            mesh_x_pps=options.mesh_pps[0],
            mesh_y_pps=options.mesh_pps[-1],
            algo=_algorithm(options, x_count, y_count),
            tension=options.bicubic_tension,
        )
        self.nodes = [
            Node(column, row, self._stand_ins(point, faulty, is_leftwards=row % 2 == 1))
            for row in range(y_count)
            for column in range(x_count)[:: -1 if row % 2 else 1]
            if self.holds(point := (min_x + column * x_step, min_y + row * y_step))
        ]

    @property
    def spots(self) -> list[Point]:
        return [spot for node in self.nodes for spot in node.spots]

    def holds(self, point: Point) -> bool:
        options, mesh = self._options, self.parameters
        if options.mesh_radius:
            return math.dist(point, options.mesh_origin) <= options.mesh_radius + 1e-6
        return _within(point, ((mesh.min_x, mesh.min_y), (mesh.max_x, mesh.max_y)))

    def rows(self, heights: Sequence[float]) -> list[list[float]]:
        """`heights` are of `spots`. A round bed's corners repeat the nearest point of their row."""
        found: list[dict[int, float]] = [{} for _ in range(self.parameters.y_count)]
        remaining = iter(heights)
        for column, row, spots in self.nodes:
            found[row][column] = fmean(next(remaining) for _ in spots)
        columns = range(self.parameters.x_count)
        return [[row[min(max(n, min(row)), max(row))] for n in columns] for row in found]

    def _stand_ins(self, point: Point, faulty: Sequence[Region], is_leftwards: bool) -> list[Point]:
        region = next((region for region in faulty if _within(point, region)), None)
        if region is None:
            return [point]
        (x, y), ((left, front), (right, back)) = point, region
        first, last = (right, left) if is_leftwards else (left, right)
        edges = [
            edge for edge in [(first, y), (x, front), (x, back), (last, y)] if self.holds(edge)
        ]
        if not edges:
            raise ValueError(f"a faulty region leaves nowhere to probe near {x:g}, {y:g}")
        return edges


def fitted_to(options: GridOptions, outline: Sequence[Point], margin: float) -> GridOptions:
    """A smaller grid, as dense as the whole, around the points of an outline."""
    low, high, *counts = _extent(options)
    xs, ys = zip(*outline, strict=True)
    spans = []
    for values, least, most, count in zip((xs, ys), low, high, counts, strict=True):
        width = min(max(max(values) - min(values) + 2 * margin, 5.0), most - least)
        start = min(max(min(values) - margin, least), most - 5.0)
        end = min(max(min(max(values) + margin, start + width), start + 5.0), most)
        # Rounding could give the whole span one more point, and so too many for lagrange.
        needed = min(math.ceil(count * (end - start) / (most - least)), count)
        spans.append((start, end, max(needed, 3)))
    (min_x, max_x, x_count), (min_y, max_y, y_count) = spans
    if options.mesh_radius:
        centre = ((min_x + max_x) / 2, (min_y + max_y) / 2)
        radius = math.dist(centre, (min_x, min_y))
        if math.dist(centre, options.mesh_origin) + radius > options.mesh_radius:
            return options
        count = max(math.ceil(options.round_probe_count * radius / options.mesh_radius), 3) | 1
        return structs.replace(
            options, mesh_origin=centre, mesh_radius=radius, round_probe_count=count
        )
    least = MIN_BICUBIC_POINTS if max(x_count, y_count) > MAX_LAGRANGE_POINTS else 3
    return structs.replace(
        options,
        mesh_min=(min_x, min_y),
        mesh_max=(max_x, max_y),
        probe_count=(max(x_count, least), max(y_count, least)),
    )


def _extent(options: GridOptions) -> tuple[Point, Point, int, int]:
    if radius := options.mesh_radius:
        (x, y), count = options.mesh_origin, options.round_probe_count
        radius = math.floor(radius * 10) / 10
        if count % 2 == 0:
            raise ValueError("round_probe_count must be odd")
        return (x - radius, y - radius), (x + radius, y + radius), count, count
    if options.mesh_min is None or options.mesh_max is None:
        raise ValueError("it needs mesh_min and mesh_max, or for a round bed mesh_radius")
    if any(low >= high for low, high in zip(options.mesh_min, options.mesh_max, strict=True)):
        raise ValueError("mesh_max must be above mesh_min, in X and in Y")
    return options.mesh_min, options.mesh_max, options.probe_count[0], options.probe_count[-1]


def _algorithm(options: GridOptions, *counts: int) -> Literal["lagrange", "bicubic", "direct"]:
    if not any(options.mesh_pps):
        return "direct"
    if options.algorithm == "bicubic" and min(counts) >= MIN_BICUBIC_POINTS:
        return "bicubic"
    if max(counts) > MAX_LAGRANGE_POINTS:
        raise ValueError(
            f"more than {MAX_LAGRANGE_POINTS} points on an axis need algorithm: bicubic,"
            f" and at least {MIN_BICUBIC_POINTS} points on the other"
        )
    return "lagrange"


def _within(point: Point, region: Region) -> bool:
    return all(
        low - 1e-6 <= at <= high + 1e-6 for at, low, high in zip(point, *region, strict=True)
    )
