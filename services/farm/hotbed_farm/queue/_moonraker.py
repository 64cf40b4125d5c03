"""One printer's view of the farm's queue: the copies that only it may take, as Moonraker has them.

Calling `start` confirms that the bed is clear. The confirmation covers one job, begun at once.
"""

import asyncio
import time
from contextlib import suppress
from sqlite3 import Connection, Row

from hotbed_farm.queue import _lanes, _store
from hotbed_farm.queue._library import SCAN_WAIT_S, Library, bind
from hotbed_farm.queue._news import News
from hotbed_farm.queue._scheduler import Scheduler
from hotbed_farm.records import Records
from hotbed_proto import files
from hotbed_proto.errors import Conflict, Invalid, NotFound, TooLarge, Unavailable
from hotbed_proto.farm import AddJobs, OfPrinter, OneJob, Queue, QueueAction, RemoveJobs
from hotbed_proto.farm_queue import Needs, NewJob
from hotbed_proto.files import Whereabouts
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.records import SetBed
from hotbed_proto.roots import clean_path

WITHDRAWAL_S = 2.0
MAX_JOBS = 1000
MAX_PATH_BYTES = 400_000  # of all of a printer's jobs together: the queue must fit in one event


class PrinterQueues:
    def __init__(
        self,
        bus: Bus,
        db: Database,
        beds: Records,
        scheduler: Scheduler,
        library: Library,
        news: News,
    ) -> None:
        self.beds = beds
        self._bus = bus
        self._db = db
        self._scheduler = scheduler
        self._library = library
        self._news = news

    async def get(self, request: OfPrinter, _call: Call) -> Queue:
        return await self._news.queue_of(request.printer)

    async def add(self, request: AddJobs, _call: Call) -> Queue:
        printer, paths = request.printer, [clean_path(path) for path in request.paths]
        found = await self._look_up(printer, paths)

        def append(db: Connection) -> tuple[list[Row], list[_lanes.Offer]]:
            dropped, added = _drop(db, printer, None) if request.replace else [], []
            for path in paths[: MAX_JOBS + 1]:
                added.append(_store.add(db, NewJob(path, needs=Needs(printer)), request.user, None))
                if path in found:
                    bind(db, added[-1], found[path])
            count, size = db.execute(
                """SELECT count(*), total(length(CAST(json_quote(path) AS BLOB))) FROM jobs
                   WHERE printer = ? AND waiting > 0""",
                (printer,),
            ).fetchone()
            if count > MAX_JOBS or size > MAX_PATH_BYTES:
                raise TooLarge(
                    f"a queue may hold {MAX_JOBS} jobs, and {MAX_PATH_BYTES} bytes of their names"
                )
            _store.check_room(db)
            return dropped, [offer for job in added if (offer := _lanes.offer_of(db, job))]

        self._tell_scheduler(*await self._db.transaction(append))
        for path in paths:  # it may have changed meanwhile
            self._library.suspect(path)
        await self.announce(printer, "jobs_added")
        return await self._news.queue_of(printer)

    async def remove(self, request: RemoveJobs, _call: Call) -> Queue:
        dropped = await self._db.transaction(lambda db: _drop(db, request.printer, request.ids))
        self._tell_scheduler(dropped, [])
        await self.announce(request.printer, "jobs_removed")
        return await self._news.queue_of(request.printer)

    async def jump(self, request: OneJob, _call: Call) -> Queue:
        def put_first(db: Connection) -> None:
            for copy in _store.own_copies(db, request.printer):
                if copy["id"] == request.id:
                    return _store.put_first(db, copy["job"], "printer = ?", request.printer)
            raise NotFound(f'the queue has no job "{request.id[:80]}"')

        await self._db.transaction(put_first)
        self._scheduler.turns.wake(request.printer)
        await self.announce(request.printer, "jobs_added")
        return await self._news.queue_of(request.printer)

    async def start(self, request: OfPrinter, _call: Call) -> Queue:
        printer = request.printer
        waiting = await self._db.transaction(lambda db: _store.own_copies(db, printer))
        for copy in [copy for copy in waiting if (copy["not_before"] or 0) <= time.time()][:1]:
            if printer in self._scheduler.starting:
                raise Conflict("a job is being started already")
            is_repeat = copy["printer"] == printer
            await self._scheduler.start_manually(copy["job"], copy["id"], printer, is_repeat)
        return await self._news.queue_of(printer)

    async def pause(self, request: OfPrinter, call: Call) -> Queue:
        """Withdraws a start that is under way. The job stays first, and waits for a clear bed."""
        printer = request.printer
        unconfirmed, _ = await self._db.transaction(lambda db: _store.unsettled(db, printer))
        if (attempts := list(self._scheduler.starts.attempts.get(printer, ()))) or unconfirmed:
            await self.beds.set_bed(SetBed(printer, clear=False), call)
            for copy in unconfirmed:
                self._scheduler.withdraw_unanswered(copy, printer)
            for attempt in attempts:
                await self._scheduler.starts.withdraw(attempt)
            with suppress(TimeoutError):  # the reply then says that it is still starting
                async with asyncio.timeout(WITHDRAWAL_S):
                    await asyncio.gather(*(attempt.ended.wait() for attempt in attempts))
        return await self._news.queue_of(printer)

    async def announce(self, printer: str | None, action: QueueAction) -> None:
        await self._news.announce(printer, action)

    def _tell_scheduler(self, dropped: list[Row], added: list[_lanes.Offer]) -> None:
        for copy in dropped:
            if copy["printer"]:  # it was starting
                self._scheduler.withdraw_unanswered(copy["id"], copy["printer"])
        self._scheduler.jobs_changed({copy["job"] for copy in dropped}, added)

    async def _look_up(self, printer: str, paths: list[str]) -> dict[str, Whereabouts]:
        entries = await self._bus.call(files.FIND, files.Find(printer, paths))
        existing = {entry.path for entry in entries if not entry.is_folder}
        for path in paths:
            if path not in existing:
                raise NotFound(f'there is no file "{path}"; nothing was queued')
            if not files.is_gcode_name(path):
                raise Invalid(f'"{path}" is not G-code; nothing was queued')
        found, deadline = {}, time.monotonic() + SCAN_WAIT_S
        with suppress(Unavailable):  # the jobs learn of their files when that service is back
            for path in dict.fromkeys(paths[: MAX_JOBS + 1]):
                wait_s = max(deadline - time.monotonic(), 0.0)
                found[path] = await self._library.look_up(printer, path, False, wait_s)
        return found


def _drop(db: Connection, printer: str, ids: list[str] | None) -> list[Row]:
    """Drops copies, and returns them."""
    wanted = set(ids or ())
    copies = [
        each for each in _store.own_copies(db, printer) if ids is None or each["id"] in wanted
    ]
    db.executemany("DELETE FROM copies WHERE id = ?", [(copy["id"],) for copy in copies])
    for job in {copy["job"] for copy in copies}:
        db.execute(
            """DELETE FROM jobs WHERE id = :job
               AND NOT EXISTS (SELECT 1 FROM copies WHERE job = :job)""",
            {"job": job},
        )
        _store.settle(db, job)
    return copies
