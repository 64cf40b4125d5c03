"""Where the nozzle is, given where the motors are. Points in the XY plane are complex numbers."""

import cmath
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hotbed_sim.config import Config, ConfigError, Section
from hotbed_sim.hardware.motor import Motor

# How far from its endstop a carriage is found when the printer is switched on.
_START_OFF_ENDSTOP_MM = 30.0
_START_HEIGHT_MM = 10.0

# For each kinematics: how far the rails x, y and z move, for a millimetre in X, Y and Z.
_BELTS = {
    "cartesian": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "corexy": ((1, 1, 0), (1, -1, 0), (0, 0, 1)),
    "corexz": ((1, 0, 1), (0, 1, 0), (1, 0, -1)),
    "hybrid_corexy": ((1, -1, 0), (0, 1, 0), (0, 0, 1)),
    "hybrid_corexz": ((1, 0, -1), (0, 1, 0), (0, 0, 1)),
}


class Point(NamedTuple):
    x: float
    y: float
    z: float


class Rail:
    """The motors that drive one belt or carriage: stepper_z, stepper_z1 and so on."""

    def __init__(self, letter: str, motors: dict[str, Motor]) -> None:
        titles = sorted(title for title in motors if re.fullmatch(rf"stepper_{letter}\d*", title))
        if not titles:
            raise ConfigError(f"the kinematics needs a [stepper_{letter}] with a step_pin")
        self.motors = [motors[title] for title in titles]
        self.section = self.motors[0].section

    def place(self, mm: float) -> None:
        for motor in self.motors:
            motor.origin_mm = mm

    def mm_at(self, time: float) -> float:
        return sum(motor.mm_at(time) for motor in self.motors) / len(self.motors)


class Switch(NamedTuple):
    """Where along its travel a carriage meets its endstop."""

    mm: float
    at_high_end: bool

    @classmethod
    def of(cls, section: Section) -> "Switch":
        low, high = travel_of(section)
        mm = section.number("position_endstop", 0)
        return cls(mm, section.flag("homing_positive_dir", mm > (low + high) / 2))

    def is_reached(self, mm: float) -> bool:
        return (mm - self.mm if self.at_high_end else self.mm - mm) > -1e-9

    def start_mm(self, distance: float = _START_OFF_ENDSTOP_MM) -> float:
        return self.mm - distance if self.at_high_end else self.mm + distance


def travel_of(section: Section) -> tuple[float, float]:
    return section.number("position_min", 0), section.number("position_max", 200)


class Kinematics:
    """A machine whose motors move no nozzle that we can follow."""

    def __init__(self) -> None:
        self.rails: list[Rail] = []
        self.switches: list[Switch] = []
        self.bed_corners = (0j, 200 + 200j)

    @property
    def _z_motors(self) -> list[Motor]:
        return self.rails[2].motors if len(self.rails) > 2 else []

    @property
    def _other_ends(self) -> dict[str, Callable[[float], bool]]:
        """By section: whether a carriage that is none of `rails` is at its endstop."""
        return {}

    def _follow(self, time: float) -> None:
        """Called now and then while motors turn."""

    def _report(self, time: float) -> dict[str, Any]:
        """What it adds to the machine's report."""
        return {}

    def nozzle_at(self, time: float) -> Point:
        return Point(0, 0, _START_HEIGHT_MM)

    def carriage_at(self, rail_index: int, time: float) -> float:
        """The coordinate that a rail's endstop senses."""
        return self.rails[rail_index].mm_at(time)


class Belted(Kinematics):
    def __init__(self, belts: Sequence[Sequence[float]], motors: dict[str, Motor]) -> None:
        self.rails = [Rail(letter, motors) for letter in "xyz"]
        self.switches = [Switch.of(rail.section) for rail in self.rails]
        (left, right), (front, back), _ = (travel_of(rail.section) for rail in self.rails)
        self.bed_corners = complex(max(left, 0), max(front, 0)), complex(right, back)
        self._axes = _inverse(belts)
        x, y, z = self.switches
        start = x.start_mm(), y.start_mm(), z.start_mm(_START_HEIGHT_MM)
        for rail, belt in zip(self.rails, belts, strict=True):
            rail.place(_dot(belt, start))

    def nozzle_at(self, time: float) -> Point:
        rails = [rail.mm_at(time) for rail in self.rails]
        return Point(*(_dot(axis, rails) for axis in self._axes))

    def carriage_at(self, rail_index: int, time: float) -> float:
        return self.nozzle_at(time)[rail_index]


