"""Where a probe can reach the bed without the toolhead or its gantry meeting the part."""

import math
from itertools import product

from hotbed_kernel.planning.settings import Mesh, Point
from hotbed_motion._checkpoint import CELL_MM, Part, Xy

HEAD_MM = 50.0  # from the nozzle to the furthest edge of a toolhead, or of its gantry
GANTRY_MM = 15.0  # a part that is lower than this fits under the gantry
EDGE_MM = 15.0  # an axis often reaches past the bed
AMPLE_MM = 80.0
TRIED_ALONG = 21


class Area:
    def __init__(
        self, reach: tuple[Point, Point], offset: Xy, mesh: Mesh | None, part: Part
    ) -> None:
        self._offset, self._part, self._cells = offset, part, set(part.cells)
        low, high = reach
        self._spans = []
        for axis in (0, 1):
            # Only inside the mesh is the bed's height known.
            first = mesh.minimum[axis] if mesh else max(low[axis], 0.0) + EDGE_MM
            last = mesh.maximum[axis] if mesh else high[axis] - EDGE_MM
            self._spans.append(
                (max(first, low[axis] + offset[axis]), min(last, high[axis] + offset[axis]))
            )

    def refusal(self, spot: Xy) -> str:
        (left, right), (front, back) = self._spans
        if not (left <= spot[0] <= right and front <= spot[1] <= back):
            return f"the spot must lie from X{left:g} Y{front:g} to X{right:g} Y{back:g}"
        if self._room(spot) < HEAD_MM:
            across = ", in Y, to clear the gantry" if self._part.top > GANTRY_MM else ""
            return f"the spot must be {HEAD_MM:g} mm away from the part{across}"
        for x, y in (spot, self._nozzle(spot)):
            column, row = int(x // CELL_MM), int(y // CELL_MM)
            if not self._cells.isdisjoint(product(*(range(n - 1, n + 2) for n in (column, row)))):
                return "a skirt, a brim or a purge line lies at that spot"
        return ""

    def propose(self) -> Xy | None:
        """Of the spots with ample room, the nearest to the part, where the bed is most alike."""
        xs, ys = (
            [round(first + (last - first) * n / (TRIED_ALONG - 1), 1) for n in range(TRIED_ALONG)]
            for first, last in self._spans
        )
        corners = self._part.body or tuple(zip(*self._spans, strict=True))
        centre = [(low + high) / 2 for low, high in zip(*corners, strict=True)]
        return min(
            (spot for spot in product(xs, ys) if not self.refusal(spot)),
            key=lambda spot: (-min(self._room(spot), AMPLE_MM), math.dist(spot, centre)),
            default=None,
        )

    def _nozzle(self, spot: Xy) -> Xy:
        return spot[0] - self._offset[0], spot[1] - self._offset[1]

    def _room(self, spot: Xy) -> float:
        if not self._part.body:
            return math.inf
        (left, front), (right, back) = self._part.body
        rooms = []
        for x, y in (spot, self._nozzle(spot)):
            across, along = max(left - x, x - right), max(front - y, y - back)
            rooms.append(along if self._part.top > GANTRY_MM else max(across, along))
        return min(rooms)
