"""Adapters that keep released classes working on today's parts. `_moved.py` points here."""

import asyncio
from collections.abc import Coroutine, Mapping, Sequence
from contextlib import suppress
from typing import Any

from hotbed_farm import records
from hotbed_farm._attendant import Attendant
from hotbed_farm.queue._api import QueueApi
from hotbed_farm.queue._forecast import Outlook
from hotbed_farm.queue._lanes import Lane
from hotbed_farm.queue._library import Library
from hotbed_farm.queue._moonraker import PrinterQueues
from hotbed_farm.queue._news import News
from hotbed_farm.queue._obstacles import Fit, fit_of
from hotbed_farm.queue._scheduler import Scheduler
from hotbed_farm.queue._store import Queued
from hotbed_farm.records import Records
from hotbed_farm.webhooks import Webhooks
from hotbed_proto.errors import HotbedError
from hotbed_proto.farm import QueueAction
from hotbed_proto.farm_queue import FarmJob
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.printer import Status
from hotbed_proto.records import PrinterRecord


class Dispatcher(Scheduler):
    """The scheduler, for a caller that decides for itself when to look at the queue."""

    def refusals(self) -> dict[tuple[str, str], str]:
        return self._rehearsals.by_job()

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        return self.turns.spawn(work)

    def reconsider(self, job: str) -> None:
        self._rehearsals.forget_job(job)

    async def look(self, queue: list[FarmJob], fleet: list[PrinterRecord]) -> None:
        """Give a turn to these printers, and to those that have a copy of these jobs."""
        copies = [copy for job in queue for copy in job.copies]
        busy = {copy.printer for copy in copies if copy.state in ("starting", "printing")}
        await self._fleet.load()
        for printer in [*(record.name for record in fleet), *filter(None, busy)]:
            await self._turn(printer, is_offered=any(printer == each.name for each in fleet))

    async def start_by_hand(self, job: FarmJob, copy: str, printer: str) -> None:
        """Start a copy for a person who has confirmed that the bed is clear, or raise why not."""
        is_repeat = (copy, printer) in ((each.id, each.printer) for each in job.copies)
        await self.start_manually(job.id, copy, printer, is_repeat)

    async def has_begun(self, copy: str, printer: str) -> None:
        await self.starts.has_begun(copy, printer)


class JobQueue(PrinterQueues):
    """A printer's view of the queue, which builds the parts that it needs."""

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


class Jobs(QueueApi):
    """The farm's view of the queue, on the parts of a `JobQueue`."""

    def __init__(self, bus: Bus, db: Database, printers: Printers, views: JobQueue) -> None:
        super().__init__(db, views.dispatcher, views._library, views.announce)


LOOK_EVERY_S = 2.0
GATHER_S = 0.05


class Overseer(Attendant):
    """Runs a `Dispatcher`, and looks at every printer when `changed` is set."""

    def __init__(
        self,
        db: Database,
        printers: Printers,
        beds: records.Records,
        dispatcher: Dispatcher,
        webhooks: Webhooks,
        changed: asyncio.Event,
    ) -> None:
        super().__init__(db, printers, beds, dispatcher, webhooks)
        self._changed = changed

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._scheduler.run(self.review))
            while True:
                await asyncio.sleep(GATHER_S)
                with suppress(TimeoutError):  # not wait_for: on 3.11 it can lose a cancellation
                    async with asyncio.timeout(LOOK_EVERY_S):
                        await self._changed.wait()
                self._changed.clear()
                with suppress(HotbedError):  # the next look tries again
                    await self._scheduler.read_roster()


Refusals = Mapping[tuple[str, str], str]  # why, by job and printer


def forecast(
    jobs: Sequence[FarmJob],
    records: Sequence[PrinterRecord],
    statuses: Mapping[str, Status],
    refusals: Refusals,
    now: float,
) -> None:
    """Fills in the jobs, which are in the queue's order."""
    needs, fleet = {job.id: job.needs for job in jobs}, {each.name: each for each in records}

    def fit(job: str) -> Fit:
        return fit_of(Lane(needs[job], "", {}, False), fleet, statuses)

    def reasons(job: str) -> dict[str, str]:
        return {name: refusals[job, name] for name in fleet if (job, name) in refusals}

    outlook = Outlook(fleet, statuses, fit, reasons, now)
    queue = [Queued(job, job.id, job.id) for job in jobs]
    outlook.forecast(queue)
    for each in queue:
        outlook.explain(each, with_reasons=True)
