"""What the planner tells its caller."""

from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

from hotbed_kernel.planning.settings import Position

if TYPE_CHECKING:
    from hotbed_kernel.planning.stepper import Stepper


class Stop(Enum):
    """Why `feed` returned."""

    END_OF_DATA = 0
    TIME_REACHED = 1
    OTHER_COMMAND = 2


class Phase(NamedTuple):
    """A stretch of constant acceleration: one side of a move's trapezoid.

    `direction` is the travel of each axis per mm of the move.
    """

    time: float
    duration: float
    velocity: float
    accel: float
    position: Position
    direction: Position


class Run(NamedTuple):
    """One `queue_step`. `steps` is negative backwards; `position` is `net_steps` before it."""

    first_clock: int
    last_clock: int
    position: int
    interval: int
    steps: int
    add: int


class Batch(NamedTuple):
    """`records` has each board's commands, in time order, as 32-byte records.

    `starts` has the time of the first step of each motor that `watch_start` was asked about.
    """

    records: list[bytes]
    starts: "list[tuple[Stepper, float]]"
