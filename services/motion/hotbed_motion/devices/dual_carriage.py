"""[dual_carriage]: a second carriage on X or Y, with its motor.

With `generic_cartesian` it is [dual_carriage NAME], and its motors are sections of their own.
"""

from hotbed_motion.api import (
    AxisMotor,
    Device,
    EndstopOptions,
    HomingOptions,
    Machine,
    MotorOptions,
    RangeOptions,
    Section,
    _AxisOptions,
    _CarriageSection,
    _DistanceOptions,
    _PrimaryOptions,
)


def load(section: Section, machine: Machine) -> Device:
    return (AxisMotor if section.name == section.kind else _CarriageSection)(section, machine)


OPTIONS = (
    *(_AxisOptions, _DistanceOptions, _PrimaryOptions),
    *(MotorOptions, EndstopOptions, HomingOptions, RangeOptions),
)
