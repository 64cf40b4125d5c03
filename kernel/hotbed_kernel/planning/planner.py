"""The planner's front: the one class that the rest of hotbed drives.

    planner = Planner(limits, box)
    board = planner.add_board(BoardSettings(21, 20, 19, frequency=180e6))
    x = planner.add_stepper(StepperSettings(board, 0, 0.0125, drive=Linear(x=1)))
    planner.set_position((0, 0, 0, 0), homed="xyz")
    planner.hold_until(now + 0.25)
    stop, start, end = planner.gcode.feed(data, offset, until=now + 2)
    records = planner.generate(now + 0.5).records[board]

Moves wait in the look-ahead until later ones fix their speeds; they then have a time, and
`planned_time` grows. If input runs dry, call `flush` before `generate` reaches `ready_time`.
Offline, call `generate(planner.ready_time)` after each `feed(until=planned_time + 5)` or so,
and end with `flush()` and `generate(math.inf)`.

Methods that say "Settles" call `settle` first; no other stops the toolhead, but `flush` and
`dwell`. Bad settings raise ValueError, and refused moves MoveError.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hotbed_kernel.planning.interpreter import Interpreter
from hotbed_kernel.planning.reports import Phase
from hotbed_kernel.planning.settings import (
    BoardSettings,
    Drive,
    ExtruderLimits,
    Kinematics,
    Limits,
    Mesh,
    Point,
    Position,
    Shaper,
    Skew,
    StepperSettings,
    Tilt,
)
from hotbed_kernel.planning.stepper import Stepper


class Batch(NamedTuple):
    """`records` has each board's commands, in time order, as 32-byte records.

    `starts` has the time of the first step of each motor that `watch_start` was asked about.
    """

    records: list[bytes]
    starts: list[tuple[Stepper, float]]


class Planner:
    gcode: Interpreter
    limits: Limits
    """May be set between any two moves. M204 changes it too."""
    homed_axes: str
    """Such as "xz". May be set. A delta moves only with all three."""
    excluding: bool
    """While set, G-code moves are followed but not made."""

    def __init__(
        self,
        limits: Limits,
        kinematics: Kinematics,
        *,
        history_s: float = 10.0,
        timing_only: bool = False,
    ) -> None:
        """`history_s` is how long phases and runs are kept. `timing_only` makes no steps."""
        raise NotImplementedError

    def add_board(self, settings: BoardSettings) -> int:
        raise NotImplementedError

    def add_extruder(self, limits: ExtruderLimits) -> int:
        """The first is active. Each may extrude until `allow_extrusion` says otherwise."""
        raise NotImplementedError

    def add_stepper(self, settings: StepperSettings) -> Stepper:
        raise NotImplementedError

    @property
    def position(self) -> Position:
        """The end of the last move, in machine coordinates; E is the active extruder's."""
        raise NotImplementedError

    @property
    def axis_range(self) -> tuple[Point, Point]:
        """The least and the greatest X, Y and Z."""
        raise NotImplementedError

    @property
    def planned_time(self) -> float:
        """When the moves whose speeds are fixed end."""
        raise NotImplementedError

    @property
    def ready_time(self) -> float:
        """How far steps are known: shaping and smoothing look a little ahead."""
        raise NotImplementedError

    @property
    def motion_time(self) -> float:
        """The seconds of all planned moves and dwells, without the waits between them."""
        raise NotImplementedError

    @property
    def queued_moves(self) -> int:
        """How many moves wait in the look-ahead."""
        raise NotImplementedError

    @property
    def has_steps(self) -> bool:
        """Whether `generate` has yet to hand out some of the planned motion."""
        raise NotImplementedError

    def move(self, position: Position, speed: float) -> None:
        """Moves in machine coordinates, past the transforms (`gcode.move` goes through them)."""
        raise NotImplementedError

    def set_position(self, position: Position, homed: str = "") -> None:
        """Declares where the toolhead is, and adds to `homed_axes`. Settles."""
        raise NotImplementedError

    def hold_until(self, time: float) -> None:
        """If the planned motion ends at rest, what follows makes no step before `time`.

        Live, call it before anything that may plan: a feed, move, flush, dwell or mark.
        """
        raise NotImplementedError

    def flush(self) -> float:
        """Plans every queued move, to a stop. Returns `planned_time`."""
        raise NotImplementedError

    def dwell(self, seconds: float) -> None:
        raise NotImplementedError

    def settle(self) -> float:
        """Flushes, and works out every step. Returns a time by which all motors are still."""
        raise NotImplementedError

    def mark(self) -> int:
        """Asks when the moves queued so far end. `reached_marks` answers, under this number."""
        raise NotImplementedError

    def reached_marks(self) -> list[tuple[int, float]]:
        """The (mark, time) pairs that have been fixed since the last call, in order."""
        raise NotImplementedError

    def generate(self, until: float) -> Batch:
        """Hands out the runs that begin by `until`, which must be under 2^31 ticks from now.

        In mid-motion it gets no further than `ready_time`. If the planned motion ends at rest
        it does, and the next move then starts a little later.
        """
        raise NotImplementedError

    def watch_start(self, stepper: Stepper) -> None:
        """Has `generate` report this motor's next step, once, so that it can be enabled."""
        raise NotImplementedError

    def abort(self) -> None:
        """Drops all motion that `generate` has not handed out; `planned_time` falls back.

        Follow with `Stepper.resync` for motors that were stopped, then with `set_position`.
        """
        raise NotImplementedError

    def locate(self, positions: Mapping[Stepper, float]) -> Point:
        """Where the toolhead is when motors are at these positions (others: where commanded).

        Of motors with the same drive, the first that was added counts.
        """
        raise NotImplementedError

    def move_alone(
        self, steppers: Sequence[Stepper], distance: float, speed: float, accel: float = 0.0
    ) -> None:
        """Turns just these motors, unchecked, and leaves all positions as they were. Settles.

        An `accel` of 0 starts at full speed.
        """
        raise NotImplementedError

    def motion_at(self, time: float) -> tuple[Position, float, float]:
        """The position, velocity and extruder velocity at a recent time, before shaping."""
        raise NotImplementedError

    def phases(self, start: float, end: float) -> list[Phase]:
        """The recent phases of motion that begin in [start, end)."""
        raise NotImplementedError

    def set_clock(self, board: int, offset: float, frequency: float) -> None:
        """Adjusts a board's clock, for steps not yet worked out (up to 0.5 s past `generate`)."""
        raise NotImplementedError

    def set_drive(self, stepper: Stepper, drive: Drive) -> None:
        """Attaches a motor to something else, or with None detaches it. Settles."""
        raise NotImplementedError

    def set_step_distance(self, stepper: Stepper, step_distance: float, invert_dir: bool) -> None:
        """Settles."""
        raise NotImplementedError

    def set_pressure_advance(self, stepper: Stepper, advance: float, smooth_time: float) -> None:
        """Settles only if the smoothing changes; an advance of 0 has none."""
        raise NotImplementedError

    def set_shapers(self, x: Shaper | None, y: Shaper | None) -> None:
        """Settles."""
        raise NotImplementedError

    def activate_extruder(self, extruder: int) -> None:
        """Each extruder keeps its own E. Resets the G-code's E to 0 and its factor. Settles."""
        raise NotImplementedError

    def allow_extrusion(self, extruder: int, allowed: bool) -> None:
        raise NotImplementedError

    def set_skew(self, skew: Skew) -> None:
        raise NotImplementedError

    def set_tilt(self, tilt: Tilt) -> None:
        raise NotImplementedError

    def set_mesh(self, mesh: Mesh | None) -> None:
        raise NotImplementedError
