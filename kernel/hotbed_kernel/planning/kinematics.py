"""Geometry outside the hot path: from the toolhead to the motors, and back."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hotbed_kernel.planning.settings import Delta, Linear, Point, Tower, _Joint


class DeltaReach(NamedTuple):
    home: Point
    radius: float
    arm_length: float
    max_radius: float
    half_speed_radius: float
    quarter_speed_radius: float
    taper_z: float
    max_z: float


def drive_position(drive: Linear | Tower | _Joint, point: Sequence[float]) -> float:
    x, y, z = point[:3]
    if isinstance(drive, Linear):
        return drive.x * x + drive.y * y + drive.z * z
    if not isinstance(drive, Tower):
        return drive.position(point)
    rise2 = drive.arm_length**2 - (x - drive.x) ** 2 - (y - drive.y) ** 2
    if rise2 < 0:
        raise ValueError(f"X{x:.3f} Y{y:.3f} is beyond the reach of the arms")
    return z + math.sqrt(rise2)


def delta_towers(
    radius: float, angles: Sequence[float], arm_lengths: Sequence[float]
) -> tuple[Tower, Tower, Tower]:
    """`angles` are in degrees."""
    a, b, c = (
        Tower(radius * math.cos(angle), radius * math.sin(angle), arm_length)
        for angle, arm_length in zip(map(math.radians, angles), arm_lengths, strict=True)
    )
    return a, b, c


def delta_home(delta: Delta) -> Point:
    """Where the toolhead is with every carriage at its endstop."""
    return _under_carriages(list(zip(delta.towers, _endstop_heights(delta), strict=True)))


def delta_reach(delta: Delta) -> DeltaReach:
    radius = max(math.hypot(tower.x, tower.y) for tower in delta.towers)
    arm_length = min(tower.arm_length for tower in delta.towers)

    def radius_at(gearing: float) -> float:
        """The radius where the opposite carriage moves `gearing` times as fast as the toolhead."""
        return abs(arm_length * gearing / math.hypot(1, gearing) - radius)

    carriages = zip(delta.towers, _endstop_heights(delta), strict=True)
    return DeltaReach(
        home=delta_home(delta),
        radius=radius,
        arm_length=arm_length,
        max_radius=min(delta.print_radius, radius_at(12)),
        half_speed_radius=radius_at(3),
        quarter_speed_radius=radius_at(6),
        taper_z=min(height - tower.arm_length for tower, height in carriages),
        max_z=min(delta.endstops),
    )


def locate(motors: Iterable[tuple[Linear | Tower, float]], otherwise: Point) -> Point:
    """The point that puts the first three independent drives at their positions.

    Along a direction that no motor drives, the point is taken from `otherwise`.
    """
    towers: dict[Tower, float] = {}
    planes: list[tuple[Point, float]] = []
    for drive, position in motors:
        if isinstance(drive, Tower):
            towers.setdefault(drive, position)
        else:
            planes.append((drive, position))
    if len(towers) >= 3:
        return _under_carriages(list(towers.items())[:3])
    return _meet(planes, otherwise)


def _endstop_heights(delta: Delta) -> list[float]:
    pairs = zip(delta.towers, delta.endstops, strict=True)
    return [drive_position(tower, (0, 0, z)) for tower, z in pairs]


def _meet(planes: Iterable[tuple[Point, float]], point: Point) -> Point:
    """Moves a point onto each plane `normal . p = level` in turn, along the ones before it."""
    fixed: list[Point] = []
    for normal, level in planes:
        free = normal
        for direction in fixed:
            free = _along(free, direction, -_dot(free, direction) / _dot(direction, direction))
        if _dot(free, free) > 1e-12:
            point = _along(point, free, (level - _dot(normal, point)) / _dot(normal, free))
            fixed.append(free)
    return point


def _under_carriages(carriages: Sequence[tuple[Tower, float]]) -> Point:
    """Two arms' spheres meet in a plane; two such planes in a line, which crosses a sphere."""
    centres = [(tower.x, tower.y, height) for tower, height in carriages]
    powers = [
        _dot(centre, centre) - tower.arm_length**2
        for centre, (tower, _) in zip(centres, carriages, strict=True)
    ]
    planes = [(_along(centres[n], centres[0], -1), (powers[n] - powers[0]) / 2) for n in (1, 2)]
    nearest = _meet(planes, centres[0])
    line = _along(_meet(planes, _along(nearest, (0, 0, 1), -1)), nearest, -1)
    gap = _along(nearest, centres[0], -1)
    drop2 = carriages[0][0].arm_length ** 2 - _dot(gap, gap)
    if drop2 < 0 or _dot(line, line) == 0:
        raise ValueError("the arms cannot meet with the carriages at these heights")
    return _along(nearest, line, math.sqrt(drop2 / _dot(line, line)))


def _dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _along(point: Point, direction: Point, distance: float) -> Point:
    return (
        point[0] + direction[0] * distance,
        point[1] + direction[1] * distance,
        point[2] + direction[2] * distance,
    )
