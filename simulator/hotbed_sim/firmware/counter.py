"""Counts the edges of a tachometer."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.hardware.fan import Fan
from hotbed_sim.hardware.pins import Pin

_STATE = Response("counter_state oid=%c next_clock=%u count=%u count_clock=%u")


class Counter(Device):
    @command("config_counter oid=%c pin=%u pull_up=%c")
    def __init__(self, board: Board, oid: int, pin: Pin, pull_up: int) -> None:
        super().__init__(board, oid)
        self._fan = pin.find(Fan)
        self._edges_before = self._fan.count_edges()[0] if self._fan else 0
        self._poll_ticks = self._sample_ticks = 0
        self._timer = board.timer(self._report)

    @command("query_counter oid=%c clock=%u poll_ticks=%u sample_ticks=%u")
    def query(self, clock: int, poll_ticks: int, sample_ticks: int) -> None:
        self._poll_ticks, self._sample_ticks = poll_ticks, sample_ticks
        self._timer.start(clock)

    def _report(self) -> None:
        edges, last_time = self._fan.count_edges() if self._fan else (0, 0.0)
        count = edges - self._edges_before
        last_clock = self.board.clock.at(last_time) if count else 0
        self.send(_STATE, self._timer.due + self._poll_ticks, count, last_clock)
        self._timer.repeat(self._sample_ticks + self._poll_ticks)
