"""Keeps track of which printers are due a turn, and of the work that is under way for each."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from hotbed_farm.queue._views import View
from hotbed_proto.errors import HotbedError

HICCUP_S = 2.0  # the pause before something that failed is tried again
GATHER_S = 0.02  # events that come within this time share one turn

log = logging.getLogger(__name__)


@dataclass
class Seat:
    """What is kept of a printer between its turns."""

    unwatch: Callable[[], None] | None = None
    view: View | None = None
    resting_until: float = 0.0
    alarm: asyncio.TimerHandle | None = None
    alarm_at: float = 0.0  # uvloop's handle has no `when` if the delay was zero
    doing: set[str] = field(default_factory=set)


class Turns:
    def __init__(self) -> None:
        self.seats: dict[str, Seat] = {}
        self._due: set[str] = set()
        self._woken = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()

    def seat(self, printer: str) -> Seat:
        return self.seats.setdefault(printer, Seat())

    def unseat(self, printer: str) -> None:
        seat = self.seats.pop(printer)
        if seat.unwatch:
            seat.unwatch()
        if seat.alarm:
            seat.alarm.cancel()

    def wake(self, *printers: str) -> None:
        self._due.update(printers)
        self._woken.set()

    def wake_in(self, printer: str, delay_s: float) -> None:
        loop, seat = asyncio.get_running_loop(), self.seats.get(printer)
        if seat and not (seat.alarm and seat.alarm_at <= loop.time() + delay_s):
            if seat.alarm:
                seat.alarm.cancel()
            seat.alarm = loop.call_later(delay_s, self._ring, printer)
            seat.alarm_at = loop.time() + delay_s

    async def next_due(self) -> set[str]:
        await self._woken.wait()
        await asyncio.sleep(GATHER_S)
        self._woken.clear()
        due, self._due = self._due, set()
        return due

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        async def run() -> None:
            try:
                await work
            except HotbedError as error:
                log.warning("the queue: %s", error)

        task = asyncio.create_task(run())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def do(
        self,
        printer: str,
        kind: str,
        work: Callable[[], Awaitable[None]],
        then_in_s: float = HICCUP_S,
    ) -> None:
        """Starts `work`, unless the printer has some of that kind under way. A turn follows it."""

        async def run() -> None:
            delay_s = HICCUP_S
            try:
                with suppress(HotbedError):
                    await work()
                    delay_s = then_in_s
            finally:
                seat.doing.discard(kind)
            self.wake_in(printer, delay_s)

        if kind not in (seat := self.seats[printer]).doing:
            seat.doing.add(kind)
            self.spawn(run())

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for printer in list(self.seats):
            self.unseat(printer)

    def _ring(self, printer: str) -> None:
        self.seats[printer].alarm = None
        self.wake(printer)
