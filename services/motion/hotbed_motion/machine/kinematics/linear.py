"""Machines whose motors each follow a weighted sum of X, Y and Z."""

from hotbed_kernel.config.options import read_options
from hotbed_kernel.config.problems import ConfigError
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Box, Limits, Linear
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.kinematics.base import HomingPlan, Kinematics, ZLimitOptions
from hotbed_motion.machine.motors.axis_motor import RangeOptions
from hotbed_motion.machine.motors.rail import Rail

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


class LinearKinematics(Kinematics):
    drives: tuple[Linear, Linear, Linear] | None = None  # for a kind that is not in DRIVES

    def __init__(self, kind: str, section: Section, limits: Limits, machine: Machine) -> None:
        super().__init__()
        self._machine = machine
        self._ranges: list[RangeOptions] = []
        self._positive: list[bool] = []
        z_limits = read_z_limits(section, limits)
        for axis, drive in zip("xyz", self.drives or DRIVES[kind], strict=True):
            with machine.gather():
                self._add_rail(f"stepper_{axis}", drive)
        if len(self.rails) < 3:
            raise ConfigError()
        x, y, z = self._ranges
        low = (x.position_min, y.position_min, z.position_min)
        self.reach = Box(low, (x.position_max, y.position_max, z.position_max), *z_limits)

    def _add_rail(self, name: str, drive: Linear) -> None:
        section = self._machine.config.required(name)
        span = read_options(section, RangeOptions)
        if span.position_max <= span.position_min:
            raise section.error("position_max must be above position_min", "position_max")
        rail = Rail(name, self._machine)
        rail.drive_by(drive)
        self.rails.append(rail)
        self._ranges.append(span)

    def wire(self) -> None:
        for axis, (rail, span) in enumerate(zip(self.rails, self._ranges, strict=True)):
            with self._machine.gather():
                rail.wire()
                rail.switches[0].motors += [
                    motor
                    for motor in self.motors
                    if motor not in rail.motors
                    and isinstance(motor.drive, Linear)
                    and motor.drive[axis]
                ]
                self._positive.append(_homes_upwards(rail, span))

    def homing_plans(self, axes: str) -> list[HomingPlan]:
        return [self._plan(index, axis) for index, axis in enumerate("xyz") if axis in axes]

    def _plan(self, index: int, axis: str) -> HomingPlan:
        rail, span = self.rails[index], self._ranges[index]
        far_end = span.position_min if self._positive[index] else span.position_max
        start = rail.position_endstop + HOMING_REACH * (far_end - rail.position_endstop)
        return HomingPlan(axis, [rail], {index: start}, {index: rail.position_endstop})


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
