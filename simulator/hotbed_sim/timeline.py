"""Simulated time, in seconds since the simulator started, and what is due in it."""

import heapq
import itertools
import math
from collections.abc import Callable


class Appointment:
    __slots__ = ("action",)

    def __init__(self, action: Callable[[], None]) -> None:
        self.action: Callable[[], None] | None = action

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
        self._agenda: list[tuple[float, int, Appointment]] = []
        self._order = itertools.count()

    def call_at(self, time: float, action: Callable[[], None]) -> Appointment:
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
