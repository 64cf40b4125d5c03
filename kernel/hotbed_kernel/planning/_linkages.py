"""The machines that have joints: how far each reaches, and where its motors put the toolhead."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

from hotbed_kernel.planning._envelopes import DeltesianEnvelope, PolarEnvelope, RotaryDeltaEnvelope
from hotbed_kernel.planning._joints import Cable, Carriage, Shoulder, Turntable
from hotbed_kernel.planning.kinematics import _along, _dot, _meet, _under_carriages
from hotbed_kernel.planning.settings import Drive, Limits, Linear, Point, Tower, _Linkage
from hotbed_kernel.planning.toolhead import Envelope

Pair = tuple[float, float]
WINCH_ROUNDS = 12


@dataclass
class Polar(_Linkage):
    radius: float
    z_range: Pair
    z_limits: Pair  # of velocity and of acceleration
    max_angular_velocity: float  # 0 for no limit

    bed = Turntable()
    arm = Cable(0, 0, 0, upright=True)
    lift = Linear(z=1)

    @property
    def axis_range(self) -> tuple[Point, Point]:
        low, high = self.z_range
        return (-self.radius, -self.radius, low), (self.radius, self.radius, high)

    def envelope(self, limits: Limits) -> Envelope:
        return PolarEnvelope(self, limits)

    def locate(self, positions: dict[Drive, float], near: Point) -> Point:
        # An arm that overran the centre has not turned the bed.
        spot = cmath.rect(max(positions[self.arm], 0.0), positions[self.bed])
        return spot.real, spot.imag, positions[self.lift]

    def homed(self, axes: str) -> str:
        return axes if "x" in axes and "y" in axes else "z" * ("z" in axes)


@dataclass
class RotaryDelta(_Linkage):
    shoulders: tuple[Shoulder, ...]
    shoulder_radius: float
    endstops: Sequence[float]  # the nozzle's height over the centre, when that arm triggers
    min_z: float
    max_z_velocity: float

    def __post_init__(self) -> None:
        pairs = zip(self.shoulders, self.endstops, strict=True)
        tops: dict[Drive, float] = {each: each.position((0, 0, z)) for each, z in pairs}
        self.home = under_shoulders(self.shoulders, list(tops.values()))
        self.taper_z = min(each.elbow(tops[each])[2] - each.lower_arm for each in self.shoulders)
        self.radius = min(
            min(each.upper_arm + self.shoulder_radius, each.lower_arm - self.shoulder_radius)
            for each in self.shoulders
        )

    @property
    def axis_range(self) -> tuple[Point, Point]:
        radius = self.radius
        return (-radius, -radius, self.min_z), (radius, radius, min(self.endstops))

    def envelope(self, limits: Limits) -> Envelope:
        return RotaryDeltaEnvelope(self)

    def locate(self, positions: dict[Drive, float], near: Point) -> Point:
        return under_shoulders(self.shoulders, [positions[each] for each in self.shoulders])

    def homed(self, axes: str) -> str:
        return axes if set(axes) >= set("xyz") else ""


def under_shoulders(shoulders: Sequence[Shoulder], angles: Sequence[float]) -> Point:
    """The lower arms hang from the elbows as a linear delta's do from its carriages."""
    elbows = [(each.elbow(at), each.lower_arm) for each, at in zip(shoulders, angles, strict=True)]
    return _under_carriages([(Tower(x, y, length), z) for (x, y, z), length in elbows])


@dataclass
class Deltesian(_Linkage):
    carriages: tuple[Carriage, Carriage]  # left and right
    endstops: Pair  # the nozzle's height over the middle, when that carriage triggers
    x_range: Pair
    y_range: Pair
    min_z: float
    z_limits: Pair
    slow_ratio: float  # 0 for no slow zones

    bed = Linear(y=1)

    def __post_init__(self) -> None:
        pairs = zip(self.carriages, self.endstops, strict=True)
        self.tops = [each.position((0, 0, z)) for each, z in pairs]
        self.home_z = self._hanging_from(*self.tops).imag

    @property
    def axis_range(self) -> tuple[Point, Point]:
        (left, right), (front, back) = self.x_range, self.y_range
        max_z = min(
            top - each.position((x, 0, 0))
            for each, top in zip(self.carriages, self.tops, strict=True)
            for x in self.x_range
        )
        return (left, front, self.min_z), (right, back, max_z)

    @property
    def slow_zones(self) -> Pair:
        """How far from the middle moves go at half, and at a quarter, of the limits."""
        if not self.slow_ratio:
            return math.inf, math.inf
        return self._geared_at(self.slow_ratio), self._geared_at(self.slow_ratio * math.sqrt(2))

    def envelope(self, limits: Limits) -> Envelope:
        return DeltesianEnvelope(self, limits)

    def locate(self, positions: dict[Drive, float], near: Point) -> Point:
        spot = self._hanging_from(*(positions[each] for each in self.carriages))
        return spot.real, positions[self.bed], spot.imag

    def homed(self, axes: str) -> str:
        return axes

    def _geared_at(self, ratio: float) -> float:
        """The X at which a carriage first moves `ratio` times as fast as the toolhead."""
        share = ratio / math.hypot(1, ratio)
        return abs(min(each.arm_length * share - abs(each.x) for each in self.carriages))

    def _hanging_from(self, left_height: float, right_height: float) -> complex:
        """X + Zj, where the arms meet: the lower corner of their triangle with the carriages."""
        left, right = self.carriages
        span = complex(right.x - left.x, right_height - left_height)
        cosine = (abs(span) ** 2 + left.arm_length**2 - right.arm_length**2) / (
            2 * abs(span) * left.arm_length
        )
        if abs(cosine) > 1:
            raise ValueError("the arms cannot meet with the carriages at these heights")
        arm = cmath.rect(left.arm_length, cmath.phase(span) - math.acos(cosine))
        return complex(left.x, left_height) + arm


@dataclass
class Winch(_Linkage):
    """It has no endstops, so its moves are not checked, and it always counts as homed."""

    cables: Sequence[Cable]

    @property
    def axis_range(self) -> tuple[Point, Point]:
        x, y, z = zip(*((each.x, each.y, each.z) for each in self.cables), strict=True)
        return (min(x), min(y), min(z)), (max(x), max(y), max(z))

    def envelope(self, limits: Limits) -> Envelope:
        return Envelope()

    def locate(self, positions: dict[Drive, float], near: Point) -> Point:
        """Newton's method: near a point, each cable's sphere is as good as a plane."""
        for _ in range(WINCH_ROUNDS):
            planes = []
            for cable in self.cables:
                if length := cable.position(near):
                    away = _along(near, (cable.x, cable.y, cable.z), -1)
                    normal = _along((0, 0, 0), away, 1 / length)
                    planes.append((normal, _dot(normal, near) + positions[cable] - length))
            near = _meet(planes, near)
        return near

    def homed(self, axes: str) -> str:
        return "xyz"
