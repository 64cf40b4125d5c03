"""[telemetry], of Kalico. hotbed sends none."""

from hotbed_motion.api import Device, Machine, Options, Section, read_options


class _TelemetryOptions(Options, kw_only=True, frozen=True):
    enabled: bool = False


def load(section: Section, machine: Machine) -> Device:
    if read_options(section, _TelemetryOptions).enabled:
        section.warn("is Kalico's: hotbed sends no telemetry", "enabled")
    return Device(section, machine)


OPTIONS = (_TelemetryOptions,)
