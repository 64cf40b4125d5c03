"""The limit on failed logins."""

import time
from collections import deque
from collections.abc import Callable

WINDOW_S = 600.0


class Throttle:
    """Counts each subject's attempts over a sliding window."""

    def __init__(self, limit: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._limit = limit
        self._clock = clock
        self._attempts: dict[str, deque[float]] = {}  # in order of each subject's last attempt

    def wait_s(self, subject: str) -> float:
        """How long until the subject may try again."""
        attempts = self._attempts.get(subject)
        if attempts is None or len(attempts) < self._limit:
            return 0.0
        return max(0.0, attempts[-self._limit] + WINDOW_S - self._clock())

    def count(self, subject: str) -> None:
        now = self._clock()
        attempts = self._attempts.pop(subject, None) or deque(maxlen=self._limit + 1)
        attempts.append(now)
        self._attempts[subject] = attempts
        while True:
            oldest, times = next(iter(self._attempts.items()))
            if times and times[-1] > now - WINDOW_S:
                break
            del self._attempts[oldest]

    def forgive(self, subject: str) -> None:
        """Uncount an attempt that turned out to succeed."""
        if attempts := self._attempts.get(subject):
            attempts.pop()