class Delta(Kinematics):
    def __init__(self, config: Config, motors: dict[str, Motor]) -> None:
        self.rails = [Rail(letter, motors) for letter in "abc"]
        radius = config["printer"].positive("delta_radius")
        self.bed_corners = -radius * (1 + 1j), radius * (1 + 1j)
        first = self.rails[0].section
        self._towers, self._arms, self.switches = [], [], []
        for rail, angle in zip(self.rails, (210, 330, 90), strict=True):
            arm = rail.section.number("arm_length", first.number("arm_length"))
            if arm <= radius:
                raise ConfigError(f"[{rail.section.title}] arm_length must exceed delta_radius")
            height = rail.section.number("position_endstop", first.number("position_endstop"))
            self._towers.append(
                cmath.rect(radius, math.radians(rail.section.number("angle", angle)))
            )
            self._arms.append(arm)
            self.switches.append(Switch(height + math.sqrt(arm**2 - radius**2), True))
            rail.place(self.switches[-1].start_mm())

    def nozzle_at(self, time: float) -> Point:
        return _hanging_from(self._towers, [rail.mm_at(time) for rail in self.rails], self._arms)


def _hanging_from(towers: list[complex], heights: list[float], arms: list[float]) -> Point:
    # The nozzle lies on three spheres. The differences of their equations are linear, which
    # gives x + yj = base + z·lean; the first sphere then leaves a quadratic in z.
    powers = [
        (abs(tower) ** 2 + height**2 - arm**2) / 2
        for tower, height, arm in zip(towers, heights, arms, strict=True)
    ]
    u, v = towers[1] - towers[0], towers[2] - towers[0]

    def with_projections(on_u: float, on_v: float) -> complex:
        return 1j * (on_v * u - on_u * v) / (u.conjugate() * v).imag

    base = with_projections(powers[1] - powers[0], powers[2] - powers[0])
    lean = with_projections(heights[0] - heights[1], heights[0] - heights[2])
    reach = base - towers[0]
    a = abs(lean) ** 2 + 1
    half_b = (reach.conjugate() * lean).real - heights[0]
    c = abs(reach) ** 2 + heights[0] ** 2 - arms[0] ** 2
    z = (-half_b - math.sqrt(max(half_b**2 - a * c, 0))) / a
    xy = base + z * lean
    return Point(xy.real, xy.imag, z)


def build_kinematics(config: Config, motors: dict[str, Motor]) -> Kinematics:
    name = config["printer"].text("kinematics", "none").removeprefix("limited_")
    if name == "generic_cartesian" or (name in _BELTS and "dual_carriage" in motors):
        from hotbed_sim.hardware._carriages import generic, with_second_rail

        return with_second_rail(name, config, motors) if name in _BELTS else generic(config, motors)
    if name in _BELTS:
        return Belted(_BELTS[name], motors)
    if name == "delta":
        return Delta(config, motors)
    if name == "none":
        return Kinematics()
    from hotbed_sim.hardware._linkages import LINKAGES

    if name in LINKAGES:
        return LINKAGES[name](config, motors)
    known = ", ".join([*_BELTS, "generic_cartesian", "delta", *LINKAGES, "none"])
    raise ConfigError(f'[printer] kinematics "{name}" is not simulated; these are: {known}')


def _dot(left: Sequence[float], right: Sequence[float]) -> float:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


def _cross(left: Sequence[float], right: Sequence[float]) -> list[float]:
    return [left[i - 2] * right[i - 1] - left[i - 1] * right[i - 2] for i in range(3)]


def _inverse(rows: Sequence[Sequence[float]]) -> list[list[float]]:
    columns = [_cross(rows[i - 2], rows[i - 1]) for i in range(3)]
    determinant = _dot(rows[0], columns[0])
    return [[column[i] / determinant for column in columns] for i in range(3)]
