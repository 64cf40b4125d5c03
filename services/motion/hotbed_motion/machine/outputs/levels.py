"""The options of a pin that SET_PIN sets."""

from typing import Annotated, NamedTuple

from msgspec import Meta

from hotbed_kernel.config.options import Options, Pin, read_option, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative, Positive


class LevelOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    value: NonNegative = 0.0
    shutdown_value: NonNegative = 0.0


class CycleOptions(Options, kw_only=True, frozen=True):
    """Only with PWM."""

    cycle_time: Annotated[float, Meta(gt=0, le=3)] = 0.1
    scale: Positive = 1.0


class Levels(NamedTuple):
    pin: Pin
    start: float  # both from 0 to 1
    shutdown: float


def read_levels(section: Section, scale: float) -> Levels:
    options = read_options(section, LevelOptions)
    start, shutdown = options.value, options.shutdown_value
    if "static_value" in section.options:
        start = shutdown = read_option(section, "static_value", NonNegative)
        section.warn("static_value is taken as both value and shutdown_value", "static_value")
    for name, value in (("value", start), ("shutdown_value", shutdown)):
        if value > scale:
            raise section.error(f"{name} must be at most {scale:g}, not {value:g}", name)
    return Levels(options.pin, start / scale, shutdown / scale)
