"""Machines whose motors each follow a weighted sum of X, Y and Z."""

from typing import TYPE_CHECKING

from hotbed_kernel.config.options import read_options
from hotbed_kernel.config.problems import ConfigError
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Box, Limits, Linear
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.registry import _is_from_plugin
from hotbed_motion.machine.kinematics.base import HomingPlan, Kinematics, ZLimitOptions
from hotbed_motion.machine.motors.axis_motor import RangeOptions
from hotbed_motion.machine.motors.rail import Rail

if TYPE_CHECKING:
    from hotbed_motion.machine.kinematics._dual_carriages import DualCarriages

X, Y, Z = Linear(x=1), Linear(y=1), Linear(z=1)
DRIVES = {  # of stepper_x, stepper_y and stepper_z
    "cartesian": (X, Y, Z),
    "corexy": (Linear(x=1, y=1), Linear(x=1, y=-1), Z),
    "corexz": (Linear(x=1, z=1), Y, Linear(x=1, z=-1)),
    "hybrid_corexy": (Linear(x=1, y=-1), Y, Z),
    "hybrid_corexz": (Linear(x=1, z=-1), Y, Z),
}
HOMING_REACH = 1.5  # times the axis, so that the endstop is met from anywhere


def read_z_limits(section: Section, limits: Limits) -> tuple[float, float]:
    options = read_options(section, ZLimitOptions)
    velocity = options.max_z_velocity or limits.max_velocity
    accel = options.max_z_accel or limits.max_accel
    if velocity > limits.max_velocity:
        raise section.error("max_z_velocity must be at most max_velocity", "max_z_velocity")
    if accel > limits.max_accel:
        raise section.error("max_z_accel must be at most max_accel", "max_z_accel")
    section.settings.update(max_z_velocity=velocity, max_z_accel=accel)
    return velocity, accel


class _Carriage:
    """What moves along one axis: its rail, its range, and the way to its endstop."""

    homes_upwards = False  # set by `wire`

    def __init__(self, name: str, rail: Rail, axis: int) -> None:
        self.name, self.rail, self.axis = name, rail, axis
        self.span = read_options(rail.section, RangeOptions)
        if self.span.position_max <= self.span.position_min:
            raise rail.section.error("position_max must be above position_min", "position_max")

    def wire(self) -> None:
        self.rail.wire()
        self.homes_upwards = _homes_upwards(self.rail, self.span)

    def plan(self) -> HomingPlan:
        home = self.rail.position_endstop
        far_end = self.span.position_min if self.homes_upwards else self.span.position_max
        start = home + HOMING_REACH * (far_end - home)
        return HomingPlan("xyz"[self.axis], [self.rail], {self.axis: start}, {self.axis: home})


class LinearKinematics(Kinematics):
    drives: tuple[Linear, Linear, Linear] | None = None  # for a kind that is not in DRIVES

    def __init__(self, kind: str, section: Section, limits: Limits, machine: Machine) -> None:
        super().__init__()
        self._machine = machine
        self._carriages: list[_Carriage] = []
        z_limits = read_z_limits(section, limits)
        for axis, drive in enumerate(self.drives or DRIVES[kind]):
            with machine.gather():
                name = "xyz"[axis]
                self._carriages.append(_Carriage(name, Rail(f"stepper_{name}", machine), axis))
                self._carriages[-1].rail.drive_by(drive)
        if len(self._carriages) < 3:
            raise ConfigError()
        x, y, z = (carriage.span for carriage in self._carriages)
        low = (x.position_min, y.position_min, z.position_min)
        self.reach = Box(low, (x.position_max, y.position_max, z.position_max), *z_limits)
        if "dual_carriage" in machine.config.sections and not _is_from_plugin("dual_carriage"):
            from hotbed_motion.machine.kinematics._second_rail import add_second_rail

            self._duals = add_second_rail(kind, self._carriages, machine)
        self.rails = [carriage.rail for carriage in self._carriages]

    def wire(self) -> None:
        for carriage in self._carriages:
            with self._machine.gather():
                carriage.wire()
                others = (each for each in self._carriages if each.axis != carriage.axis)
                carriage.rail.switches[0].motors += [
                    motor
                    for other in others
                    for motor in other.rail.motors
                    if isinstance(motor.drive, Linear) and motor.drive[carriage.axis]
                ]

    def homing_plans(self, axes: str) -> list[HomingPlan]:
        return _plans(axes, self._carriages, self._duals)


def _plans(
    axes: str, carriages: list[_Carriage], duals: "DualCarriages | None"
) -> list[HomingPlan]:
    """`carriages` begins with those of X, Y and Z."""
    return [
        carriage.plan()
        for axis, name in enumerate("xyz")
        if name in axes
        for carriage in (duals and duals.homing_order(axis)) or [carriages[axis]]
    ]


def _homes_upwards(rail: Rail, span: RangeOptions) -> bool:
    section, positive = rail.section, rail.options.homing_positive_dir
    share = (rail.position_endstop - span.position_min) / (span.position_max - span.position_min)
    if not 0 <= share <= 1:
        message = "position_endstop must lie between position_min and position_max"
        raise section.error(message, "position_endstop")
    if positive is None:
        if 0.25 < share < 0.75:
            raise section.error("the endstop is in mid-axis: set homing_positive_dir")
        positive = section.settings["homing_positive_dir"] = share >= 0.75
    if share == (0 if positive else 1):
        raise section.error("homing_positive_dir points away from the axis", "homing_positive_dir")
    return positive
