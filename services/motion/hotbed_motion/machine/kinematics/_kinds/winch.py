"""`kinematics: winch`: a toolhead that hangs from three or more cables."""

from itertools import takewhile
from string import ascii_lowercase

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.problems import ConfigError
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning._joints import Cable
from hotbed_kernel.planning._linkages import Winch
from hotbed_kernel.planning.settings import Limits
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.kinematics._kinds._parts import motor_without_endstop
from hotbed_motion.machine.kinematics.base import HomingPlan, Kinematics
from hotbed_motion.machine.motors.motor import Motor


class AnchorOptions(Options, kw_only=True, frozen=True):
    """Options of a winch's cable."""

    anchor_x: float
    anchor_y: float
    anchor_z: float


class WinchKinematics(Kinematics):
    _why_no_return = "a winch has no endstops, so its position can't be found again"

    def __init__(self, kind: str, section: Section, limits: Limits, machine: Machine) -> None:
        super().__init__()
        names = [f"stepper_{letter}" for letter in ascii_lowercase]
        names[3:] = takewhile(machine.config.sections.__contains__, names[3:])
        self._motors: list[Motor] = []
        cables = []
        for name in names:
            with machine.gather():
                at = read_options(machine.config.required(name), AnchorOptions)
                cables.append(Cable(at.anchor_x, at.anchor_y, at.anchor_z))
                self._motors.append(motor_without_endstop(name, cables[-1], machine))
        if len(self._motors) < len(names):
            raise ConfigError()
        self.reach = Winch(cables)

    @property
    def motors(self) -> list[Motor]:
        return self._motors

    def homing_plans(self, axes: str) -> list[HomingPlan]:
        """Nothing moves: the owner has brought the toolhead to the origin."""
        origin = dict.fromkeys(range(3), 0.0)
        return [HomingPlan("xyz", [], origin, origin)]


load = WinchKinematics
OPTIONS = {"stepper": (AnchorOptions,)}
