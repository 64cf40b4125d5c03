"""Flies the coil over a list of spots without stopping, and keeps the samples near each."""

import math
from collections.abc import Sequence
from itertools import groupby, pairwise, product

from hotbed_kernel.values import Point
from hotbed_motion.machine._eddy.gauge import TIME, _Gauge, _Window
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.sensing.bulk import Row

TURN_SEGMENTS = 8
FEWEST_ROWS_PER_SPOT, MAX_ROWS_PER_SPOT = 3, 500
CENTRED_MM = 0.1


def _in_lanes(spots: Sequence[Point], axis: int) -> list[Point]:
    """The spots in lanes along X (0) or Y (1), there and back."""
    ordered = sorted(set(spots), key=lambda spot: (round(spot[1 - axis], 3), spot[axis]))
    lanes = groupby(ordered, key=lambda spot: round(spot[1 - axis], 3))
    return [spot for n, (_, lane) in enumerate(lanes) for spot in [*lane][:: -1 if n % 2 else 1]]


def _with_turns(route: Sequence[Point], overshoot: float, toolhead: Toolhead) -> list[Point]:
    """Join the lanes by arcs that reach out by `overshoot`, as far as the axes' range allows."""
    low, high = toolhead.planner.axis_range
    path = [complex(*spot) for spot in route]
    rounded = path[:2]
    for n, (here, there) in enumerate(pairwise(path[1:]), 1):
        heading, step = here - path[n - 1], there - here
        onward = path[n + 2] - there if n + 2 < len(path) else 0j
        is_u_turn = (heading.conjugate() * onward).real < -0.99 * abs(heading) * abs(onward)
        if overshoot and is_u_turn:
            for part in range(1, TURN_SEGMENTS):
                angle = math.pi * part / TURN_SEGMENTS
                bulge = heading / abs(heading) * overshoot * math.sin(angle)
                at = here + step * (1 - math.cos(angle)) / 2 + bulge
                x, y = min(max(at.real, low[0]), high[0]), min(max(at.imag, low[1]), high[1])
                rounded.append(complex(x, y))
        rounded.append(there)
    return [(at.real, at.imag) for at in rounded]


async def _sweep(
    gauge: _Gauge,
    spots: Sequence[Point],
    path: Sequence[Point],
    speed: float,
    radius: float,
    *,
    centred: bool = False,
) -> list[_Window]:
    """A window for each spot, with the samples within `radius` of it. All places are the nozzle's.

    The toolhead must be at the height of the scan, and `path` must lead over every spot.
    With `centred`, a window keeps only samples whose mean place is its spot.
    """
    toolhead, queue = gauge.toolhead, gauge.toolhead.queue
    await toolhead.move(speed, *path[0])
    began = (await gauge.hold(0.05, 0.0)).start
    z = toolhead.planner.locate({})[2]
    windows = [_Window(began, began, (x, y, z)) for x, y in spots]
    # Each window is listed in the cells around it, so a sample needs only one look-up.
    cells: dict[tuple[float, float], list[_Window]] = {}
    for window, dx, dy in product(windows, (-1, 0, 1), (-1, 0, 1)):
        x, y, _ = window.place
        cells.setdefault((x // radius + dx, y // radius + dy), []).append(window)

    places: dict[float, complex] = {}  # by the time of the sample

    def sort_out(rows: list[Row]) -> None:
        for row in rows:
            x, y, _, _ = toolhead.planner.motion_at(row[TIME])[0]
            for window in cells.get((x // radius, y // radius), ()):
                is_near = math.dist((x, y), window.place[:2]) <= radius
                if is_near and row[TIME] >= began and len(window.rows) < MAX_ROWS_PER_SPOT:
                    window.rows.append(row)
                    places[row[TIME]] = complex(x, y)

    with gauge.watching(sort_out):
        for x, y in path[1:]:
            gauge.check()
            await toolhead.move(speed, x, y)
        ended = queue.flush()
        for window in windows:
            window.end = ended
        await gauge.collect(windows)
    if centred:
        for window in windows:
            _centre(window, places)
    return windows


def _centre(window: _Window, places: dict[float, complex]) -> None:
    """At the end of a lane all samples lie to one side, where a sloping bed has another height."""
    spot, rows = complex(*window.place[:2]), window.rows
    while len(rows) > FEWEST_ROWS_PER_SPOT:
        offsets = [places[row[TIME]] - spot for row in rows]
        if abs(lean := sum(offsets) / len(offsets)) <= CENTRED_MM:
            return
        reaches = [(offset * lean.conjugate()).real for offset in offsets]
        del rows[reaches.index(max(reaches))]
