"""Up to eight inputs, whose changes are reported again and again until the host acknowledges."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.hardware.pins import Pin

_STATE = Response("buttons_state oid=%c ack_count=%c state=%*s")
_MAX_BUTTONS = _MAX_UNACKNOWLEDGED = 8
# Simulated contacts don't bounce, so they are looked at less often than asked, which is cheaper.
_SHORTEST_POLL_S = 0.025


class Buttons(Device):
    @command("config_buttons oid=%c button_count=%c")
    def __init__(self, board: Board, oid: int, count: int) -> None:
        super().__init__(board, oid)
        if count > _MAX_BUTTONS:
            raise Shutdown(Reason.TOO_MANY_BUTTONS)
        self._pins = [Pin() for _ in range(count)]
        self._levels = self._acknowledged = 0
        self._changes = bytearray()
        self._poll_ticks = self._resend_ticks = self._resend_clock = 0
        self._timer = board.timer(self._poll)

    @command("buttons_add oid=%c pos=%c pin=%u pull_up=%c")
    def add(self, position: int, pin: Pin, pull_up: int) -> None:
        if position >= len(self._pins):
            raise Shutdown(Reason.BUTTON_POSITION)
        self._pins[position] = pin
        pin.pulled_up = pull_up == 1

    @command("buttons_query oid=%c clock=%u rest_ticks=%u retransmit_count=%c invert=%c")
    def query(self, clock: int, rest_ticks: int, polls_to_resend: int, idle_levels: int) -> None:
        self._timer.stop()
        if polls_to_resend > 0x7F:
            raise Shutdown(Reason.BUTTON_RETRANSMIT)
        self._levels, self._acknowledged = idle_levels, 0
        self._changes.clear()
        self._poll_ticks = max(rest_ticks, self.board.clock.ticks(_SHORTEST_POLL_S))
        self._resend_ticks = rest_ticks * polls_to_resend
        if rest_ticks:
            self._timer.start(clock)

    @command("buttons_ack oid=%c count=%c")
    def acknowledge(self, count: int) -> None:
        self._acknowledged = (self._acknowledged + count) % 256
        del self._changes[:count]

    def _poll(self) -> None:
        now, clock = self.board.clock.timeline.now, self._timer.due
        levels = sum(pin.read(now) << position for position, pin in enumerate(self._pins))
        if levels != self._levels and len(self._changes) < _MAX_UNACKNOWLEDGED:
            self._changes.append(levels)
            self._resend_clock = clock
        self._levels = levels
        if self._changes and clock >= self._resend_clock:
            self._resend_clock = clock + self._resend_ticks
            self.send(_STATE, self._acknowledged, bytes(self._changes))
        self._timer.repeat(self._poll_ticks)
