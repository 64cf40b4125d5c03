"""[stepper_x], [stepper_z1], [stepper_a] and so on: a motor that the kinematics drives."""

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.motors.motor import Motor

_ANGULAR = {"polar": ("stepper_bed",), "rotary_delta": ("stepper_a", "stepper_b", "stepper_c")}


class EndstopOptions(Options, kw_only=True, frozen=True):
    endstop_pin: Pin | None = None


class HomingOptions(Options, kw_only=True, frozen=True):
    position_endstop: float | None = None
    homing_speed: Positive = 5.0
    second_homing_speed: Positive | None = None
    homing_retract_speed: Positive | None = None
    homing_retract_dist: NonNegative = 5.0
    homing_positive_dir: bool | None = None


class RangeOptions(Options, kw_only=True, frozen=True):
    """Options of the first motor of X, Y and Z."""

    position_min: float = 0.0
    position_max: float


class TowerOptions(Options, kw_only=True, frozen=True):
    """Options of a delta's tower.

    Those that stepper_b and stepper_c leave out are taken from stepper_a.
    """

    arm_length: Positive | None = None
    angle: float | None = None


class AxisMotor(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.endstop_pin = read_options(section, EndstopOptions).endstop_pin
        self.motor = Motor(section, machine, _is_angular=_is_angular(section, machine))

    def wire(self) -> None:
        if self.motor.drive is None and "printer" not in self.machine.failed:
            raise self.section.error("is not a motor of this printer's kinematics")


def _is_angular(section: Section, machine: Machine) -> bool:
    """A motor may be loaded before [printer] is, so the kinematics can't tell it."""
    kinematics = machine.config.or_empty("printer").options.get("kinematics")
    names = _ANGULAR.get(kinematics.text, ()) if kinematics else ()
    return section.name.startswith(names) and "rotation_distance" not in section.options
