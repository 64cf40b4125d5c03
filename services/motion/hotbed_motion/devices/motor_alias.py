"""[motor_alias NAME]: another name for a motor of [motor_constants]."""

from hotbed_motion.api import Device, Machine, Section, read_options
from hotbed_motion.devices._autotune import catalogue as _catalogue


def load(section: Section, machine: Machine) -> Device:
    read_options(section, _catalogue.AliasOptions)
    return Device(section, machine)


OPTIONS = (_catalogue.AliasOptions,)
