"""A PWM output that changes exactly between two moves, however short they are."""

from dataclasses import dataclass
from functools import partial

from hotbed_motion.board.chip import Pin
from hotbed_motion.board.outputs import HardwarePwmOut, SoftwarePwmOut
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.motors.queue import START_DELAY_S, TICK_S
from hotbed_motion.machine.movement.toolhead import Toolhead

SEND_AHEAD_S = 0.3  # any sooner, and the changes would take the move queue's slots from the steps
REFRESH_LEAD_S = 0.25  # less than that of any change, so that no refresh holds one back
POLL_S = 0.05


@dataclass
class _Change:
    value: float
    after: object  # tells one end of the moves from another


class _PwmInStep:
    """With a `max_duration`, the board shuts down unless it hears of the output that often."""

    def __init__(
        self,
        machine: Machine,
        pin: Pin,
        *,
        cycle_time: float,
        hardware: bool,
        start: float,
        shutdown: float,
        max_duration: float,
    ) -> None:
        kind = HardwarePwmOut if hardware else SoftwarePwmOut
        self._output = kind(pin, cycle_time, start, shutdown, max_duration)
        self._output._send_ahead_s = SEND_AHEAD_S
        self.value = self._sent = start  # the latest that was asked for, and that was sent
        self._shutdown, self._max_duration = shutdown, max_duration
        self._sent_for = 0.0
        self._waiting: _Change | None = None
        self._queue = machine.part(Toolhead).queue
        if max_duration:
            machine.became_ready.listen(partial(machine.every, POLL_S, self._refresh))

    def set_after_moves(self, value: float) -> None:
        if value == self.value:
            return
        self.value, planner = value, self._queue.planner
        after = planner.position, planner.queued_moves, planner.motion_time
        if self._waiting and self._waiting.after == after:
            self._waiting.value = value  # a board can't make many changes in one instant
            return
        if not planner.queued_moves:
            # Otherwise the next move might be put off, and a laser would burn one spot meanwhile.
            planner.hold_until(self._queue.now() + START_DELAY_S + TICK_S + POLL_S)
        self._waiting = _Change(value, after)
        self._queue.at_end_of_moves(partial(self._make, self._waiting))

    def _make(self, change: _Change, time: float) -> None:
        if change is self._waiting:
            self._waiting = None
        while self._is_watched and time - self._sent_for > 0.9 * self._max_duration:
            self._send(self._sent_for + 0.75 * self._max_duration, self._sent)
        self._send(time, change.value)

    @property
    def _is_watched(self) -> bool:
        return self._max_duration > 0 and self._sent != self._shutdown

    def _refresh(self) -> None:
        time = self._queue.now() + REFRESH_LEAD_S
        if self._is_watched and time - self._sent_for >= self._max_duration / 4:
            self._send(min(time, self._sent_for + 0.95 * self._max_duration), self._sent)

    def _send(self, time: float, value: float) -> None:
        self._sent_for, self._sent = max(time, self._sent_for), value
        self._output.set(self._sent_for, value)
