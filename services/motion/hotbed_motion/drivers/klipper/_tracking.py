"""What the motors have done, where the host plans their steps.

The planner tells the time at which the motors pass each note. A time counts as past only once every
board has answered after it, since a host can plan on for seconds before it misses a board.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import partial

from hotbed_kernel.planning.settings import Linear
from hotbed_motion._checkpoint import Checkpoint, Checkpoints, Xy
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.machine import Machine
from hotbed_motion.drivers._tracking import (
    AGREES_MM,
    DISAGREES,
    MAX_RETRACTION_MM,
    MOVED,
    Tracker,
    contained,
)
from hotbed_motion.machine.extrusion.extruder import Extruder
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.wiring.boards import Wiring

SAMPLE_S = 0.04  # shorter than any hop
FORESIGHT_S = 1.5  # the time to the next checkpoint, and half a second for the disk
URGENT_S = 0.45
LAG_S = 0.1  # shaping and pressure advance delay a step by less than this
ASTRAY_MM = 2.0  # further from the file's path than any skew, as after an excluded object
_HOMING = "the printer was homing or probing"


@dataclass(slots=True)
class _Note:
    checkpoint: Checkpoint
    e: float  # the planner's
    follows_pause: bool
    time: float = math.inf


class KlipperTracker(Tracker):
    SETTERS = {  # noqa: RUF012
        **dict.fromkeys(("M73", "M106", "M107", "SET_IDLE_TIMEOUT", "SET_INPUT_SHAPER"), ()),
        "SET_KINEMATICS_LIMIT": (),
        **dict.fromkeys(("SET_RETRACTION", "SET_SKEW", "SKEW_PROFILE"), ()),
        **dict.fromkeys(("MPC_SET", "SET_HEATER_PID"), ("HEATER",)),
        "RESET_RETRACTION": (),
        "SET_EXTRUDER_ROTATION_DISTANCE": ("EXTRUDER",),
        "SET_FAN_SPEED": ("FAN",),
        "SET_FILAMENT_SENSOR": ("SENSOR",),
        "SET_LED": ("LED", "INDEX"),
        "SET_PATH_BLENDING": (),
        "SET_PIN": ("PIN",),
        "SET_PRESSURE_ADVANCE": ("EXTRUDER",),
        "SET_STEPPER_CARRIAGES": ("STEPPER",),
        "SET_TEMPERATURE_FAN_TARGET": ("TEMPERATURE_FAN",),
        "SET_TMC_CURRENT": ("STEPPER",),
        "SYNC_EXTRUDER_MOTION": ("EXTRUDER",),
    }

    def __init__(self, machine: Machine, store: Checkpoints) -> None:
        super().__init__(machine, store)
        self._toolhead = toolhead = machine.part(Toolhead)
        self._planner, self._queue = toolhead.planner, toolhead.queue
        self._boards = list(machine.part(Wiring).boards.values())
        motors = toolhead.kinematics.motors
        self.lifters = [m for m in motors if m._moves_z]
        # Only a motor that moves Z alone tells the height by its steps.
        self.z_motor = next((m for m in self.lifters if m.drive == Linear(z=1)), None)
        self._notes: deque[_Note] = deque()
        self._newest: _Note | None = None
        self._passed: _Note | None = None
        self._samples: deque[tuple[float, float, float]] = deque()  # time, Z and E
        self._sampled_until = self._blind_until = self._z = self._most_e = 0.0
        self._is_paused = self._is_winding_down = False
        self._idle_steps = (0, 0)
        self._stats.changed.listen(self._note_pause)
        self._queue.ticked.listen(self._look_ahead)
        self._boards[0].on_heard = self._on_heard
        machine.became_ready.listen(partial(self.restart, None))
        machine.shutting_down.listen(self._on_shutdown)
        if self.z_motor:
            board = self.z_motor.output.board
            board.count_wanted, board.on_count = self._count_wanted, self._on_count

    def tool(self) -> tuple[str, float]:
        if not isinstance(tool := self._toolhead.tool, Extruder):
            return "", 0.0
        target = tool.heater.target
        return tool.name, target if target >= tool.heater.options.min_extrude_temp else 0.0

    def _line_of(self, command: Command) -> str:
        if command.name == "SET_PRESSURE_ADVANCE" and "EXTRUDER" not in command.parameters:
            return f"{command.name} EXTRUDER={self.tool()[0]} {command.arguments.strip()}"
        return super()._line_of(command)

    def _note_pause(self) -> None:
        self._is_paused = True  # filament that is fed by hand is no retraction

    def _on_end(self) -> None:
        self._is_winding_down = self.machine.shutdown_reason is None
        super()._on_end()

    def restart(self, passed: Checkpoint | None) -> None:
        self._notes.clear()
        self._samples.clear()
        _, _, self._z, e = self._planner.position
        self._sampled_until, self._most_e = self._queue.now(), e
        self._passed, self._is_paused, self._is_winding_down = None, False, False
        if passed:
            self._passed = _Note(passed, e - passed.fed_mm, False)
            self._most_e += 0.0 if passed.fed_mm else passed.place.retracted_mm
            if self.store.latest and self.store.latest.z_range:
                self._z = self.store.latest.z_range[1]  # it is still coming down
        self._idle_steps = self._z_steps()

    @contained
    def before_moves(self, position: int, /) -> None:
        planner, self._newest = self._planner, None
        at = planner.position
        is_astray = planner.excluding or math.dist(at[:2], planner.gcode.position[:2]) > ASTRAY_MM
        if self.is_following and not is_astray:
            self._newest = note = _Note(self.note(position), at[3], self._is_paused)
            note.checkpoint.place.parts["limits"] = tuple(planner.limits)
            for letter in planner._extra_axes:
                note.checkpoint.place.obstacle = f"nothing can find the axis {letter} again"
            self._queue.tell_time(partial(setattr, note, "time"))

    @contained
    def after_moves(self, position: int, /) -> None:
        if (note := self._newest) and (position > note.checkpoint.place.start or not self._passed):
            note.checkpoint.place.end, self._is_paused = position, False
            self._notes.append(note)

    def _sample(self, now: float) -> None:
        until, motion_at = (
            min(now + FORESIGHT_S, self._planner.planned_time),
            self._planner.motion_at,
        )
        time = max(self._sampled_until, now - FORESIGHT_S)
        while time < until:
            self._sampled_until = time = min(time + SAMPLE_S, until)
            at = motion_at(time)[0]
            self._samples.append((time, at[2], at[3]))
        if (step := self.machine._setup_step) and step[0] in ("homing", "probing"):
            self._blind_until = max(now, until)

    @contained
    def _look_ahead(self) -> None:
        """After a rest, Z may move before the next checkpoint is due."""
        if not self.is_following:
            return self._watch_idle_z()
        now, latest = self._queue.now(), self.store.latest
        if self._sampled_until < now + URGENT_S and latest and latest.z_range:
            self._sample(now)
            low, high = latest.z_range
            if self._blind_until >= now or any(not low <= s[1] <= high for s in self._samples):
                self._record(self._heard_until())
        return None

    def _heard_until(self) -> float:
        heard_at = min(board.heard_at for board in self._boards)
        time = self._queue.now() - (self.machine.clock.now() - heard_at) - LAG_S
        return min(time, self._queue._sent_until) if self._planner.has_steps else time

    @contained
    def _on_heard(self) -> None:
        if self.is_following:
            self._sample(self._queue.now())
            self._record(self._heard_until())

    def _record(self, done: float) -> None:
        while self._notes and self._notes[0].time <= done:
            note = self._notes.popleft()
            self._pass_samples(note.time)
            place, before = note.checkpoint.place, self._passed
            is_other_tool = before is None or before.checkpoint.place.tool != place.tool
            retracted = self._most_e - note.e
            if note.follows_pause or is_other_tool or not 0 <= retracted <= MAX_RETRACTION_MM:
                self._most_e, retracted = note.e, 0.0
            place.retracted_mm, self._passed = retracted, note
        self._pass_samples(done)
        if not (passed := self._passed):
            return None
        fed_mm = self._most_e - passed.e
        if fed_mm <= passed.checkpoint.place.retracted_mm + 1e-9:
            fed_mm = 0.0
        if done <= self._blind_until:
            return self.record(passed.checkpoint, fed_mm, None, _HOMING)
        heights = [self._z, *(sample[1] for sample in self._samples)]
        z_range = min(heights), max(heights)
        return self.record(passed.checkpoint, fed_mm, z_range, "", self.z_counter())

    def _pass_samples(self, time: float) -> None:
        samples = self._samples
        while samples and samples[0][0] <= time:
            _, self._z, e = samples.popleft()
            self._most_e = max(self._most_e, e)

    def z_counter(self) -> Xy | None:
        if not (motor := self.z_motor):
            return None
        step = motor.stepper.step_distance
        return round(motor.stepper.position_of(0), 6), -step if motor.output.dir_inverted else step

    @contained
    def _on_shutdown(self, _reason: str) -> None:
        if self.is_following:
            is_still = self._is_winding_down and not self._queue.is_busy
            self._sample(self._queue.now())
            self._record(self._queue.now() if is_still else self._heard_until())
            self.is_following = False

    def _count_wanted(self) -> int | None:
        latest = self.store.latest
        return self.z_motor.output.oid if latest and latest.z_counter and self.z_motor else None

    def _on_count(self, count: int | None) -> None:
        """A board that has kept its power knows exactly where Z stopped."""
        latest = self.store.latest
        if self.is_following or not (latest and latest.z_counter and latest.z_range):
            return
        (origin, mm), (low, high) = latest.z_counter, latest.z_range
        if count is None:
            self.amend(latest.z_range, latest.z_doubt)
        elif low - AGREES_MM <= (z := origin + count * mm) <= high + AGREES_MM:
            self.amend((z, z))
        else:
            self.amend(None, DISAGREES)

    def _z_steps(self) -> tuple[int, int]:
        net = self.z_motor.stepper.net_steps if self.z_motor else 0
        return net, sum(motor.stepper.total_steps for motor in self.lifters)

    def has_z_moved(self) -> bool:
        return bool(self._planner.queued_moves) or self._z_steps() != self._idle_steps

    def _watch_idle_z(self) -> None:
        """Someone may move Z while the print waits to be resumed."""
        latest, steps = self.store.latest, self._z_steps()
        if latest and latest.z_range and not self.is_returning and steps != self._idle_steps:
            self.amend(None, MOVED)
        self._idle_steps = steps
