"""The host's clock: the real one, or a simulator's that advances only as far as we allow."""

import asyncio
import heapq
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from hotbed_motion._offline_error import _OfflineError

QUANTUM_S = 0.04
PATIENCE_S = 0.05  # real time that a busy participant may hold the clock, so that it can retry
RETRY_QUANTUM_S = 0.003
RETRY_GROWTH = 1.3  # otherwise it would take minutes to give up on a silent board
SETTLE_TURNS = 4  # of the event loop, for the tasks that a timer woke to send their commands


class Timer(Protocol):
    def cancel(self) -> None: ...


class Clock(Protocol):
    def now(self) -> float:
        """Seconds from an arbitrary start. Never goes back."""

    async def sleep(self, seconds: float) -> None: ...

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer: ...


async def wait_for(clock: Clock, future: asyncio.Future[Any], seconds: float) -> bool:
    """Wait until `future` is done, for at most `seconds`, and say if it is. Never cancels it."""
    woken = asyncio.Event()

    def wake(_: object = None) -> None:
        woken.set()

    timer = clock.call_later(seconds, wake)
    future.add_done_callback(wake)
    try:
        await woken.wait()
    finally:
        timer.cancel()
        future.remove_done_callback(wake)
    return future.done()


class RealClock:
    def now(self) -> float:
        # NTP may slew the plain monotonic clock by several percent, and a board would not follow.
        return time.clock_gettime(time.CLOCK_MONOTONIC_RAW)

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        return asyncio.get_running_loop().call_later(seconds, callback)


class _OfflineClock:
    """Tells the time, but nothing can wait on it: a plan must not take as long as its print."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def now(self) -> float:
        return self._clock.now()

    async def sleep(self, seconds: float) -> None:
        raise _OfflineError

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        return _LockstepTimer(math.inf, 0, None)  # never due


class Participant(Protocol):
    """Work that must keep up with a lockstep clock."""

    def catch_up(self) -> None:
        """Time has advanced: do what is due."""

    def allowance(self) -> float:
        """How far time may advance now, in seconds. Zero holds it until `poke`."""


@dataclass(order=True)
class _LockstepTimer:
    due: float
    order: int
    callback: Callable[[], object] | None = field(compare=False)

    def cancel(self) -> None:
        self.callback = None


class LockstepClock:
    """A simulator's time: it says `now SECONDS` on a socket, and we answer `until SECONDS`.

    A stall on either side thus stops time for both. While the simulator is away, time passes at
    the real rate, so that timeouts still end. Make it inside the event loop, and `close` it.
    """

    def __init__(self, socket_path: Path) -> None:
        self.participants: list[Participant] = []
        # the simulator may already be this far, although `now` does not show it yet
        self.granted = 0.0
        self._now = 0.0
        self._retry_quantum = RETRY_QUANTUM_S
        self._timers: list[_LockstepTimer] = []
        self._order = itertools.count()
        self._poked = asyncio.Event()
        self._task = asyncio.create_task(self._run(socket_path))

    def now(self) -> float:
        return self._now

    async def sleep(self, seconds: float) -> None:
        await wait_for(self, asyncio.get_running_loop().create_future(), seconds)

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        timer = _LockstepTimer(self._now + seconds, next(self._order), callback)
        heapq.heappush(self._timers, timer)
        return timer

    def poke(self) -> None:
        """A participant's allowance may have changed."""
        self._poked.set()

    def close(self) -> None:
        self._task.cancel()

    async def _run(self, socket_path: Path) -> None:
        while True:
            try:
                await self._follow(*await asyncio.open_unix_connection(socket_path))
            except OSError:
                await asyncio.sleep(QUANTUM_S)
                self._advance(self._now + QUANTUM_S)

    async def _follow(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        offset = None  # a simulator that was restarted counts from zero again
        try:
            while line := await reader.readline():
                simulated = float(line.removeprefix(b"now "))
                if offset is None:
                    offset = self._now - simulated
                self._advance(simulated + offset)
                quantum = await self._next_quantum()
                self.granted = self._now + quantum
                writer.write(b"until %.9f\n" % (simulated + quantum))
        finally:
            writer.close()
        raise ConnectionResetError

    def _advance(self, now: float) -> None:
        self.granted = self._now = max(self._now, now)
        for participant in self.participants:
            participant.catch_up()
        while self._timers and self._timers[0].due <= self._now:
            asyncio.get_running_loop().call_soon(self._fire, heapq.heappop(self._timers))

    @staticmethod
    def _fire(timer: _LockstepTimer) -> None:
        if timer.callback is not None:
            timer.callback()

    async def _next_quantum(self) -> float:
        while True:
            for _ in range(SETTLE_TURNS):
                await asyncio.sleep(0)
            if quantum := min([QUANTUM_S, *(each.allowance() for each in self.participants)]):
                self._retry_quantum = RETRY_QUANTUM_S
                return quantum
            self._poked.clear()
            try:
                async with asyncio.timeout(PATIENCE_S):
                    await self._poked.wait()
            except TimeoutError:
                self._retry_quantum = min(QUANTUM_S, self._retry_quantum * RETRY_GROWTH)
                return self._retry_quantum
