"""Simulated time, in seconds since the simulator started, and what is due in it."""

import heapq
import itertools
import math
from collections.abc import Callable

_CATCH_UP_STRIDE_S = 0.002


class Appointment:
    __slots__ = ("action",)

    def __init__(self, action: Callable[[], object]) -> None:
        self.action: Callable[[], object] | None = action

    def cancel(self) -> None:
        self.action = None


class Timeline:
    def __init__(self) -> None:
        self.now = 0.0
        # The end of the current advance. No command arrives before it, so the motors' paths up
        # to there are known.
        self.horizon = 0.0
        # How far `now` trails the real clock, after this process was kept waiting.
        self.lag_s = 0.0
        # How long the input that is being read may have waited for this process to get a core.
        self.input_delay_s = 0.0
        # Devices that are about to time out unless they hear from the host.
        self.awaiting_host: set[object] = set()
        self._agenda: list[tuple[float, int, Appointment]] = []
        self._order = itertools.count()

    def call_at(self, time: float, action: Callable[[], object]) -> Appointment:
        appointment = Appointment(action)
        heapq.heappush(self._agenda, (time, next(self._order), appointment))
        return appointment

    def next_due(self) -> float:
        return self._agenda[0][0] if self._agenda else math.inf

    def advance(self, until: float) -> None:
        self.horizon = until = max(until, self.now)
        while self._agenda and self._agenda[0][0] <= until:
            time, _, appointment = heapq.heappop(self._agenda)
            if appointment.action:
                self.now = max(self.now, time)
                appointment.action()
        self.now = until

    def catch_up_while(self, condition: Callable[[], bool]) -> None:
        """Makes up some of the lag at once, for a host that is correctly ahead of the board."""
        while self.lag_s and condition():
            stride_s = min(self.lag_s, _CATCH_UP_STRIDE_S)
            self.lag_s -= stride_s
            self.advance(self.now + stride_s)
