"""[pid_profile HEATER NAME], of Kalico: gains that PID_PROFILE loads."""

from hotbed_motion.api import Device, Machine, Section, _PidProfile, read_options


def load(section: Section, machine: Machine) -> Device:
    read_options(section, _PidProfile)
    if len(section.name.split()) < 3:
        raise section.error("needs a heater and a name, as in [pid_profile extruder hot]")
    return Device(section, machine)


OPTIONS = (_PidProfile,)
