"""The pieces from which the machines with joints are put together."""

from collections.abc import Sequence
from typing import Any

from hotbed_kernel.config.options import OptionsT, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Drive
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.kinematics.base import HomingPlan
from hotbed_motion.machine.kinematics.linear import _homes_upwards
from hotbed_motion.machine.motors.axis_motor import AxisMotor, RangeOptions
from hotbed_motion.machine.motors.motor import Motor
from hotbed_motion.machine.motors.rail import Rail


class Slide:
    """A straight axis with a range of its own, and an endstop near one end."""

    def __init__(self, name: str, drive: Drive, machine: Machine) -> None:
        section = machine.config.required(name)
        self._span = span = read_options(section, RangeOptions)
        if span.position_max <= span.position_min:
            raise section.error("position_max must be above position_min", "position_max")
        self.range = span.position_min, span.position_max
        self.rail = Rail(name, machine)
        self.rail.drive_by(drive)

    def wire(self) -> None:
        self.rail.wire()
        self._far_end = self.range[not _homes_upwards(self.rail, self._span)]

    def homing_plan(self, axis: str, reach: float) -> HomingPlan:
        """It looks for the endstop over `reach` times its length."""
        index, home = "xyz".index(axis), self.rail.position_endstop
        start = home + reach * (self._far_end - home)
        return HomingPlan(axis, [self.rail], {index: start}, {index: home})


def motor_without_endstop(name: str, drive: Drive, machine: Machine) -> Motor:
    device = machine.load(machine.config.required(name), AxisMotor)
    assert isinstance(device, AxisMotor)
    if device.endstop_pin:
        raise device.section.error("this motor is never homed: remove endstop_pin", "endstop_pin")
    device.motor.drive = drive
    return device.motor


def check_angular(motors: Sequence[Motor], machine: Machine) -> None:
    for motor in motors:
        if not motor._is_angular:
            message = "this motor turns a joint: give it a gear_ratio, and no rotation_distance"
            raise machine.config.required(motor.name).error(message, "rotation_distance")


def read_arms(rails: Sequence[Rail], kind: type[OptionsT], *shared: str) -> list[dict[str, Any]]:
    """The settings of arms that home upwards.

    The first must have `position_endstop` and the `shared` options, and lends them to the others.
    """
    for rail in rails:
        read_options(rail.section, kind)
    first = rails[0].section
    for option in ("position_endstop", *shared):
        if option not in first.settings:
            raise first.error(f'option "{option}" is missing')
        for rail in rails:
            rail.section.settings.setdefault(option, first.settings[option])
    for rail in rails:
        if not rail.section.settings.setdefault("homing_positive_dir", True):
            raise rail.section.error("an arm can only home upwards", "homing_positive_dir")
    return [rail.section.settings for rail in rails]


def check_lowest_z(section: Section, lowest: float, highest: float) -> None:
    if lowest > highest:
        message = f"minimum_z_position must be at most {highest:.3f}, the highest Z"
        raise section.error(message, "minimum_z_position")
