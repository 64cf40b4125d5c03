"""Keeps a curve for each motor, and turns the trajectory into each board's records.

Shaping and smoothing spread a move over `margin` seconds each way. So steps are known only that
far short of the trajectory's end, and the last steps before a stop are known only once twice
that much rest has been added.
"""

import math
from collections.abc import Sequence

from hotbed_kernel.planning import shapers
from hotbed_kernel.planning.curves import AdvanceCurve, Curve, TowerCurve
from hotbed_kernel.planning.records import Board
from hotbed_kernel.planning.reports import Batch
from hotbed_kernel.planning.settings import Drive, Filament, Linear, Tower, _Joint
from hotbed_kernel.planning.stepper import Stepper
from hotbed_kernel.planning.trajectory import Trajectory

E = 3
REVERSAL_WAIT_S = 0.001  # a step is not final until it is too late to undo it
SOLVE_AHEAD_S = 0.25  # lets the last runs of a batch grow to a useful length
_UNSHAPED = shapers.impulses(None)


class Motor:
    """A stepper, and what it follows. `smooth_time` is 0 unless it has pressure advance."""

    def __init__(self, stepper: Stepper, drive: Drive) -> None:
        self.stepper = stepper
        self.drive = drive
        self.advance = 0.0
        self.smooth_time = 0.0
        self.curve: Curve | None = None
        # A parked carriage keeps its shaper. These impulses, by axis, replace the usual ones.
        self._own_impulses: dict[int, list[tuple[float, float]]] = {}


class Motors:
    """All the motors. Call `finish` before changing any attribute, and `restart` afterwards."""

    def __init__(self, trajectory: Trajectory, history_s: float, timing_only: bool) -> None:
        self.boards: list[Board] = []
        self.by_stepper: dict[Stepper, Motor] = {}
        self.impulses = [_UNSHAPED] * 3
        self.active_extruder = 0
        self.margin = 0.0
        self._trajectory = trajectory
        self._history_s = history_s
        self._timing_only = timing_only
        self._curves: list[Curve] = []
        self._paths: dict[Stepper, Trajectory] = {}  # of the motors that are extra axes
        self._is_shaping = True
        self._generated_time = 0.0
        self._earliest_step = 0.0

    @property
    def ready_time(self) -> float:
        return self._trajectory.end - self.margin

    @property
    def still_time(self) -> float:
        """The time after which no motor steps."""
        return self._trajectory.motion_end + self.margin

    @property
    def has_steps(self) -> bool:
        moved = self._trajectory.motion_end > 0
        return moved and self._generated_time < self.still_time - REVERSAL_WAIT_S / 2

    def hold_until(self, time: float) -> None:
        self._earliest_step = max(self._earliest_step, time)
        self._rest_until(time + self.margin)
        if not self.has_steps:  # Nobody calls `generate` then, and the rests would pile up.
            self._solve(math.inf)
            self._forget(time - self._history_s)

    def finish(self) -> None:
        """Works out all steps. The trajectory must end at rest."""
        self._rest_until(self.still_time + self.margin)
        self._solve(math.inf)

    def restart(self) -> None:
        """Gives every motor a new curve, which is independent of the trajectory so far."""
        if self._timing_only:
            return
        start = max(self.still_time, self._earliest_step)
        motors = self.by_stepper.values()
        own = (axis for motor in motors for axis in motor._own_impulses.values())
        shaped = [*self.impulses, *own] if self._is_shaping else [_UNSHAPED] * 3
        self.margin = REVERSAL_WAIT_S + max(
            *(abs(delay) for axis in shaped for _, delay in axis),
            *(motor.smooth_time / 2 for motor in motors),
        )
        self._trajectory.rest_until(start + self.margin)
        for path in self._paths.values():
            path.rest_until(self._trajectory.end)
        for motor in motors:
            motor.stepper.solved_time = math.inf
            motor.curve = self._curve(motor, self.ready_time)
        self._curves = [motor.curve for motor in motors if motor.curve]

    def generate(self, until: float, at_rest: bool) -> Batch:
        if at_rest and until > self.ready_time:
            self._rest_until(self.still_time + self.margin)
        until = min(until, self.ready_time)
        self._solve(until + SOLVE_AHEAD_S)
        self._generated_time = max(self._generated_time, until)
        forget_before = until - self._history_s
        starts: list[tuple[Stepper, float]] = []
        records = [board.collect(until, forget_before, starts) for board in self.boards]
        self._forget(forget_before)
        return Batch(records, starts)

    def abort(self) -> None:
        for path in (self._trajectory, *self._paths.values()):
            path.cut(self._generated_time)
        for stepper in self.by_stepper:
            stepper.drop_unsent()

    def glide(
        self, steppers: Sequence[Stepper], distance: float, speed: float, accel: float
    ) -> float:
        """Takes these motors along one trapezoid from the trajectory's end; returns its seconds."""
        length, sign = abs(distance), math.copysign(1, distance)
        if accel:
            speed = min(speed, math.sqrt(length * accel))
        ramp_s = speed / accel if accel else 0.0
        cruise_s, ramp = length / speed - ramp_s, sign * speed * ramp_s / 2
        start = self._trajectory.end
        for stepper in [] if self._timing_only else dict.fromkeys(steppers):
            here = stepper.position
            stepper.anchor(here)
            stepper.glide(start, ramp_s, here, 0, sign * accel)
            stepper.glide(start + ramp_s, cruise_s, here + ramp, sign * speed, 0)
            stepper.glide(
                start + ramp_s + cruise_s,
                ramp_s,
                here + distance - ramp,
                sign * speed,
                -sign * accel,
            )
            stepper.cast_off(here)
        return cruise_s + 2 * ramp_s

    def _rest_until(self, time: float) -> None:
        if time > self._trajectory.end:
            self._trajectory.rest_until(time)

    def _forget(self, before: float) -> None:
        for path in (self._trajectory, *self._paths.values()):
            path.forget(before - 2 * self.margin)

    def _solve(self, until: float) -> None:
        for path in self._paths.values():
            if path.end < self._trajectory.end:
                path.rest_until(self._trajectory.end)
        for curve in self._curves:
            curve.solve(until)

    def _curve(self, motor: Motor, time: float) -> Curve | None:
        if path := self._paths.get(motor.stepper):
            return Curve(path, motor.stepper, time, [(0, 1, 0)])
        start = self._trajectory, motor.stepper, time
        match motor.drive:
            case Linear() as weights if any(weights):
                return Curve(*start, self._taps(weights, motor))
            case Tower() as tower:
                curve = TowerCurve(*start, self._taps((1, 1, 1)))
                curve.x, curve.y, curve.arm_length = tower
                return curve
            case _Joint() as joint:
                return joint.curve(*start, self._taps(joint.axes))
            case Filament(self.active_extruder) if motor.smooth_time:
                return AdvanceCurve(*start, motor.advance, motor.smooth_time)
            case Filament(self.active_extruder):
                return Curve(*start, [(E, 1, 0)])
        return None

    def _taps(
        self, weights: Sequence[float], motor: Motor | None = None
    ) -> list[tuple[int, float, float]]:
        impulses = dict(enumerate(self.impulses)) | (motor._own_impulses if motor else {})
        return [
            (axis, weight * share, delay)
            for axis, weight in enumerate(weights)
            if weight
            for share, delay in (impulses[axis] if self._is_shaping else _UNSHAPED)
        ]
