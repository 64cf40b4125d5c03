"""Printers that are subscribed to only while they are in use.

NATS sends a subject only to those who subscribe, so a process pays for the printers that it
watches, however large the farm is. A printer that nobody has asked for looks disconnected: call
`_attend`, `connect` or `watch` before reading its status.
"""

import asyncio
import math
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, suppress
from typing import Any, Self, cast

from hotbed_proto._summary import SUMMARY
from hotbed_proto.contract import Message, PrinterTopic
from hotbed_proto.kit.bus import Bus, Subscription
from hotbed_proto.kit.printer_client import Event, Printer, Printers
from hotbed_proto.printer import (
    CONSOLE,
    OBJECTS_SUBSCRIBE,
    STATUS,
    Snapshot,
    StatusUpdate,
    Subscribe,
)

LINGER_S = 10.0  # at least this long after its last use, so that a poll finds the mirror filled
MAX_FETCHES = 100  # of summaries at once; more would time out in the queue, and be asked for again


class WatchedPrinter(Printer):
    """Has the full status."""

    def __init__(self, bus: Bus, name: str, hears_console: bool = True) -> None:
        super().__init__(bus, name)
        self._hears_console = hears_console
        self._used_at = 0.0
        self._following: asyncio.Task[None] | None = None
        self._first_fetch: asyncio.Task[None] | None = None
        self._is_subscribed = asyncio.Event()
        self._needs_review = asyncio.Event()

    @property
    def is_followed(self) -> bool:
        return self._following is not None

    def follow(self) -> asyncio.Task[None]:
        """Subscribe, or stay subscribed. The task ends once the status is known."""
        self._used_at = self._loop.time()
        if self._following is None or self._first_fetch is None:
            self._following = asyncio.create_task(self._follow())
            self._first_fetch = self._fetch_snapshot()
        return self._first_fetch

    async def _attend(self) -> None:
        if not self.follow().done() or self._line.locked():
            async with self._line:  # callers go on in the order in which they came
                await asyncio.wait([self.follow()])

    def watch(self, watcher: Callable[[Event], None]) -> Callable[[], None]:
        self.follow()
        return super().watch(watcher)

    async def connect(self) -> None:
        self.follow()
        await super().connect()

    async def _follow(self) -> None:
        async with AsyncExitStack() as stack:
            await self._subscribe(stack)
            if self._hears_console:
                console = await self._listen(CONSOLE, lambda line: self._tell([line]))
                stack.push_async_callback(console.close)
            self._is_subscribed.set()
            while self._is_in_use():
                with suppress(TimeoutError):
                    async with asyncio.timeout(LINGER_S / 2):
                        await self._needs_review.wait()
                self._needs_review.clear()
                await self._review()
            self._following = None
            self._is_subscribed.clear()
            self._disconnect()

    def _is_fetching(self) -> bool:
        return bool(self._fetching and not self._fetching.done())

    def _is_in_use(self) -> bool:
        if self._watchers or self._holds or self._sent or self._is_fetching():
            self._used_at = self._loop.time()
        return self._loop.time() < self._used_at + LINGER_S

    async def _subscribe(self, stack: AsyncExitStack) -> None:
        stack.push_async_callback((await self._listen(STATUS, self._receive)).close)

    async def _review(self) -> None:
        """Change the subscriptions, if need be."""

    async def _listen(
        self, topic: PrinterTopic[Message], listener: Callable[[Message], None]
    ) -> Subscription:
        return await self._bus._subscribe_unconfirmed(topic.of(self.name), listener)

    async def _ask_snapshot(self) -> Snapshot:
        await self._is_subscribed.wait()
        return await super()._ask_snapshot()

    def _receive(self, update: StatusUpdate) -> None:
        if self._following:
            super()._receive(update)

    def _close(self) -> None:
        super()._close()
        if self._following:
            self._following.cancel()
            self._following = None


