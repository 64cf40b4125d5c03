"""Keeps a planner ahead of the boards, but no further ahead than necessary.

now ......... +0.5 s ............. +1 s ............ +1.5 s ...... +2 s
              with less planned,   steps are sent    more G-code   G-code is
              plan to a stop       this far          is wanted     read this far
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from hotbed_kernel.mcu.timing import ClockMap
from hotbed_kernel.planning.errors import MoveError, StepRateError
from hotbed_kernel.planning.planner import Planner
from hotbed_kernel.planning.reports import Stop
from hotbed_kernel.planning.settings import (
    BoardSettings,
    Drive,
    Kinematics,
    Limits,
    StepperSettings,
)
from hotbed_kernel.planning.stepper import Stepper
from hotbed_motion.board.board import Board
from hotbed_motion.clock import Timer
from hotbed_motion.core.device import Signal
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.motors.motor import Motor
from hotbed_motion.machine.wiring.boards import Wiring

START_DELAY_S = 0.25  # from rest: time for the first steps to reach the board
DRY_S = 0.6
SEND_AHEAD_S = 1.0
HUNGRY_S = 1.5
FULL_S = 2.0
TICK_S = 0.2
GATHER_S = 0.02  # from rest, wait this long for more moves before planning to a stop
ENABLE_LEAD_S = 0.02
MIN_OFFLINE_BATCH_S = 2.0
MAX_OFFLINE_BATCH_S = 40.0


class StepQueue:
    def __new__(cls, planner: Planner, machine: Machine) -> Self:
        return super().__new__(machine._or_stand_in(cls))

    def __init__(self, planner: Planner, machine: Machine) -> None:
        self.planner = planner
        self.now = machine.part(Wiring).now
        self.is_fed = False  # a file is printing, so running out of moves is a stall
        self.stalls = 0
        self.busy_until = 0.0
        self.woke: Signal[[]] = Signal()  # there is motion, or something timed by it, after a rest
        self.ticked: Signal[[]] = Signal()  # five times a second, while there is motion
        self.motors: list[Motor] = []
        self._machine = machine
        self._boards: list[Board] = []
        self._motor_of: dict[Stepper, Motor] = {}
        self._unplaced: dict[int, Callable[[float], None]] = {}  # by mark
        self._timed: dict[int, Callable[[float], None]] = {}
        self._placed: deque[tuple[float, Callable[[float], None]]] = deque()
        self._sent_until = 0.0
        self._motion_time = 0.0
        self._timer: Timer | None = None

    @staticmethod
    def _new_planner(limits: Limits, reach: Kinematics, history_s: float) -> Planner:
        return Planner(limits, reach, history_s=history_s)

    async def start(self) -> None:
        for motor in self.motors:
            motor.stepper, motor.queue = self._add_stepper(motor, motor.drive), self
            await self._read_position(motor)
            self.planner.watch_start(motor.stepper)
        self.planner.set_position(self.planner.position)

    def _add_stepper(self, motor: Motor, drive: Drive) -> Stepper:
        output, board = motor.output, motor.output.board
        if board not in self._boards:
            ids = (output.queue_step_id, output.set_dir_id, output.reset_clock_id)
            self.planner.add_board(BoardSettings(*ids, *_rate_and_origin(board.mapping)))
            self._boards.append(board)
        index = self._boards.index(board)
        stepper = self.planner.add_stepper(
            StepperSettings(index, output.oid, motor.step_distance, output.dir_inverted, drive)
        )
        self._motor_of[stepper] = motor
        return stepper

    async def _take_over(self, motor: Motor) -> None:
        """From another queue. A board resets the step clock only of a motor that stands still."""
        await motor.queue.wait_for_moves()
        motor.queue.send_until(motor.queue.settle())
        old = motor.stepper
        with self.planning():
            known = (stepper for stepper, its in self._motor_of.items() if its is motor)
            new = next(known, None) or self._add_stepper(motor, None)
            new.resync(-old.net_steps if motor.output.dir_inverted else old.net_steps)
        self.planner.watch_start(new)
        motor._steps_elsewhere += old.total_steps - new.total_steps
        motor.stepper, motor.queue = new, self

    async def _read_position(self, motor: Motor) -> None:
        motor.stepper.resync(await motor.output.position())

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    @property
    def is_busy(self) -> bool:
        return self._has_work or self.busy_until > self.now()

    @property
    def buffered_seconds(self) -> float:
        return max(self.busy_until - self.now(), 0.0)

    @property
    def _has_work(self) -> bool:
        planner = self.planner
        return bool(planner.queued_moves or planner.has_steps or self._unplaced or self._placed)

    @contextmanager
    def planning(self) -> Iterator[None]:
        """Surround every use of the planner that may add motion or settle it."""
        self._prepare()
        try:
            yield
        except (MoveError, ValueError) as error:
            raise CommandError(str(error)) from None
        except StepRateError as error:
            raise self._give_up(error) from None
        finally:
            self._follow_up()

    def feed(self, data: bytes, offset: int, final: bool) -> tuple[Stop, int, int]:
        """`Interpreter.feed`, until the queue is full."""
        self._prepare()
        try:
            return self.planner.gcode.feed(data, offset, self._full_at(), final)
        finally:
            self._follow_up()

    def _full_at(self) -> float:
        return self.now() + FULL_S

    async def room(self) -> None:
        """Wait until more moves are wanted."""
        await self._sleep_until(self.busy_until - HUNGRY_S)

    def flush(self) -> float:
        """Plan to a stop, and return its time."""
        with self.planning():
            return self.planner.flush()

    def settle(self) -> float:
        """Plan to a stop, and return a time at which all is still, and commands can be due."""
        with self.planning():
            return max(self.planner.settle(), self.planner.ready_time)

    async def wait_for_moves(self) -> None:
        if self.is_busy:
            with self.planning():
                still_time = self.planner.settle()
            await self._sleep_until(max(still_time, self.busy_until))

    async def dwell(self, seconds: float) -> None:
        if seconds > FULL_S:
            seconds = await self._wait_out_most_of(seconds)
        with self.planning():
            self.planner.dwell(seconds)
        await self.room()

    async def _wait_out_most_of(self, seconds: float) -> float:
        """Returns what is left. A dwell in the planner can't be cancelled, and this wait can."""
        end = self.flush() + seconds
        await self._machine.wait_until(lambda: self.now() >= end - HUNGRY_S)
        return max(end - self.flush(), 0.0)

    async def wait_for(self, other: "StepQueue") -> None:
        """Rest until another queue's moves have ended."""
        await self.dwell(max(other.flush() - self.flush(), 0.0))

    async def move_alone(
        self, motors: list[Motor], distance: float, speed: float, accel: float = 0.0
    ) -> None:
        """Turn just these motors, unchecked. The toolhead's position stays as it was."""
        with self.planning():
            self.planner.move_alone([motor.stepper for motor in motors], distance, speed, accel)
        await self.room()

    def at_end_of_moves(self, action: Callable[[float], None]) -> None:
        """Call back, ahead of time, with the machine time at which the moves so far end."""
        with self.planning():
            self._unplaced[self.planner.mark()] = action

    def tell_time(self, listener: Callable[[float], None]) -> None:
        """Like `at_end_of_moves`, for a listener that sends nothing, and so need not be in turn."""
        self._timed[self.planner.mark()] = listener

    def switch_motors(self, motors: list[Motor], on: bool) -> None:
        """After the moves so far, with a little rest on either side."""
        time = self.settle() + 0.1
        self.planner.hold_until(time + 0.1)

        def switch(_: float) -> None:
            for motor in motors:
                motor.switch(time, on)
                if not on:
                    self.planner.watch_start(motor.stepper)

        # Steps before it must be handed out first: they may be what enables the motor.
        self._placed.extend(self._newly_placed())
        self._placed.append((time, switch))
        self._follow_up()

    def abort(self) -> None:
        """Forget the rest of a move that an endstop has cut short."""
        self.planner.abort()
        for board in self._boards:
            board.drop_steps()
        self.busy_until = self._sent_until = self.now()

    def send_until(self, time: float) -> None:
        """Hand the boards all that is due by then."""
        self._placed.extend(self._newly_placed())
        while self._placed and self._placed[0][0] <= time:
            due, action = self._placed.popleft()
            self._send_steps(due)
            action(due)
        self._send_steps(time)

    def _newly_placed(self) -> list[tuple[float, Callable[[float], None]]]:
        placed = []
        for mark, time in self.planner.reached_marks():
            if listener := self._timed.pop(mark, None):
                listener(time)
            else:
                placed.append((time, self._unplaced.pop(mark)))
        return placed

    def _send_steps(self, time: float) -> None:
        if not self.planner.has_steps:
            return
        try:
            batch = self.planner.generate(time)
        except StepRateError as error:
            raise self._give_up(error) from None
        self._sent_until = min(time, self.planner.planned_time)
        for stepper, first_step in batch.starts:
            self._motor_of[stepper].switch(first_step - ENABLE_LEAD_S, True)
        for board, records in zip(self._boards, batch.records, strict=True):
            if records:
                board.send_steps(records)

    def _give_up(self, error: StepRateError) -> CommandError:
        """Shut down: steps were lost, so the position is unknown."""
        self._machine.shut_down(str(error))
        return CommandError(str(error))

    def _prepare(self) -> None:
        now = self.now()
        self.planner.hold_until(now + START_DELAY_S)
        for index, board in enumerate(self._boards):
            if board.name != "mcu":
                frequency, origin = _rate_and_origin(board.mapping_until(now + HUNGRY_S))
                self.planner.set_clock(index, origin, frequency)

    def _follow_up(self) -> None:
        planner = self.planner
        moved = planner.motion_time != self._motion_time
        if moved:
            self._motion_time, self.busy_until = planner.motion_time, planner.planned_time
        if self._timer is None and (moved or self._has_work):
            self._timer = self._machine.clock.call_later(GATHER_S, self._tick)
            self.woke.send()
        now = self.now()
        if self._sent_until < now + DRY_S and planner.has_steps:
            self.send_until(min(now + SEND_AHEAD_S, planner.ready_time))

    def _tick(self) -> None:
        if self._machine.shutdown_reason is not None:
            return
        try:
            self._prepare()
            now = self.now()
            if self.planner.queued_moves and self.planner.ready_time < now + DRY_S:
                self.stalls += self.is_fed and self.busy_until > now + START_DELAY_S
                self.flush()
            self.send_until(now + SEND_AHEAD_S)
            self.ticked.send()
        except Exception as error:
            self._machine.crash(error)
            return
        self._timer = self._machine.clock.call_later(TICK_S, self._tick) if self.is_busy else None

    async def _sleep_until(self, time: float) -> None:
        while (left := time - self.now()) > 0:
            await self._machine.clock.sleep(left + 0.001)

    def finish_offline(self) -> None:
        self.flush()
        self.send_until(math.inf)


def _rate_and_origin(mapping: ClockMap) -> tuple[float, float]:
    """A board's ticks in a second, and its clock at machine time zero."""
    return mapping.frequency, -mapping.offset * mapping.frequency
