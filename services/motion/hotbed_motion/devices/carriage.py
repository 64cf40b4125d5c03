"""[carriage NAME]: the carriage of one axis of `generic_cartesian`, with its range and endstop."""

from hotbed_motion.api import (
    EndstopOptions,
    HomingOptions,
    RangeOptions,
    _AxisOptions,
    _CarriageSection,
)

load = _CarriageSection
OPTIONS = (_AxisOptions, EndstopOptions, HomingOptions, RangeOptions)
