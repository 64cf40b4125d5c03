"""A trigger that stops steppers. An endstop, the host or a timeout fires it."""

from collections.abc import Callable

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command

_STATE = Response("trsync_state oid=%c can_trigger=%c trigger_reason=%c clock=%u")
_TIGHT_S = 0.1  # a timeout this short means homing across boards


class Trsync(Device):
    @command("config_trsync oid=%c")
    def __init__(self, board: Board, oid: int) -> None:
        super().__init__(board, oid)
        self.listeners: list[Callable[[], None]] = []
        self._armed = False
        self._reason = self._expire_reason = self._report_ticks = 0
        self._report_timer = board.timer(self._report_periodically)
        self._expiry_timer = board.timer(lambda: self.trigger(self._expire_reason))

    @command("trsync_start oid=%c report_clock=%u report_ticks=%u expire_reason=%c")
    def start(self, report_clock: int, report_ticks: int, expire_reason: int) -> None:
        self.shut_down()
        self._armed = True
        self._report_ticks, self._expire_reason = report_ticks, expire_reason
        if report_ticks:
            self._report_timer.start(report_clock)

    @command("trsync_set_timeout oid=%c clock=%u")
    def set_timeout(self, clock: int) -> None:
        if self._armed:
            self._expiry_timer.start(clock)
            board_clock = self.board.clock
            if board_clock.widen(clock) - board_clock.now() < board_clock.ticks(_TIGHT_S):
                board_clock.timeline.awaiting_host.add(self)

    @command("trsync_trigger oid=%c reason=%c")
    def finish(self, reason: int) -> None:
        self._fire(reason)
        self._report_timer.stop()
        self._expiry_timer.stop()
        self.send(_STATE, False, self._reason, 0)

    def trigger(self, reason: int) -> None:
        if self._armed:
            self._fire(reason)
            self._report()

    def shut_down(self) -> None:
        self._report_timer.stop()
        self._expiry_timer.stop()
        self.listeners.clear()
        self._disarm(0)

    def _disarm(self, reason: int) -> None:
        self._armed, self._reason = False, reason
        self.board.clock.timeline.awaiting_host.discard(self)

    def _fire(self, reason: int) -> None:
        if self._armed:
            self._disarm(reason)
            while self.listeners:
                self.listeners.pop()()

    def _report(self) -> None:
        self.send(_STATE, self._armed, self._reason, self.board.clock.now())

    def _report_periodically(self) -> None:
        self._report()
        self._report_timer.repeat(self._report_ticks)
