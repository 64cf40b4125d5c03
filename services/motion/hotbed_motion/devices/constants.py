"""[constants], of Kalico: values of any name, which other options use as ${constants.NAME}."""

from hotbed_motion.api import Device, Machine, Section, read_option


def load(section: Section, machine: Machine) -> Device:
    for name in section.options:
        read_option(section, name, str)
    return Device(section, machine)
