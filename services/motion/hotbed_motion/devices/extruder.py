"""[extruder], [extruder1] and so on: a hotend, and usually the motor that feeds it."""

from hotbed_motion.api import (
    SENSOR_OPTIONS,
    AdvanceOptions,
    Extruder,
    ExtruderOptions,
    HeaterOptions,
    MotorOptions,
    PidOptions,
    WatermarkOptions,
)

load = Extruder
OPTIONS = (
    ExtruderOptions,
    MotorOptions,
    AdvanceOptions,
    HeaterOptions,
    PidOptions,
    WatermarkOptions,
    *SENSOR_OPTIONS,
)
