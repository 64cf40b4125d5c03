"""What the toolhead needs to know of its machine's shape."""

from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, NamedTuple

from hotbed_kernel.config.options import Options
from hotbed_kernel.planning import settings
from hotbed_kernel.planning.planner import Planner
from hotbed_kernel.values import Positive
from hotbed_motion.driver import Status
from hotbed_motion.machine.motors.motor import Motor
from hotbed_motion.machine.motors.rail import Rail

if TYPE_CHECKING:
    from hotbed_motion.machine.kinematics._dual_carriages import DualCarriages

Place = dict[int, float]  # some of X, Y and Z, by index


class ZLimitOptions(Options, kw_only=True, frozen=True):
    max_z_velocity: Positive | None = None
    max_z_accel: Positive | None = None


class DeltaOptions(Options, kw_only=True, frozen=True):
    """The options of a delta printer."""

    delta_radius: Positive
    print_radius: Positive | None = None
    minimum_z_position: float = 0.0


class HomingPlan(NamedTuple):
    """Pretend to be at `start`, and head for `home` until the rails' endstops trigger."""

    axes: str
    rails: list[Rail]
    start: Place
    home: Place


class Kinematics:
    """The base class of all kinematics.

    By itself it is `kinematics: none`, where nothing moves or needs homing.
    """

    reach: settings.Kinematics = None
    _why_no_return = ""  # why no print that was cut off can be resumed
    _duals: "DualCarriages | None" = None  # if an axis has several carriages

    def __init__(self) -> None:
        self.rails: list[Rail] = []

    @property
    def motors(self) -> list[Motor]:
        return [motor for rail in self.rails for motor in rail.motors]

    @property
    def _z_rails(self) -> list[Rail]:
        """Those whose `position_endstop` is lowered to raise the nozzle by as much."""
        return self.rails if isinstance(self.reach, settings.Delta) else self.rails[2:3]

    def _take_planner(self, planner: Planner) -> None:
        """Called once, with the planner that was built from `reach`."""

    def _reset_limits(self) -> None:
        """Puts any limits of its own that G-code may change back to the config's."""

    def _xy_unlimited(self) -> AbstractContextManager[None]:
        """Lifts any limits of X's and Y's own, for a test that must shake at a given rate."""
        return nullcontext()

    def wire(self) -> None:
        pass

    def homing_plans(self, axes: str) -> list[HomingPlan]:
        return []

    def _homing(self, plan: HomingPlan) -> AbstractContextManager[None]:
        """Surrounds the carrying out of a plan."""
        return self._duals.homing(plan) if self._duals else nullcontext()

    def status(self) -> Status:
        """Fields that it adds to `toolhead`."""
        return {}
