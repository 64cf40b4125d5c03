"""What the planner tells its caller."""

from enum import Enum
from typing import NamedTuple

from hotbed_kernel.planning.settings import Position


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
