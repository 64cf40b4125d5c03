"""[motor_constants NAME]: a motor's figures from its data sheet, for [autotune_tmc]."""

from hotbed_motion.api import Device, Machine, Section, read_options
from hotbed_motion.devices._autotune import catalogue as _catalogue


def load(section: Section, machine: Machine) -> Device:
    read_options(section, _catalogue.MotorConstants)
    return Device(section, machine)


OPTIONS = (_catalogue.MotorConstants,)
