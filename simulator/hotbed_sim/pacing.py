"""The two ways in which simulated time passes: with the real clock, or in lockstep with a host."""

import contextlib
import math
import os
import socket
from pathlib import Path

from hotbed_sim.sockets import LineServer, Readers
from hotbed_sim.timeline import Timeline

_SHORTEST_SLEEP_S = 0.001
LONGEST_SLEEP_S = 0.025
# Waking later than this after the time asked for means that this process was kept waiting.
_OVERSLEEP_S = 0.002
# Lag is made up in strides, and the host's input is read between them. These are the multiple of
# the normal pace, and the longest stride. Homing across boards leaves the host only 25 ms for each
# answer.
_CATCH_UP = (3.0, 0.05)
_CATCH_UP_WHILE_HOMING = (1.2, 0.005)
# Lockstep catches up by at most this much, so that no long burst follows a slow period.
_MAX_BACKLOG_S = 0.1
# It may also be this far ahead of its pace, so that several grants share one costly sleep.
_MAX_LEAD_S = 0.01
_MAX_GRANT_S = 3600.0


class _RunQueue:
    """How long this process has been ready to run but had no core. Only Linux tells."""

    def __init__(self) -> None:
        self._fd: int | None = None
        with contextlib.suppress(OSError):
            self._fd = os.open("/proc/self/schedstat", os.O_RDONLY)
        self._total_ns = 0

    def waited_since_last_asked_s(self) -> float:
        if self._fd is None:
            return 0.0
        before, self._total_ns = self._total_ns, int(os.pread(self._fd, 100, 0).split()[1])
        return (self._total_ns - before) / 1e9


class RealTime:
    """Follows the real clock, and never blames the host for a stall of this process."""

    def __init__(self, timeline: Timeline, speed: float, wall: float) -> None:
        self._timeline, self._speed = timeline, speed
        self._run_queue = _RunQueue()
        self.restart(wall)

    def restart(self, wall: float) -> None:
        self._epoch = wall - self._timeline.now / self._speed
        self._sleep_s, self._last_wall = 0.0, wall

    def plan_sleep(self, wall: float) -> float:
        due = self._epoch + self._timeline.next_due() / self._speed
        wanted = 0.0 if self._timeline.lag_s else due - wall
        # At a multiple of real time, timers are batched so that waking costs no more.
        self._sleep_s = min(max(wanted, _SHORTEST_SLEEP_S * self._speed), LONGEST_SLEEP_S)
        return self._sleep_s

    def advance(self, wall: float) -> None:
        timeline = self._timeline
        target = (wall - self._epoch) * self._speed
        if timeline.lag_s:
            pace, stride_s = _CATCH_UP_WHILE_HOMING if timeline.awaiting_host else _CATCH_UP
            allowed_s = min((wall - self._last_wall) * pace, stride_s)
        else:
            allowed_s = self._sleep_s + _OVERSLEEP_S
        timeline.advance(min(target, timeline.now + allowed_s * self._speed))
        timeline.lag_s, self._last_wall = max(target - timeline.now, 0.0), wall

    def note_reading(self, wall: float) -> None:
        """Called just before the ports are read, which may be well after `advance`."""
        timeline = self._timeline
        timeline.input_delay_s = self._run_queue.waited_since_last_asked_s()
        behind_s = (wall - self._epoch) * self._speed - timeline.now
        if behind_s > _OVERSLEEP_S * self._speed:
            timeline.lag_s = behind_s


class Lockstep(LineServer):
    """The host says `until SECONDS`; we answer `now SECONDS` on getting there."""

    def __init__(self, path: Path, readers: Readers, timeline: Timeline, speed: float) -> None:
        super().__init__(path, readers)
        self._timeline, self._speed = timeline, speed
        self._granted: float | None = None
        self._epoch = -math.inf

    def on_connect(self, client: socket.socket) -> None:
        # A restarted host may be here before we have noticed that the old one is gone.
        for other in [other for other in self.clients if other is not client]:
            self.drop(other)
        self._granted, self._epoch = None, -math.inf
        self._timeline.lag_s = self._timeline.input_delay_s = 0.0
        self.announce()

    def on_line(self, client: socket.socket, line: bytes) -> None:
        try:
            seconds = float(line.removeprefix(b"until "))
        except ValueError:
            seconds = math.nan
        if line.startswith(b"until ") and seconds <= self._timeline.now + _MAX_GRANT_S:
            self._granted = max(seconds, self._timeline.now)
        else:
            self.send(client, f"error expected: until SECONDS, at most {_MAX_GRANT_S:g} ahead")
            self.drop(client)

    def plan_sleep(self, wall: float) -> float:
        if self._granted is None:
            return LONGEST_SLEEP_S
        self._epoch = max(self._epoch, wall - self._timeline.now / self._speed - _MAX_BACKLOG_S)
        lead_s = self._epoch + self._granted / self._speed - wall
        return min(lead_s, LONGEST_SLEEP_S) if lead_s > _MAX_LEAD_S else 0.0

    def advance(self, wall: float) -> bool:
        """Goes to the granted time if the pace allows it yet, and says whether it did."""
        if self._granted is None or self.plan_sleep(wall) > 0:
            return False
        self._timeline.advance(self._granted)
        self._granted = None
        return True

    def announce(self) -> None:
        for client in list(self.clients):
            self.send(client, f"now {self._timeline.now!r}")
