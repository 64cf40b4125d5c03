"""`kinematics: delta`: three carriages on upright towers."""

from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Limits
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.kinematics.delta import DeltaKinematics


def load(kind: str, section: Section, limits: Limits, machine: Machine) -> DeltaKinematics:
    return DeltaKinematics(section, limits, machine)
