"""The planner's interface: the one class that the rest of hotbed uses.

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

Methods that say "Settles" call `settle` first; the only others that stop the toolhead are `flush`
and `dwell`. Bad settings raise ValueError, and refused moves raise MoveError.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from hotbed_kernel.planning import shapers
from hotbed_kernel.planning.curves import AdvanceCurve
from hotbed_kernel.planning.interpreter import Interpreter
from hotbed_kernel.planning.kinematics import delta_reach, drive_position, locate
from hotbed_kernel.planning.lookahead import LookAhead
from hotbed_kernel.planning.mesh import surface
from hotbed_kernel.planning.motors import E, Motor, Motors
from hotbed_kernel.planning.records import Board
from hotbed_kernel.planning.reports import Batch, Phase
from hotbed_kernel.planning.settings import (
    BoardSettings,
    Delta,
    Drive,
    ExtruderLimits,
    Filament,
    Kinematics,
    Limits,
    Linear,
    Mesh,
    Point,
    Position,
    Shaper,
    Skew,
    StepperSettings,
    Tilt,
    Tower,
    _Joint,
    _Linkage,
)
from hotbed_kernel.planning.stepper import Stepper
from hotbed_kernel.planning.toolhead import BoxEnvelope, DeltaEnvelope, Envelope, Extruder, Toolhead
from hotbed_kernel.planning.trajectory import Trajectory
from hotbed_kernel.planning.transforms import Transforms

if TYPE_CHECKING:
    from hotbed_kernel.planning._extra_axes import ExtraAxis

MAX_POSITION_MM = 1e9
MAX_MOVE_S = 86400.0
MAX_DWELL_S = 1e7
MAX_FREQUENCY_HZ = 1.05e9
MAX_ADVANCE_S = 100.0
MIN_SMOOTH_TIME_S = 0.0001
MAX_SMOOTH_TIME_S = 0.2
_MAX_TOLERANCE_MM = 1.0


class Planner:
    def __init__(
        self,
        limits: Limits,
        kinematics: Kinematics,
        *,
        history_s: float = 10.0,
        timing_only: bool = False,
    ) -> None:
        """`history_s` is how long phases and runs are kept. `timing_only` makes no steps."""
        self._envelope, self._axis_range = _envelope(kinematics, limits)
        self._box = self._envelope  # stays, if another envelope is wrapped around it
        self._extra_axes: dict[str, ExtraAxis] = {}  # by letter; see _gcode_axes.py
        self._linkage = kinematics if isinstance(kinematics, _Linkage) else None
        self._trajectory = Trajectory()
        self._lookahead = LookAhead(self._trajectory, timing_only)
        self._toolhead = Toolhead(self._lookahead, self._envelope)
        self._transforms = Transforms(self._toolhead)
        self._motors = Motors(self._trajectory, history_s, timing_only)
        self._extruders: list[Extruder] = []
        self._marks = 0
        self._tilt_offset = self._hop = 0.0  # the transforms add their sum to Z
        self._tolerance, self._unblended_depth = 0.0, 0
        self.gcode = Interpreter(self._transforms)
        self.limits = limits
        self.homed_axes = ""

    def add_board(self, settings: BoardSettings) -> int:
        _check_clock(settings.offset, settings.frequency)
        self._motors.boards.append(Board(settings))
        return len(self._motors.boards) - 1

    def add_extruder(self, limits: ExtruderLimits) -> int:
        """Adds an extruder.

        The first one is active, and each may extrude until `allow_extrusion` says otherwise.
        """
        self._extruders.append(Extruder(limits))
        self._toolhead.extruder = self._extruders[self._motors.active_extruder]
        return len(self._extruders) - 1

    def add_stepper(self, settings: StepperSettings) -> Stepper:
        _check_positive(step_distance=settings.step_distance)
        board = self._motors.boards[settings.board]
        stepper = board.add_stepper(settings.oid, settings.step_distance, settings.invert_dir)
        self._motors.by_stepper[stepper] = Motor(stepper, None)
        self.set_drive(stepper, settings.drive)
        return stepper

    @property
    def limits(self) -> Limits:
        """May be set between any two moves. M204 changes it too."""
        return Limits(*(getattr(self._toolhead, name) for name in Limits._fields))

    @limits.setter
    def limits(self, limits: Limits) -> None:
        _check_positive(max_velocity=limits.max_velocity, max_accel=limits.max_accel)
        if not (0 <= limits.minimum_cruise_ratio < 1 and 0 <= limits.square_corner_velocity < 1e12):
            raise ValueError("minimum_cruise_ratio or square_corner_velocity is out of range")
        for name, value in zip(Limits._fields, limits, strict=True):
            setattr(self._toolhead, name, value)

    @property
    def _blending_tolerance(self) -> float:
        """How far, in mm, G-code moves may stray to round their corners. `move` never does."""
        return self._tolerance

    @_blending_tolerance.setter
    def _blending_tolerance(self, mm: float) -> None:
        """The first time that it is above 0, the toolhead stops."""
        if not 0 <= mm <= _MAX_TOLERANCE_MM:
            raise ValueError(f"the tolerance goes from 0 to {_MAX_TOLERANCE_MM:g} mm")
        if mm and type(self._lookahead) is LookAhead:
            from hotbed_kernel.planning._blending import BlendingLookAhead

            self._lookahead = BlendingLookAhead(self._lookahead, self._toolhead)
            self.gcode._use(self._lookahead)
        self._tolerance = mm
        self._lookahead._tolerance = 0.0 if self._unblended_depth else mm

    @contextmanager
    def _unblended(self) -> Iterator[None]:
        """Within this, G-code moves keep their corners."""
        self._unblended_depth += 1
        self._blending_tolerance = self._tolerance
        try:
            yield
        finally:
            self._unblended_depth -= 1
            self._blending_tolerance = self._tolerance

    @property
    def homed_axes(self) -> str:
        """Such as "xz". May be set. A delta moves only with all three."""
        return "".join(axis for bit, axis in enumerate("xyz") if self._envelope.homed >> bit & 1)

    @homed_axes.setter
    def homed_axes(self, axes: str) -> None:
        axes = self._linkage.homed(axes) if self._linkage else axes
        self._envelope.homed = sum((axis in axes) << bit for bit, axis in enumerate("xyz"))

    @property
    def excluding(self) -> bool:
        """While this is set, G-code moves are tracked but not executed."""
        return self._transforms.excluding

    @excluding.setter
    def excluding(self, excluding: bool) -> None:
        self._transforms.excluding = excluding

    @property
    def position(self) -> Position:
        """The end of the last move, in machine coordinates; E is the active extruder's."""
        return self._toolhead.location

    @property
    def _travelled_mm(self) -> list[float]:
        """The lengths of all moves so far along X, Y and Z."""
        return self._toolhead._travelled

    @property
    def axis_range(self) -> tuple[Point, Point]:
        """The least and the greatest X, Y and Z."""
        return self._axis_range

    @property
    def planned_time(self) -> float:
        """The end time of the moves whose speeds are already fixed."""
        return self._trajectory.end

    @property
    def ready_time(self) -> float:
        """The time up to which steps are known.

        It is a little early, as shaping and smoothing look ahead.
        """
        return self._motors.ready_time

    @property
    def motion_time(self) -> float:
        """The seconds of all planned moves and dwells, without the waits between them."""
        return self._lookahead.motion_time

    @property
    def queued_moves(self) -> int:
        """How many moves wait in the look-ahead."""
        return self._lookahead.queued

    @property
    def has_steps(self) -> bool:
        """Whether `generate` has yet to hand out some of the planned motion."""
        return self._motors.has_steps

    def move(self, position: Position, speed: float) -> None:
        """Moves in machine coordinates, past the transforms (`gcode.move` goes through them)."""
        self._toolhead.move_to(position, speed)
        self.gcode.sync_position()

    def set_position(self, position: Position, homed: str = "") -> None:
        """Declares where the toolhead is, and adds to `homed_axes`. Settles."""
        if not all(abs(value) < MAX_POSITION_MM for value in position):
            raise ValueError(f"a position must be within {MAX_POSITION_MM:g} mm")
        anchors = {
            motor.stepper: self._drive_position(motor.drive, position)
            for motor in self._motors.by_stepper.values()
            # An extruder keeps its fraction of a step.
            if motor.drive
            and (position[E] != self.position[E] or not isinstance(motor.drive, Filament))
        }
        self.settle()
        self._toolhead.place(position)
        for stepper, anchor in anchors.items():
            stepper.anchor(anchor)
            self._motors.hold_until(stepper.busy_until)  # Runs may outlast an abort.
        self._motors.restart()
        self.homed_axes += homed
        self.gcode.sync_position()

    def hold_until(self, time: float) -> None:
        """If the planned motion ends at rest, keeps later moves from stepping before `time`.

        On a live printer, call it before anything that may plan: a feed, move, flush, dwell or
        mark.
        """
        if self._lookahead.at_rest:
            self._motors.hold_until(time)

    def flush(self) -> float:
        """Plans every queued move, to a stop. Returns `planned_time`."""
        return self._lookahead.flush()

    def dwell(self, seconds: float) -> None:
        if not 0 <= seconds <= MAX_DWELL_S:
            raise ValueError(f"a dwell lasts from 0 to {MAX_DWELL_S:g} s")
        self._lookahead.dwell(seconds)

    def settle(self) -> float:
        """Flushes, and works out every step. Returns a time by which all motors are still."""
        self.flush()
        self._motors.finish()
        return self._motors.still_time

    def mark(self) -> int:
        """Marks the end of the moves queued so far.

        `reached_marks` later gives its time, under the number that this returns.
        """
        self._marks += 1
        self._lookahead.mark(self._marks)
        return self._marks

    def reached_marks(self) -> list[tuple[int, float]]:
        """The (mark, time) pairs that have been fixed since the last call, in order."""
        return self._lookahead.take_reached()

    def generate(self, until: float) -> Batch:
        """Hands out the runs that begin by `until`, which must be under 2^31 ticks from now.

        During motion it stops at `ready_time`. If the planned motion ends at rest it may go
        further, and the next move then starts a little later.
        """
        return self._motors.generate(until, self._lookahead.at_rest)

    def watch_start(self, stepper: Stepper) -> None:
        """Has `generate` report this motor's next step, once, so that it can be enabled."""
        stepper.watched = True

    def abort(self) -> None:
        """Drops all motion that `generate` has not handed out; `planned_time` falls back.

        Follow with `Stepper.resync` for motors that were stopped, then with `set_position`.
        """
        self._motors.abort()
        self._lookahead.discard()
        self._toolhead.place(self.position)
        self._motors.restart()

    def locate(self, positions: Mapping[Stepper, float]) -> Point:
        """Where the toolhead is with some motors at these positions, and the rest where commanded.

        Of motors with the same drive, the first that was added counts.
        """
        if self._linkage:
            last_first = reversed(self._motors.by_stepper.items())
            places = {m.drive: positions.get(each, each.position) for each, m in last_first}
            return self._linkage.locate(places, self.position[:3])
        motors = (
            (motor.drive, positions.get(stepper, stepper.position))
            for stepper, motor in self._motors.by_stepper.items()
            if isinstance(motor.drive, Linear | Tower)
        )
        return locate(motors, self.position[:3])

    def move_alone(
        self, steppers: Sequence[Stepper], distance: float, speed: float, accel: float = 0.0
    ) -> None:
        """Turns just these motors, unchecked, and leaves all positions as they were. Settles.

        An `accel` of 0 starts at full speed.
        """
        _check_positive(speed=speed)
        if not (0 <= accel < math.inf and abs(distance) < speed * MAX_MOVE_S):
            raise ValueError(f"accel must be 0 or more, and the move last under {MAX_MOVE_S:g} s")
        if accel and abs(distance) > accel * MAX_MOVE_S**2:
            raise ValueError(f"the move must last under {MAX_MOVE_S:g} s")
        self.settle()
        if distance:
            self._lookahead.dwell(self._motors.glide(steppers, distance, speed, accel))
            self._trajectory.motion_end = self.planned_time
            self._motors.restart()

    def motion_at(self, time: float) -> tuple[Position, float, float]:
        """The position, velocity and extruder velocity at a recent time, before shaping."""
        return self._trajectory.motion_at(time)

    def phases(self, start: float, end: float) -> list[Phase]:
        """The recent phases of motion that begin in [start, end)."""
        return self._trajectory.phases(start, end)

    def set_clock(self, board: int, offset: float, frequency: float) -> None:
        """Adjusts a board's clock, for steps not yet worked out (up to 0.5 s past `generate`)."""
        _check_clock(offset, frequency)
        clock = self._motors.boards[board]
        clock.offset, clock.frequency = offset, frequency

    def set_drive(self, stepper: Stepper, drive: Drive) -> None:
        """Attaches a motor to something else, or with None detaches it. Settles."""
        anchor = None if drive is None else self._drive_position(drive, self.position)
        self.settle()
        self._motors.by_stepper[stepper].drive = drive
        if anchor is not None:
            stepper.anchor(anchor)
        self._motors.restart()

    def set_step_distance(self, stepper: Stepper, step_distance: float, invert_dir: bool) -> None:
        """Settles."""
        _check_positive(step_distance=step_distance)
        self.settle()
        stepper.rescale(step_distance, invert_dir)

    def set_pressure_advance(self, stepper: Stepper, advance: float, smooth_time: float) -> None:
        """Settles only if the smoothing changes; an advance of 0 has none."""
        if not (0 <= advance <= MAX_ADVANCE_S and 0 <= smooth_time <= MAX_SMOOTH_TIME_S):
            raise ValueError(
                f"pressure advance goes from 0 to {MAX_ADVANCE_S:g}, "
                f"and its smooth time from 0 to {MAX_SMOOTH_TIME_S:g}"
            )
        motor = self._motors.by_stepper[stepper]
        smooth_time = max(smooth_time, MIN_SMOOTH_TIME_S) if advance and smooth_time else 0.0
        motor.advance = advance
        if smooth_time != motor.smooth_time:
            self.settle()
            motor.smooth_time = smooth_time
            self._motors.restart()
        elif isinstance(motor.curve, AdvanceCurve):
            motor.curve.change_advance(self._lookahead.added, advance)

    def set_shapers(self, x: Shaper | None, y: Shaper | None, z: Shaper | None = None) -> None:
        """Settles. The motors of a parked carriage keep the shaper that they have for its axis."""
        impulses = [shapers.impulses(shaper) for shaper in (x, y, z)]
        self.settle()
        self._motors.impulses = impulses
        for motor in self._motors.by_stepper.values():
            for axis in motor._own_impulses:
                if isinstance(motor.drive, Linear) and motor.drive[axis]:
                    motor._own_impulses[axis] = impulses[axis]
        self._motors.restart()

    def _switch_shaping(self, is_on: bool) -> None:
        """Settles. Every motor keeps its shapers for later."""
        self.settle()
        self._motors._is_shaping = is_on
        self._motors.restart()

    def activate_extruder(self, extruder: int) -> None:
        """Each extruder keeps its own E. Resets the G-code's E to 0 and its factor. Settles."""
        chosen = self._extruders[extruder]
        self.settle()
        x, y, z, self._extruders[self._motors.active_extruder].parked_at = self.position
        self._toolhead.extruder, self._motors.active_extruder = chosen, extruder
        self._toolhead.place((x, y, z, chosen.parked_at))
        self._motors.restart()
        self._transforms.forget_filament()
        self.gcode.sync_position()
        self.gcode.extrude_factor = 1.0
        self.gcode.base_position = (*self.gcode.base_position[:3], self.gcode.position[E])

    def allow_extrusion(self, extruder: int, allowed: bool) -> None:
        self._extruders[extruder].hot = allowed

    def set_skew(self, skew: Skew) -> None:
        self._transforms.skew = skew
        self.gcode.sync_position()

    def set_tilt(self, tilt: Tilt) -> None:
        self._transforms.tilt, self._tilt_offset = tilt, tilt[2]
        self._set_hop(self._hop)
        self.gcode.sync_position()

    def _set_hop(self, mm: float) -> None:
        """Raises G-code moves by this much, from the next one on."""
        x, y, _ = self._transforms.tilt
        self._transforms.tilt, self._hop = Tilt(x, y, self._tilt_offset + mm), mm

    @property
    def _lift(self) -> float:
        """What is added to the Z of G-code moves. Setting it leaves the toolhead where it is."""
        return self._transforms._lift

    @_lift.setter
    def _lift(self, mm: float) -> None:
        self._transforms._lift = mm
        self.gcode.sync_position()

    def _aim_lift(self, mm: float, below_z: float) -> None:
        """Changes `_lift` in the next move across the bed that ends below that height."""
        self._transforms._wanted_lift, self._transforms._lift_below = mm, below_z

    def set_mesh(self, mesh: Mesh | None) -> None:
        self._transforms.surface = None if mesh is None else surface(mesh)
        self.gcode.sync_position()

    def _drive_position(
        self, drive: Linear | Tower | _Joint | Filament, position: Position
    ) -> float:
        if not isinstance(drive, Filament):
            return drive_position(drive, position)
        if drive.extruder == self._motors.active_extruder:
            return position[E]
        return self._extruders[drive.extruder].parked_at


def _envelope(kinematics: Kinematics, limits: Limits) -> tuple[Envelope, tuple[Point, Point]]:
    if kinematics is None:
        return Envelope(), ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    if isinstance(kinematics, _Linkage):
        return kinematics.envelope(limits), kinematics.axis_range
    if not isinstance(kinematics, Delta):
        return BoxEnvelope(kinematics), (kinematics.axis_minimum, kinematics.axis_maximum)
    reach = delta_reach(kinematics)
    radius = reach.max_radius
    corners = (-radius, -radius, kinematics.minimum_z_position), (radius, radius, reach.max_z)
    return DeltaEnvelope(kinematics, reach, limits), corners


def _check_positive(**values: float) -> None:
    for name, value in values.items():
        if not 1e-12 < value < 1e12:
            raise ValueError(f"{name} must be above 0 and below 10^12, not {value:g}")


def _check_clock(offset: float, frequency: float) -> None:
    if not (0 < frequency <= MAX_FREQUENCY_HZ and abs(offset) < 2**62):
        raise ValueError(f"a board's clock cannot run at {frequency:g} Hz from {offset:g}")
