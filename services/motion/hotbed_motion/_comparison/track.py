"""A plan's path as a row of points. It is kept on disk, since a file may have millions of moves."""

import math
import mmap
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from hotbed_kernel.planning.planner import Planner
from hotbed_kernel.planning.settings import Position

CHORD_ERROR_MM = 0.0002  # how far the line between two points may be from a rounded corner

_RECORD = struct.Struct("6d")


class Spot(NamedTuple):
    x: float
    y: float
    z: float
    speed: float
    seconds: float  # of motion so far
    laid: float  # filament so far, counting only what is fed while X or Y moves


class Track:
    """The path as it is planned, before input shaping."""

    def __init__(self, file: BinaryIO) -> None:
        file.flush()
        self._data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if file.tell() else b""

    def __len__(self) -> int:
        return len(self._data) // _RECORD.size

    def __getitem__(self, index: int) -> Spot:
        return Spot(*_RECORD.unpack_from(self._data, index * _RECORD.size))

    def rows(self, start: int = 0, end: int | None = None) -> Iterator[tuple[float, ...]]:
        """The fields of each `Spot`, which is much quicker."""
        stop = None if end is None else end * _RECORD.size
        return _RECORD.iter_unpack(memoryview(self._data)[start * _RECORD.size : stop])


class Recorder:
    def __init__(self, file: BinaryIO) -> None:
        self.widest_tolerance = 0.0
        self._write = file.write
        self._read_until = self._seconds = self._laid = 0.0
        self._at = (math.inf, math.inf, math.inf)

    def catch_up(self, planner: Planner) -> None:
        """Must be called before the planner makes steps, as it then forgets their phases."""
        for _, *phase in planner._trajectory._polynomials(self._read_until, math.inf):
            self._add(*phase)  # type: ignore[arg-type]
        self._read_until = planner.planned_time
        self.widest_tolerance = max(self.widest_tolerance, planner._blending_tolerance)

    def _add(self, seconds: float, start: Position, velocity: Position, accel: Position) -> None:
        (x, y, z, _), (vx, vy, vz, ve), (ax, ay, az, ae) = start, velocity, accel
        speed = math.hypot(vx, vy, vz)
        if not (speed or ax or ay or az):
            self._seconds += seconds
            return
        if math.dist(self._at, (x, y, z)) > CHORD_ERROR_MM:  # the position has been set
            self._write(_RECORD.pack(x, y, z, speed, self._seconds, self._laid))
        # A parabola leaves its chord by the acceleration across that, times t^2 / 8.
        half = seconds / 2
        cx, cy, cz = vx + ax * half, vy + ay * half, vz + az * half
        across = math.hypot(cy * az - cz * ay, cz * ax - cx * az, cx * ay - cy * ax)
        mean_speed = math.hypot(cx, cy, cz)
        bend = across / mean_speed if mean_speed > 1e-6 else math.hypot(ax, ay, az)
        if vx * (vx + ax * seconds) + vy * (vy + ay * seconds) + vz * (vz + az * seconds) < -1e-6:
            bend = math.hypot(ax, ay, az)  # it turns back, and so passes beyond its chord's end
        count = int(seconds * math.sqrt(bend / 8 / CHORD_ERROR_MM)) + 1
        fed = max(0.0, (ve + ae * half) * seconds) if cx or cy else 0.0
        for number in range(1, count + 1):
            t = seconds * number / count
            self._at = (
                x + (vx + ax * t / 2) * t,
                y + (vy + ay * t / 2) * t,
                z + (vz + az * t / 2) * t,
            )
            speed = math.hypot(vx + ax * t, vy + ay * t, vz + az * t)
            laid = self._laid + fed * number / count
            self._write(_RECORD.pack(*self._at, speed, self._seconds + t, laid))
        self._seconds += seconds
        self._laid += fed
