"""[z_tilt_ng]"""

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.registry import find_loader


def _load_z_tilt_ng(section: Section, machine: Machine) -> Device:
    """With known pivots, it levels just as [z_tilt] does."""
    if "z_positions" not in section.options:
        raise section.error("needs z_positions: only Kalico finds them, with Z_TILT_AUTODETECT")
    load = find_loader("z_tilt")
    assert load
    return load(section, machine)
