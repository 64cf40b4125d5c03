"""`kinematics: deltesian`: two carriages on pillars make X and Z, and the bed makes Y."""

import math
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning._joints import Carriage
from hotbed_kernel.planning._linkages import Deltesian, Pair
from hotbed_kernel.planning.settings import Limits
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.kinematics._kinds._parts import Slide, check_lowest_z, read_arms
from hotbed_motion.machine.kinematics.base import HomingPlan, Kinematics
from hotbed_motion.machine.kinematics.linear import HOMING_REACH, read_z_limits
from hotbed_motion.machine.motors.rail import Rail


class DeltesianOptions(Options, kw_only=True, frozen=True):
    """The options of a deltesian."""

    min_angle: Annotated[float, Meta(ge=0, le=90)] = 5.0
    print_width: NonNegative | None = None
    slow_ratio: NonNegative = 3.0
    minimum_z_position: float = 0.0


class PillarOptions(Options, kw_only=True, frozen=True):
    """Options of a deltesian's pillar. stepper_right takes from stepper_left what it leaves out."""

    arm_length: Positive | None = None
    arm_x_length: Positive | None = None


class DeltesianKinematics(Kinematics):
    reach: Deltesian

    def __init__(self, kind: str, section: Section, limits: Limits, machine: Machine) -> None:
        super().__init__()
        self._machine = machine
        z_limits = read_z_limits(section, limits)
        options = read_options(section, DeltesianOptions)
        left, right, self._y = machine.each(
            lambda: Rail("stepper_left", machine),
            lambda: Rail("stepper_right", machine),
            lambda: Slide("stepper_y", Deltesian.bed, machine),
        )
        self.rails = [left, right, self._y.rail]
        arms = read_arms([left, right], PillarOptions, "arm_length", "arm_x_length")
        carriages = _carriage(left, -1), _carriage(right, 1)
        self.reach = Deltesian(
            carriages,
            (arms[0]["position_endstop"], arms[1]["position_endstop"]),
            _x_range(*carriages, options, section),
            self._y.range,
            options.minimum_z_position,
            z_limits,
            options.slow_ratio,
        )
        check_lowest_z(section, options.minimum_z_position, self.reach.axis_range[1][2])

    @property
    def _z_rails(self) -> list[Rail]:
        return []

    def wire(self) -> None:
        for rail, position in zip(self.rails[:2], self.reach.endstops, strict=True):
            with self._machine.gather():
                rail.wire(position)
        self._y.wire()

    def homing_plans(self, axes: str) -> list[HomingPlan]:
        plans = []
        if "x" in axes or "z" in axes:
            rise = max(each.position((0, 0, 0)) for each in self.reach.carriages)
            start, home = {0: 0.0, 2: -HOMING_REACH * rise}, {0: 0.0, 2: self.reach.home_z}
            plans.append(HomingPlan("xz", self.rails[:2], start, home))
        if "y" in axes:
            plans.append(self._y.homing_plan("y", HOMING_REACH))
        return plans


def _carriage(rail: Rail, side: int) -> Carriage:
    length, aside = (rail.section.settings[name] for name in ("arm_length", "arm_x_length"))
    if length <= aside:
        raise rail.section.error("arm_length must be above arm_x_length", "arm_length")
    carriage = Carriage(side * aside, length)
    rail.drive_by(carriage)
    return carriage


def _x_range(left: Carriage, right: Carriage, options: DeltesianOptions, section: Section) -> Pair:
    """Between the pillars, in whole millimetres, with neither arm flatter than `min_angle`."""
    share = math.cos(math.radians(options.min_angle))
    low = math.ceil(max(left.x, right.x - share * right.arm_length))
    high = math.floor(min(right.x, left.x + share * left.arm_length))
    widest = 2 * min(-low, high)
    if widest < 0:
        raise section.error("the arms are flatter than min_angle even at X0", "min_angle")
    if not options.print_width:
        return low, high
    if options.print_width > widest:
        raise section.error(f"print_width must be at most {widest} with these arms", "print_width")
    return -options.print_width / 2, options.print_width / 2


load = DeltesianKinematics
OPTIONS = {"printer": (DeltesianOptions,), "stepper": (PillarOptions,)}
