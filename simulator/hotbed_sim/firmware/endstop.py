"""An input that is polled while homing, and fires a trigger once it has stayed at a level."""

from bisect import bisect_left

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.firmware.trsync import Trsync
from hotbed_sim.hardware.pins import Pin

_STATE = Response("endstop_state oid=%c homing=%c next_clock=%u pin_value=%c")
# All polls in this span are searched at once. A switch is assumed not to close and reopen in it.
_SEARCH_S = 0.01


class Endstop(Device):
    @command("config_endstop oid=%c pin=%c pull_up=%c")
    def __init__(self, board: Board, oid: int, pin: Pin, pull_up: int) -> None:
        super().__init__(board, oid)
        self._pin = pin
        pin.pulled_up = pull_up == 1
        self._trsync: Trsync | None = None
        self._sample_ticks = self._sample_count = self._rest_ticks = self._reason = 0
        self._wanted = False
        self._matches = 0
        self._next_poll = 0
        self._timer = board.timer(self._sample)

    @command(
        "endstop_home oid=%c clock=%u sample_ticks=%u sample_count=%c rest_ticks=%u"
        " pin_value=%c trsync_oid=%c trigger_reason=%c"
    )
    def home(
        self,
        clock: int,
        sample_ticks: int,
        sample_count: int,
        rest_ticks: int,
        level: int,
        trsync_oid: int,
        reason: int,
    ) -> None:
        self._timer.stop()
        self._trsync = self.board.device(trsync_oid, Trsync) if sample_count else None
        if self._trsync:
            self._sample_ticks, self._sample_count = sample_ticks, sample_count
            self._rest_ticks, self._wanted, self._reason = rest_ticks, bool(level), reason
            self._matches = 0
            self._timer.start(clock)

    @command("endstop_query_state oid=%c")
    def query(self) -> None:
        # The host has timed its query to follow a move, or a command to the probe.
        self.board.catch_up_while(lambda: True)
        level = self._pin.read(self.board.clock.timeline.now)
        self.send(_STATE, self._trsync is not None, self._next_poll, level)

    def _matches_at(self, ticks: int) -> bool:
        clock = self.board.clock
        return self._pin.read(max(clock.time_of(ticks), clock.timeline.now)) == self._wanted

    def _sample(self) -> None:
        due = self._timer.due
        if self._matches_at(due):
            if not self._matches:
                self._next_poll = due + self._rest_ticks
            self._matches += 1
            if self._matches < self._sample_count:
                self._timer.set(due + self._sample_ticks)
            elif self._trsync:
                self._trsync.trigger(self._reason)
        elif self._matches:
            self._matches = 0
            self._timer.set(self._next_poll)
        else:
            self._timer.repeat(self._ticks_to_next_poll_of_interest())

    def _ticks_to_next_poll_of_interest(self) -> int:
        """Skips the polls that are sure to find nothing, so that homing costs nothing per step."""
        if not self._rest_ticks:
            return 0
        clock, due = self.board.clock, self._timer.due
        end = min(clock.at(clock.timeline.horizon), due + clock.ticks(_SEARCH_S))
        polls = range(due + self._rest_ticks, end + 1, self._rest_ticks)
        skipped = len(polls)
        if polls and self._matches_at(polls[-1]):
            skipped = bisect_left(polls, True, key=self._matches_at)
        return (skipped + 1) * self._rest_ticks
