"""What the planner is told about a machine. Limits mean what they mean in printer.cfg."""

from typing import NamedTuple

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


Drive = Linear | Tower | Filament | None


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


Kinematics = Box | Delta | None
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
