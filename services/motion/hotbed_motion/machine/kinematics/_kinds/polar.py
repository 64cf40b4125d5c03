"""`kinematics: polar`: a bed that turns, under an arm that slides along its radius."""

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning._linkages import Polar
from hotbed_kernel.planning.settings import Limits
from hotbed_kernel.values import Positive
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.kinematics._kinds._parts import (
    Slide,
    check_angular,
    motor_without_endstop,
)
from hotbed_motion.machine.kinematics.base import HomingPlan, Kinematics
from hotbed_motion.machine.kinematics.linear import read_z_limits
from hotbed_motion.machine.motors.motor import Motor
from hotbed_motion.machine.motors.rail import Rail


class PolarOptions(Options, kw_only=True, frozen=True):
    """The option of a polar printer."""

    max_angular_velocity: Positive | None = None


class PolarKinematics(Kinematics):
    _why_no_return = "the bed has no endstop, so its angle can't be found again"

    def __init__(self, kind: str, section: Section, limits: Limits, machine: Machine) -> None:
        super().__init__()
        self._machine = machine
        z_limits = read_z_limits(section, limits)
        turning = read_options(section, PolarOptions).max_angular_velocity or 0.0
        section.settings["max_angular_velocity"] = turning
        self._bed, self._arm, self._z = machine.each(
            lambda: motor_without_endstop("stepper_bed", Polar.bed, machine),
            lambda: Slide("stepper_arm", Polar.arm, machine),
            lambda: Slide("stepper_z", Polar.lift, machine),
        )
        check_angular([self._bed], machine)
        self.rails = [self._arm.rail, self._z.rail]
        self.reach = Polar(self._arm.range[1], self._z.range, z_limits, turning)

    @property
    def motors(self) -> list[Motor]:
        return [self._bed, *super().motors]

    @property
    def _z_rails(self) -> list[Rail]:
        return [self._z.rail]

    def wire(self) -> None:
        for slide in self._arm, self._z:
            with self._machine.gather():
                slide.wire()
        self._arm.rail.motors[0].switched.listen(self._hold_bed)
        if (self._arm.rail.options.position_endstop or 0) < 0:
            message = "position_endstop is a radius, so it must be 0 or more"
            raise self._arm.rail.section.error(message, "position_endstop")

    def _hold_bed(self, time: float, on: bool) -> None:
        """From homing on, the bed's angle counts, though it may be long before it first steps."""
        if on and "x" in self._machine.head().homed_axes:
            self._bed.switch(time, True)

    def homing_plans(self, axes: str) -> list[HomingPlan]:
        plans = []
        if "x" in axes or "y" in axes:
            # The bed stays as it is, and the arm's line becomes the X axis.
            _, rails, start, home = self._arm.homing_plan("x", 1.0)
            plans.append(HomingPlan("xy", rails, {0: max(start[0], 0.0), 1: 0.0}, home | {1: 0.0}))
        if "z" in axes:
            plans.append(self._z.homing_plan("z", 1.0))
        return plans


load = PolarKinematics
OPTIONS = {"printer": (PolarOptions,)}
