"""[stepper_x], [stepper_z1], [stepper_a] and so on: a motor that the kinematics drives."""

from hotbed_motion.api import (
    AxisMotor,
    EndstopOptions,
    HomingOptions,
    MotorOptions,
    RangeOptions,
    TowerOptions,
)

load = AxisMotor
OPTIONS = (MotorOptions, EndstopOptions, HomingOptions, RangeOptions, TowerOptions)
