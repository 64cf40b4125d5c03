"""The farm's queue on the bus."""

from contextlib import suppress
from sqlite3 import Connection

from msgspec import UNSET
from msgspec.structs import asdict

from hotbed_farm import records
from hotbed_farm.queue import _lanes, _store
from hotbed_farm.queue._library import Library, bind
from hotbed_farm.queue._scheduler import Scheduler
from hotbed_farm.queue._starts import Announce
from hotbed_farm.queue._store import Queued
from hotbed_proto import files
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Invalid, NotFound, Unavailable
from hotbed_proto.farm import QueueAction
from hotbed_proto.farm_queue import AddJob, ChangeJob, FarmJob, FarmQueue, ListJobs, Needs, WhichJob
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database
from hotbed_proto.records import Scope
from hotbed_proto.roots import clean_path

EXPLAINED = 300  # how many jobs of a listing have each printer's reason
SHORT = 40  # the reply to a change has a forecast while at most so many copies wait


class QueueApi:
    def __init__(self, db: Database, scheduler: Scheduler, library: Library, announce: Announce):
        self._db = db
        self._scheduler = scheduler
        self._library = library
        self._announce = announce

    async def listing(self, request: ListJobs, _call: Call) -> FarmQueue:
        def read(db: Connection) -> tuple[list[Queued], list[Queued], int]:
            # A job's forecast depends on all jobs ahead of it, even those that the caller may not
            # see.
            limit = request.limit if request.printers is None else None
            over = _store.last_finished(db) if request.finished else []
            if limit and self._scheduler.fleet.is_planned(db):
                return _store.with_foreseen(db, limit), over, _store.count_open(db)
            return _store.first_open(db, limit), over, _store.count_open(db)

        queue, over, count = await self._db.transaction(read)
        outlook = await self._scheduler.outlook()
        outlook.forecast([*queue, *over])
        shown = [each for each in queue if _is_within(each.job, request.printers)]
        count, shown = count - len(queue) + len(shown), shown[: request.limit]
        for number, each in enumerate(shown):
            outlook.explain(each, with_reasons=number < EXPLAINED)
        jobs = [each.job for each in (*shown, *over) if _is_within(each.job, request.printers)]
        return FarmQueue(jobs, outlook.now, count - len(shown))

    async def get(self, which: WhichJob, call: Call) -> FarmJob:
        return await self._show(which, is_thorough=which.forecast)

    async def add(self, request: AddJob, call: Call) -> FarmJob:
        new, events = request.job, self._library.events
        new.path = clean_path(new.path)
        check_place(new.path, new.needs)
        if printer := new.needs.printer:
            await self._db.transaction(lambda db: records.require(db, printer))
        found = await self._library.look_up(printer, new.path, new.pin, plate=new.plate)

        def insert(db: Connection) -> _lanes.Offer | None:
            if printer:
                records.require(db, printer)
            job = _store.add(db, new, request.user, None)
            bind(db, job, found)
            _store.check_room(db)
            return _lanes.offer_of(db, job)

        offer = await self._db.transaction(insert)
        assert offer
        if self._library.events != events:
            self._library.suspect(offer.path)
        self._scheduler.job_came(offer)
        await self._announce(printer, "jobs_added")
        return await self._show(WhichJob(offer.job), is_thorough=False)

    async def change(self, request: ChangeJob, call: Call) -> FarmJob:
        change = request.change
        if change.first + (change.before is not UNSET) + (change.after is not UNSET) > 1:
            raise Invalid('give only one of "first", "before" and "after"')
        job = await self._db.transaction(lambda db: _store.one(db, request.id))
        if change.copies is not UNSET and change.copies != len(job.copies):
            _refuse_for_order(job)
        if job.finished or change.needs is not UNSET or change.pin is not UNSET:
            await self._library.refresh(job.id, hold=True)
            job = await self._db.transaction(lambda db: _store.one(db, request.id))
        columns = {
            name: value
            for name, value in asdict(change).items()
            if value is not UNSET and name in ("priority", "not_before", "force", "pin", "due")
        }
        if change.needs is not UNSET and change.needs != job.needs:
            if change.needs.printer != job.needs.printer:
                check_place(job.path, change.needs)
            columns |= {"needs": _store.stored(change.needs), "printer": change.needs.printer}
        found = None
        if change.pin not in (UNSET, job.pin):
            owner = await self._db.row("SELECT owner FROM jobs WHERE id = ?", (job.id,))
            found = await self._library.look_up(
                owner[0] if owner else None, job.path, bool(change.pin)
            )

        def store(db: Connection) -> None:
            _store.one(db, job.id)
            if printer := columns.get("printer"):
                records.require(db, printer)
                _store.require_within_reach(db, job.id, printer)
            for name, value in columns.items():
                db.execute(f"UPDATE jobs SET {name} = ? WHERE id = ?", (value, job.id))
            if found:
                bind(db, job.id, found)
            if change.copies is not UNSET and not job.order:
                _store.set_copies(db, job.id, change.copies)
                _store.check_room(db)
            if change.first:
                _store.put_first(db, job.id)
            if change.before is not UNSET:
                _store.put_beside(db, job.id, change.before, is_after=False)
            if change.after is not UNSET:
                _store.put_beside(db, job.id, change.after, is_after=True)

        await self._db.transaction(store)
        printers = {job.needs.printer, columns.get("printer", job.needs.printer)}
        await self._tell(job.id, printers, "jobs_added")
        return await self._show(WhichJob(job.id), is_thorough=False)

    async def retry(self, which: WhichJob, call: Call) -> FarmJob:
        job = await self._find(which)

        def store(db: Connection) -> None:
            _store.retry(db, _store.one(db, job.id).id)
            _store.check_room(db)

        await self._db.transaction(store)
        with suppress(Unavailable):  # all jobs are asked about when the files service is back
            await self._library.refresh(job.id, hold=True)
        await self._tell(job.id, {job.needs.printer}, "jobs_added")
        return await self._show(which, is_thorough=False)

    async def close(self, which: WhichJob, _call: Call) -> FarmJob:
        job = await self._find(which)
        await self._db.transaction(lambda db: _store.close(db, job.id))
        await self._announce(None, "state_changed")
        return await self._show(which, is_thorough=False)

    async def remove(self, which: WhichJob, call: Call) -> Empty:
        job = await self._find(which)
        await self._db.execute("DELETE FROM jobs WHERE id = ?", (job.id,))
        for copy in job.copies:
            if copy.state == "starting" and copy.printer:
                self._scheduler.withdraw_unanswered(copy.id, copy.printer)
        await self._tell(job.id, {job.needs.printer}, "jobs_removed")
        return Empty()

    async def _tell(self, job: str, printers: set[str | None], action: QueueAction) -> None:
        offer = await self._db.transaction(lambda db: _lanes.waiting_offer(db, job))
        if offer:
            self._scheduler.give_new_chance(offer)
        self._scheduler.jobs_changed({job}, [offer] if offer else [])
        for printer in printers:
            await self._announce(printer, action)

    async def _find(self, which: WhichJob) -> FarmJob:
        job = await self._db.transaction(lambda db: _visible(db, which).job)
        _refuse_for_order(job)
        return job

    async def _show(self, which: WhichJob, is_thorough: bool) -> FarmJob:
        def read(db: Connection) -> tuple[Queued, list[Queued]]:
            own = _visible(db, which)
            if own.job.finished:
                return own, [own]
            if is_thorough or _store.count_waiting(db) <= SHORT:
                if self._scheduler.fleet.is_planned(db):  # any job may go before it
                    queue = _store.first_open(db, None)
                else:
                    queue = _store.bearing_on(db, own.job)
                return next(each for each in queue if each.job.id == which.id), queue
            return own, []

        own, queue = await self._db.transaction(read)
        outlook = await self._scheduler.outlook()
        outlook.forecast(queue)
        outlook.explain(own, with_reasons=True)
        return own.job


def check_place(path: str, needs: Needs) -> None:
    if not needs.printer and (needs.printer is not None or not files.is_shared(path)):
        raise Invalid(
            f'"{path}" is not in "{files.SHARED_FOLDER}/", so name the printer that has it'
        )


def _refuse_for_order(job: FarmJob) -> None:
    if job.order:
        raise Conflict(
            f'the order "{job.order.name}" decides how many copies this job has: change or cancel '
            f"the order ({job.order.id})"
        )


def _visible(db: Connection, which: WhichJob) -> Queued:
    for found in _store.queued(db, "id = ?", which.id):
        if _is_within(found.job, which.printers):
            return found
    raise NotFound(f'the queue has no job "{which.id[:80]}"')


def _is_within(job: FarmJob, printers: Scope) -> bool:
    return printers is None or job.needs.printer in printers
