"""[stepper_x], [stepper_z1], [stepper_a] and so on: a motor that the kinematics drives."""

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.device import Device
from hotbed_motion.machine import Machine
from hotbed_motion.movement.motor import Motor


class EndstopOptions(Options, kw_only=True, frozen=True):
    endstop_pin: Pin | None = None


class AxisMotor(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.endstop_pin = read_options(section, EndstopOptions).endstop_pin
        self.motor = Motor(section, machine)

    def wire(self) -> None:
        if self.motor.drive is None and "printer" not in self.machine.failed:
            raise self.section.error("is not a motor of this printer's kinematics")


load = AxisMotor
