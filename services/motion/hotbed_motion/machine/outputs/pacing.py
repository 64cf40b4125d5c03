"""Spaces out an output's changes.

Each change holds a slot of the board's move queue until it is due, and the board shuts down if one
arrives late. So changes are at least `LEAST_GAP_S` apart. One that comes too soon after another
waits for the gap to end, and gives way to any other that is due by then. No change is early, and
none is later than the gap, however many there are.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

from hotbed_motion.clock import Timer
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.wiring.boards import Wiring

LEAST_GAP_S = 0.1
LEAD_S = 0.16  # for a command to reach the board, sent more than once if need be
RELEASE_S = 0.19  # a waiting change is sent this long before it is due
ValueT = TypeVar("ValueT")


class Paced(Generic[ValueT]):
    """`write` takes a machine time and a value, and may return a later time at which it ends."""

    def __init__(
        self, machine: Machine, start: ValueT, write: Callable[[float, ValueT], float | None]
    ) -> None:
        self.value = start  # the latest that was asked for
        self._machine = machine
        self._now = machine.part(Wiring).now
        self._write = write
        self._written = self._waiting = start
        self._free_at = 0.0
        self._timer: Timer | None = None
        self._overtakings = 0

    def set_after_moves(self, value: ValueT) -> None:
        if value != self.value:
            self.value, overtakings = value, self._overtakings

            def schedule(time: float) -> None:
                if overtakings == self._overtakings:
                    self._schedule(time, value)

            self._machine.part(Toolhead).queue.at_end_of_moves(schedule)

    def set_soon(self, value: ValueT) -> None:
        """Set the value as soon as possible.

        Changes that still wait for their moves are dropped, since they would undo it.
        """
        if value != self.value:
            self.value = value
            self._overtakings += 1
            self._schedule(0.0, value)

    def _schedule(self, time: float, value: ValueT) -> None:
        now = self._now()
        time = max(time, now + LEAD_S)
        if self._timer and time > self._free_at:
            self._release()
        self._waiting = value
        if time >= self._free_at:
            self._release(time)
        elif self._timer is None:
            delay = max(self._free_at - RELEASE_S - now, 0.0)
            self._timer = self._machine.clock.call_later(delay, self._release)

    def _release(self, time: float = 0.0) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self._waiting != self._written and self._machine.shutdown_reason is None:
            time = max(time, self._free_at, self._now() + LEAD_S)
            self._written = self._waiting
            self._free_at = (self._write(time, self._written) or time) + LEAST_GAP_S
