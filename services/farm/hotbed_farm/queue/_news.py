"""Tells clients that the queue has changed."""

import asyncio
from collections.abc import Callable, Set
from contextlib import suppress

from hotbed_farm.queue import _store
from hotbed_proto import farm
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError
from hotbed_proto.farm import Job, Queue, QueueAction, QueueChange
from hotbed_proto.farm_queue import JOBS_CHANGED
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.database import Database

# Moonraker's event holds a printer's whole queue. So a long queue is sent at intervals, and a very
# long one is not sent: clients must ask for it.
LONG, TOO_LONG = 50, 2000
INTERVAL_S = 1.0


class News:
    def __init__(self, bus: Bus, db: Database, starting: Callable[[], Set[str]]) -> None:
        self.listeners: list[Callable[[], None]] = []
        self._bus = bus
        self._db = db
        self._starting = starting
        self._held_back: dict[str, QueueAction | None] = {}
        self._senders: set[asyncio.Task[None]] = set()

    async def announce(self, printer: str | None, action: QueueAction) -> None:
        for listener in self.listeners:
            listener()
        await self._bus.publish(JOBS_CHANGED, Empty())
        if printer in self._held_back:
            if action != "state_changed" or not self._held_back[printer]:  # that one lists no jobs
                self._held_back[printer] = action
        elif (
            printer and await self._send(printer, action) > LONG and printer not in self._held_back
        ):
            self._held_back[printer] = None
            self._senders.add(sender := asyncio.create_task(self._send_later(printer)))
            sender.add_done_callback(self._senders.discard)

    async def queue_of(self, printer: str, limit: int = -1) -> Queue:
        rows = await self._db.transaction(lambda db: _store.own_copies(db, printer, limit))
        listed = [Job(row["id"], row["path"], row["added"]) for row in rows]
        return Queue(printer, "starting" if printer in self._starting() else "paused", listed)

    def close(self) -> None:
        for sender in self._senders:
            sender.cancel()

    async def _send(self, printer: str, action: QueueAction) -> int:
        with suppress(HotbedError):  # the change is stored, so its maker must hear no error
            queue = await self.queue_of(printer, TOO_LONG + 1)
            if len(queue.jobs) <= TOO_LONG:
                await self._bus.publish(farm.QUEUE_CHANGED, QueueChange(action, queue))
            return len(queue.jobs)
        return 0

    async def _send_later(self, printer: str) -> None:
        await asyncio.sleep(INTERVAL_S)
        while action := self._held_back[printer]:
            self._held_back[printer] = None
            await self._send(printer, action)
            await asyncio.sleep(INTERVAL_S)
        del self._held_back[printer]
