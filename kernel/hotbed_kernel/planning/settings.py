"""What the planner is told about a machine. Limits mean what they mean in printer.cfg."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from hotbed_kernel.planning.curves import Curve
    from hotbed_kernel.planning.stepper import Stepper
    from hotbed_kernel.planning.toolhead import Envelope
    from hotbed_kernel.planning.trajectory import Trajectory

Point = tuple[float, float, float]
Position = tuple[float, float, float, float]


class Limits(NamedTuple):
    max_velocity: float
    max_accel: float
    minimum_cruise_ratio: float = 0.5
    square_corner_velocity: float = 5.0


class ExtruderLimits(NamedTuple):
    nozzle_diameter: float
    filament_diameter: float
    max_extrude_cross_section: float
    max_extrude_only_velocity: float
    max_extrude_only_accel: float
    max_extrude_only_distance: float = 50.0
    instantaneous_corner_velocity: float = 1.0


class Linear(NamedTuple):
    """Drives a motor by a weighted sum of the axes: CoreXY has (1, 1, 0) and (1, -1, 0)."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0


class Tower(NamedTuple):
    """Drives a motor by the height of a delta's carriage, on the tower that stands at x, y."""

    x: float
    y: float
    arm_length: float


class Filament(NamedTuple):
    """Drives a motor by an extruder, as numbered by `Planner.add_extruder`."""

    extruder: int


class _Joint(ABC):
    """Drives a motor by any smooth function of the toolhead's position. See _joints.pyx."""

    axes: Point  # 1 for each axis that it depends on, and 0 for the others

    @abstractmethod
    def position(self, point: Sequence[float]) -> float:
        """Raises ValueError if the point is out of its reach."""

    @abstractmethod
    def curve(
        self,
        trajectory: "Trajectory",
        stepper: "Stepper",
        time: float,
        taps: list[tuple[int, float, float]],
    ) -> "Curve": ...


Drive = Linear | Tower | _Joint | Filament | None


class Box(NamedTuple):
    """The range of motion of a machine with linear kinematics."""

    axis_minimum: Point
    axis_maximum: Point
    max_z_velocity: float
    max_z_accel: float


class Delta(NamedTuple):
    """The range of motion of a linear delta. `endstops` are the towers' `position_endstop`."""

    towers: tuple[Tower, Tower, Tower]
    endstops: Point
    print_radius: float
    minimum_z_position: float
    max_z_velocity: float
    max_z_accel: float


class _Linkage(ABC):
    """The range of motion and the geometry of a machine with joints. See _linkages.py."""

    @property
    @abstractmethod
    def axis_range(self) -> tuple[Point, Point]: ...

    @abstractmethod
    def envelope(self, limits: Limits) -> "Envelope": ...

    @abstractmethod
    def locate(self, positions: dict[Drive, float], near: Point) -> Point:
        """The point that puts each drive at its position. Of several, it is the one `near`."""

    @abstractmethod
    def homed(self, axes: str) -> str:
        """The axes that count as homed when these are said to be."""


Kinematics = Box | Delta | _Linkage | None
"""A machine with no kinematics (None) has no range and needs no homing."""


class BoardSettings(NamedTuple):
    """A board's message ids, and its clock: `offset + frequency * machine time`."""

    queue_step: int
    set_next_step_dir: int
    reset_step_clock: int
    frequency: float
    offset: float = 0.0


class StepperSettings(NamedTuple):
    board: int
    oid: int
    step_distance: float
    invert_dir: bool = False
    drive: Drive = None


class Shaper(NamedTuple):
    """`kind` is a key of `shapers.MAX_DAMPING`, or like `mzv(n=4)`. 0 Hz turns shaping off."""

    kind: str
    frequency: float
    damping_ratio: float = 0.1


class Skew(NamedTuple):
    xy: float = 0.0
    xz: float = 0.0
    yz: float = 0.0


class Tilt(NamedTuple):
    """Adds `x_adjust * x + y_adjust * y + z_adjust` to Z."""

    x_adjust: float = 0.0
    y_adjust: float = 0.0
    z_adjust: float = 0.0


class Mesh(NamedTuple):
    """Bed heights on an even grid, a row per Y, as `mesh.interpolate` gives them.

    Fading is off unless `fade_end` is above `fade_start`. With no `fade_target`, the mesh fades
    to its mean. `offset` is that of BED_MESH_OFFSET: X, Y and ZFADE.
    """

    heights: list[list[float]]
    minimum: tuple[float, float]
    maximum: tuple[float, float]
    fade_start: float = 1.0
    fade_end: float = 0.0
    fade_target: float | None = None
    split_delta_z: float = 0.025
    move_check_distance: float = 5.0
    offset: Point = (0.0, 0.0, 0.0)
