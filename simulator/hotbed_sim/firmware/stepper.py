"""Step generation. Steps have no timers: their count is computed when a position is needed."""

import math
from collections import deque
from dataclasses import dataclass

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.clock import signed
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.firmware.trsync import Trsync
from hotbed_sim.hardware.motor import Motor
from hotbed_sim.hardware.pins import Pin

_POSITION = Response("stepper_position oid=%c pos=%i")
_TOLERATED_LAG_S = 0.001
_SHORTEST_EDGE_S = 0.25e-6
_BOTH_EDGES = 0xFF


@dataclass(slots=True)
class Run:
    """Step n, counted from 1, comes n·interval + add·n(n-1)/2 ticks after `base`."""

    base: int
    interval: int
    count: int
    add: int
    direction: int

    def clock_of(self, step: int) -> int:
        return self.base + step * self.interval + self.add * step * (step - 1) // 2

    def steps_by(self, clock: int) -> int:
        if clock >= self.clock_of(self.count):
            return self.count
        elapsed = clock - self.base
        if elapsed < self.interval:
            return 0
        if not self.add:
            return elapsed // self.interval
        # The quadratic's root in integers is off by one at most.
        slope = 2 * self.interval - self.add
        root = math.isqrt(slope * slope + 8 * self.add * elapsed)
        steps = min((root - slope) // (2 * self.add) + 1, self.count)
        while self.clock_of(steps) > clock:
            steps -= 1
        return steps


class Stepper(Device):
    @command("config_stepper oid=%c step_pin=%c dir_pin=%c invert_step=%c step_pulse_ticks=%u")
    def __init__(
        self, board: Board, oid: int, step_pin: Pin, dir_pin: Pin, invert: int, pulse_ticks: int
    ) -> None:
        super().__init__(board, oid)
        clock = board.clock
        self.both_edges = invert == _BOTH_EDGES
        edge_ticks = max(pulse_ticks, clock.ticks(_SHORTEST_EDGE_S))
        self._fastest_interval = edge_ticks if self.both_edges else 2 * edge_ticks
        self._tolerated_lag = clock.ticks(_TOLERATED_LAG_S)
        self._runs: deque[Run] = deque()
        self._taken_of_first = 0
        self._position = 0
        self._direction = -1
        self._last_step_clock = 0
        # When the last queued step really ends: later than asked, if the pulses don't fit.
        self._free_clock = 0
        self._needs_reset = False
        self._trsync: Trsync | None = None
        self._overrun_timer = board.timer(self._overrun)
        self._motor = step_pin.find(Motor)
        if self._motor:
            self._motor.source = self

    @command("set_next_step_dir oid=%c dir=%c")
    def set_direction(self, high: int) -> None:
        self._direction = 1 if high else -1

    @command("queue_step oid=%c interval=%u count=%hu add=%hi")
    def queue(self, interval: int, count: int, add: int) -> None:
        board = self.board
        board.take_slot()
        if not count:
            raise Shutdown(Reason.NO_STEPS)
        if self._is_stepping():
            first = self._last_step_clock + signed(interval)
            if first < self._free_clock - self._tolerated_lag:
                self._overrun_at(self._free_clock)
        else:
            # An idle stepper starts on the run at once, which frees its slot.
            board.slots_used -= 1
            if self._needs_reset:
                return
            self.settle()
            first = self._free_clock = board.clock.upcoming(self._last_step_clock + interval)
            if self._motor:
                self._motor.on_start()
        run = Run(first - interval, interval, count, add, self._direction)
        if count > 1 and (signed(interval + add) < 0 or interval + add * (count - 1) < 0):
            # Its steps would go back in time.
            self._overrun_at(first)
            run.count = 1
        self._runs.append(run)
        self._last_step_clock = run.clock_of(run.count)
        earliest_end = max(first, self._free_clock) + run.count * self._fastest_interval
        self._free_clock = max(self._last_step_clock, earliest_end)

    @command("reset_step_clock oid=%c clock=%u")
    def reset_clock(self, clock: int) -> None:
        self.board.catch_up_while(self._is_stepping)
        if self._is_stepping():
            raise Shutdown(Reason.STEPPER_ACTIVE)
        self.settle()
        self._last_step_clock, self._needs_reset = clock, False

    @command("stepper_get_position oid=%c")
    def get_position(self) -> None:
        self.board.catch_up_while(self._is_stepping)
        self.settle()
        self.send(_POSITION, self._position)

    @command("stepper_stop_on_trigger oid=%c trsync_oid=%c")
    def stop_on_trigger(self, trsync_oid: int) -> None:
        trsync = self.board.device(trsync_oid, Trsync)
        if self._trsync and self.shut_down in self._trsync.listeners:
            raise Shutdown(Reason.SIGNAL_ACTIVE)
        self._trsync = trsync
        trsync.listeners.append(self.shut_down)

    @property
    def has_work(self) -> bool:
        return bool(self._runs)

    def settle(self) -> None:
        runs = self._runs
        if not runs:
            return
        clock = self.board.clock
        now = clock.now()
        while runs:
            run = runs[0]
            taken = run.steps_by(now)
            if new := taken - self._taken_of_first:
                self._position += new * run.direction
                if self._motor:
                    start = clock.time_of(run.clock_of(self._taken_of_first + 1))
                    self._motor.step(new * run.direction, start, clock.time_of(run.clock_of(taken)))
            if taken < run.count:
                self._taken_of_first = taken
                return
            self._taken_of_first = 0
            runs.popleft()
            self.board.slots_used -= bool(runs)

    def unsettled_steps(self, time: float) -> int:
        """The signed steps between the last `settle` and a time, which may lie ahead."""
        clock = self.board.clock.at(time)
        steps = -self._taken_of_first * self._runs[0].direction if self._runs else 0
        for run in self._runs:
            taken = run.steps_by(clock)
            steps += taken * run.direction
            if taken < run.count:
                break
        return steps

    def shut_down(self) -> None:
        self.settle()
        self.board.slots_used -= max(len(self._runs) - 1, 0)
        self._runs.clear()
        self._overrun_timer.stop()
        self._taken_of_first = self._last_step_clock = 0
        self._direction, self._needs_reset = -1, True

    def _is_stepping(self) -> bool:
        return bool(self._runs) and self._last_step_clock > self.board.clock.now()

    def _overrun_at(self, clock: int) -> None:
        if not self._overrun_timer.running:
            self._overrun_timer.set(clock)

    def _overrun(self) -> None:
        raise Shutdown(Reason.STEPPER_IN_PAST)
