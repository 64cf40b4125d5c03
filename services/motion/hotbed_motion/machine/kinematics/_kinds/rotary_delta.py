"""`kinematics: rotary_delta`: three arms that swing from shoulders above the bed."""

import math

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning._joints import Shoulder
from hotbed_kernel.planning._linkages import RotaryDelta
from hotbed_kernel.planning.settings import Limits
from hotbed_kernel.values import Positive
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.kinematics._kinds._parts import check_angular, check_lowest_z, read_arms
from hotbed_motion.machine.kinematics.base import HomingPlan, Kinematics
from hotbed_motion.machine.motors.rail import Rail

ANGLES = {"stepper_a": 30.0, "stepper_b": 150.0, "stepper_c": 270.0}
HOMING_START_Z = -1.0


class RotaryDeltaOptions(Options, kw_only=True, frozen=True):
    """The options of a rotary delta."""

    shoulder_radius: Positive
    shoulder_height: Positive
    max_z_velocity: Positive | None = None
    minimum_z_position: float = 0.0


class ShoulderOptions(Options, kw_only=True, frozen=True):
    """Options of a rotary delta's arm, which has a `gear_ratio` and no `rotation_distance`."""

    upper_arm_length: Positive | None = None
    lower_arm_length: Positive | None = None
    angle: float | None = None


class RotaryDeltaKinematics(Kinematics):
    reach: RotaryDelta

    def __init__(self, kind: str, section: Section, limits: Limits, machine: Machine) -> None:
        super().__init__()
        self._machine = machine
        options = read_options(section, RotaryDeltaOptions)
        z_velocity = section.settings.setdefault("max_z_velocity", limits.max_velocity)
        if z_velocity > limits.max_velocity:
            raise section.error("max_z_velocity must be at most max_velocity", "max_z_velocity")
        self.rails = [Rail(name, machine) for name in ANGLES]
        check_angular(self.motors, machine)
        arms = read_arms(self.rails, ShoulderOptions, "upper_arm_length", "lower_arm_length")
        shoulders = tuple(
            Shoulder(
                options.shoulder_radius,
                options.shoulder_height,
                math.radians(arm.setdefault("angle", angle)),
                arm["upper_arm_length"],
                arm["lower_arm_length"],
            )
            for arm, angle in zip(arms, ANGLES.values(), strict=True)
        )
        endstops = [arm["position_endstop"] for arm in arms]
        check_lowest_z(section, options.minimum_z_position, min(endstops))
        try:
            self.reach = RotaryDelta(
                shoulders, options.shoulder_radius, endstops, options.minimum_z_position, z_velocity
            )
            for rail, shoulder in zip(self.rails, shoulders, strict=True):
                shoulder.position((*self.reach.home[:2], HOMING_START_Z))
                rail.drive_by(shoulder)
        except ValueError as error:
            hint = "check their lengths, shoulder_height and position_endstop"
            raise section.error(
                f"the arms can't go from bed to endstops ({error}): {hint}"
            ) from None

    @property
    def _z_rails(self) -> list[Rail]:
        return []

    def wire(self) -> None:
        for rail, position in zip(self.rails, self.reach.endstops, strict=True):
            with self._machine.gather():
                rail.wire(position)

    def homing_plans(self, axes: str) -> list[HomingPlan]:
        home = dict(enumerate(self.reach.home))
        return [HomingPlan("xyz", self.rails, home | {2: HOMING_START_Z}, home)]


load = RotaryDeltaKinematics
OPTIONS = {"printer": (RotaryDeltaOptions,), "stepper": (ShoulderOptions,)}