class SummarisedPrinter(WatchedPrinter):
    """Has the summary, or the full status of a node that is too old to send a summary.

    Only its full status shows that such a node has come, so that of an absent printer is
    subscribed to as well. This costs nothing, as it sends none.
    """

    def __init__(
        self, bus: Bus, name: str, hears_console: bool, fetches: asyncio.Semaphore
    ) -> None:
        super().__init__(bus, name, hears_console)
        self._fetches = fetches
        self._is_old = False
        self._in_full: Subscription | None = None
        self._summary_at = -math.inf

    async def _subscribe(self, stack: AsyncExitStack) -> None:
        stack.push_async_callback((await self._listen(SUMMARY, self._receive_summary)).close)
        stack.push_async_callback(self._leave_full_status)

    async def _review(self) -> None:
        # A process that is short of time loses its printers, and must not then be sent even more.
        is_absent = not self.connected and self._loop.time() > self._summary_at + LINGER_S
        if not (self._is_old or is_absent):
            await self._leave_full_status()
        elif self._in_full is None and self._bus.connected and not self._is_fetching():
            self._in_full = await self._listen(STATUS, self._receive_full)

    async def _leave_full_status(self) -> None:
        subscription, self._in_full = self._in_full, None
        if subscription:
            await subscription.close()

    def _receive_summary(self, update: StatusUpdate) -> None:
        self._summary_at = self._loop.time()
        if update.leaving:  # an older version may take its place
            self._summary_at = -math.inf
            self._needs_review.set()
        self._set_old(False)
        self._receive(update)

    def _receive_full(self, update: StatusUpdate) -> None:
        if self._is_old:
            self._receive(update)
        elif self._following and not (self.connected or update.leaving):
            self._fetch_snapshot()

    async def _ask_snapshot(self) -> Snapshot:
        await self._is_subscribed.wait()
        try:
            async with self._fetches:
                request = Subscribe(summary=True)
                snapshot = await self._bus.call(OBJECTS_SUBSCRIBE.of(self.name), request)
        finally:
            self._needs_review.set()
        self._set_old(not snapshot.is_summary)
        return snapshot

    def _set_old(self, is_old: bool) -> None:
        if is_old != self._is_old:
            self._is_old = is_old
            self._disconnect()  # the two kinds of update are numbered apart


class WatchedPrinters(Printers):
    """Use as `async with WatchedPrinters(bus) as printers`."""

    def __init__(self, bus: Bus, *, summarised: bool = False, consoles: bool = True) -> None:
        super().__init__(bus)
        self._fetches = asyncio.Semaphore(MAX_FETCHES) if summarised else None
        self._consoles = consoles

    async def __aenter__(self) -> Self:
        self._bus.on_connection(self._on_connection)
        return self

    async def __aexit__(self, *_: Any) -> None:
        self._bus.connection.watchers.remove(self._on_connection)
        following = [each._following for each in self._followed() if each._following]
        for printer in self._printers.values():
            printer._close()
        await asyncio.gather(*following, return_exceptions=True)

    def __getitem__(self, name: str) -> WatchedPrinter:
        if name not in self._printers:
            self._printers[name] = (
                SummarisedPrinter(self._bus, name, self._consoles, self._fetches)
                if self._fetches
                else WatchedPrinter(self._bus, name, self._consoles)
            )
        return cast(WatchedPrinter, self._printers[name])

    async def attend(self, names: Iterable[str]) -> None:
        """Return once the status of each is known."""
        fetches = [self[name].follow() for name in names]
        if unknown := [fetch for fetch in fetches if not fetch.done()]:
            await asyncio.wait(unknown)

    def _followed(self) -> list[WatchedPrinter]:
        return [self[name] for name in self._printers if self[name].is_followed]

    def _on_connection(self, connected: bool) -> None:
        super()._on_connection(connected)
        for printer in self._followed() if connected else ():
            printer._fetch_snapshot()
