"""A released name: a printer's view of the queue, which builds the parts that it needs."""

import asyncio

from hotbed_farm.dispatcher import Dispatcher
from hotbed_farm.queue._library import Library
from hotbed_farm.queue._moonraker import MAX_JOBS, MAX_PATH_BYTES, PrinterQueues
from hotbed_farm.queue._news import News
from hotbed_farm.records import Records
from hotbed_proto.bus import Bus
from hotbed_proto.database import Database
from hotbed_proto.farm import QueueAction
from hotbed_proto.printer_client import Printers

__all__ = ["MAX_JOBS", "MAX_PATH_BYTES", "JobQueue"]


class JobQueue(PrinterQueues):
    def __init__(
        self,
        bus: Bus,
        db: Database,
        printers: Printers,
        beds: Records | None = None,
        changed: asyncio.Event | None = None,
    ) -> None:
        self._changed = changed or asyncio.Event()
        beds = beds or Records(bus, db, self._changed)
        self.dispatcher = Dispatcher(db, printers, beds, self.announce)
        news = News(bus, db, lambda: self.dispatcher.starting)
        super().__init__(bus, db, beds, self.dispatcher, Library(bus, db), news)

    async def started(self, printer: str, print_id: str) -> None:
        """A print has begun. If it was a job, that leaves the printer's queue."""
        await self.dispatcher.has_begun(print_id, printer)

    async def announce(self, printer: str | None, action: QueueAction) -> None:
        self._changed.set()
        await super().announce(printer, action)
