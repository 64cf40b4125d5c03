"""The probe's one trigger. It fires at a height, or when the nozzle touches the bed."""

from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager

from hotbed_motion.board.chip import Homing
from hotbed_motion.board.endstop import _Homing
from hotbed_motion.board.stepper import StepperOutput
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.scanners.feed import Feed
from hotbed_motion.machine.sensing._sensor_endstop import _SensorEndstop


class CoilEndstop(_SensorEndstop):
    is_near: Callable[[], Awaitable[bool]]

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed.board, feed.where)
        self.channel = feed.channel  # so that the stream has stopped before a touch begins
        self.trigger_hz = 0.0
        self.relay_timeout: float | None = None
        self._feed = feed
        self._touch_threshold: int | None = None
        self._move: _Homing | None = None
        self._ended_at = 0.0
        self._has_stalled = False
        feed.on_stall = self._on_stall

    @contextmanager
    def feeling(self, threshold: int) -> Iterator[None]:
        """Within this, only a touch fires it."""
        self._feed.check_feels_touch()
        self._touch_threshold = threshold
        try:
            yield
        finally:
            self._touch_threshold = None
            self._feed.end_touch()

    async def query(self, time: float | None = None) -> bool:
        return await self.is_near()

    def arm(
        self,
        steppers: Sequence[StepperOutput],
        start_time: float,
        poll_time: float,
        *,
        triggered: bool = True,
    ) -> Homing:
        self._move = _Homing(self, steppers, start_time, self.relay_timeout)
        self._has_stalled = False
        if self._touch_threshold is None:
            self._feed.await_height(self.trsync_oid, self.TRIGGERED, self.trigger_hz)
        else:
            self._feed.await_touch(self.trsync_oid, self.TRIGGERED, self._touch_threshold)
        return self._move

    def end_move(self) -> None:
        if self._move:
            self._move.end()

    def disarm(self) -> None:
        self._move, self._ended_at = None, self.board.now()
        if self._touch_threshold is None:
            self._feed.send("stop_home")

    async def trigger_time(self) -> float:
        """Mostly the board does not tell. Then it is when the host heard of it."""
        felt_at = None if self._touch_threshold is None else await self._feed.touch_time()
        return self._ended_at if felt_at is None else felt_at

    def _on_stall(self) -> None:
        self._has_stalled = True
        self.end_move()

    def _check_reason(self, reason: int) -> None:
        if self._has_stalled:
            raise CommandError("The probe fell silent on the way down, so the move was stopped")
