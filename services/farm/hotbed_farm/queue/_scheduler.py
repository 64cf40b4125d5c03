"""Decides what each printer does next. Nothing is polled: an event gives a printer a turn.

| Event | Who gets a turn |
|---|---|
| A printer's state, record or bed changes; a start, a rehearsal or a print of its ends | It |
| A job comes, changes or returns | The idle printers that fit it and have too few jobs in view |
| A job's time comes | All |

In its turn a printer first settles what is open: a start that got no reply, or a print whose end
never came. Then it starts its first job, or else rehearses one of its next few.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from sqlite3 import Connection
from typing import Any

from prometheus_client import Gauge

from hotbed_farm import records
from hotbed_farm.queue import _lanes, _store
from hotbed_farm.queue._fleet import Fleet
from hotbed_farm.queue._forecast import Outlook
from hotbed_farm.queue._lanes import Offer
from hotbed_farm.queue._library import Library
from hotbed_farm.queue._obstacles import is_printing, occupation
from hotbed_farm.queue._rehearsals import (
    DELAY_S,
    REFUSAL_S,
    Rehearsals,
    Verdicts,
    rehearse,
    require_clean,
)
from hotbed_farm.queue._starts import Announce, Attempt, Starts, Withdrawn
from hotbed_farm.queue._views import View, look
from hotbed_proto.errors import HotbedError, NotFound, NotReady, RateLimited, Unavailable
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.printer_client import ConsoleLine, Event, Printers, StatusChanged
from hotbed_proto.preflight import Unchecked
from hotbed_proto.printer import AVAILABILITY, ContentChanged, Held
from hotbed_proto.records import BED_STATE, AskBed, PrinterRecord

HICCUP_S = 2.0
GATHER_S = 0.02
TIMED = 100  # how many of the queue's first jobs get a printer's time in place of the slicer's
REHEARSING = 4  # printers at once, since each fetches the file
CLOCK_S = 10.0  # the longest sleep, in case the clock is set
# The fields of a status on which a turn depends.
WATCHED = {
    "webhooks": "state",
    "print_stats": "state",
    AVAILABILITY: "reason",
    "manual_probe": "is_active",
    "idle_timeout": "state",
}

WAITING = Gauge("hotbed_farm_jobs_waiting", "Copies that wait in the queue")

log = logging.getLogger(__name__)


# After a turn: whether a job waits for the printer, and its refusal of one that no other can take.
Review = Callable[[PrinterRecord, bool, str], Awaitable[None]]
EndUnseen = Callable[[str, str], Awaitable[None]]  # a printer's print, whose end will never be told


@dataclass
class _Seat:
    """What the scheduler keeps of a printer between its turns."""

    unwatch: Callable[[], None] | None = None
    view: View | None = None
    resting_until: float = 0.0
    alarm: asyncio.TimerHandle | None = None
    alarm_at: float = 0.0  # uvloop's handle does not tell, if there was no delay
    doing: set[str] = field(default_factory=set)


class Scheduler:
    def __init__(
        self,
        db: Database,
        printers: Printers,
        beds: records.Records,
        announce: Announce,
        library: Library | None = None,
    ) -> None:
        self.starts = Starts(db, printers, beds, announce, library)
        self._end_unseen: EndUnseen = self._fail_copy
        self._db = db
        self._printers = printers
        self._beds = beds
        self._announce = announce
        self._library = library
        self._fleet = Fleet(db, printers)
        self._rehearsals = Rehearsals()
        self._rehearsing = asyncio.Semaphore(REHEARSING)
        self._review: Review | None = None
        self._seats: dict[str, _Seat] = {}
        self._suspended: list[str] = []
        self._due: set[str] = set()
        self._turns, self._clock, self._timing = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        if library:
            library.listeners.append(self._on_files)

    @property
    def starting(self) -> Set[str]:
        """The printers with a start under way."""
        return self.starts.starting

    async def run(self, review: Review, end_unseen: EndUnseen | None = None) -> None:
        self._end_unseen = end_unseen or self._fail_copy
        self._beds.listeners.append(self._on_record)
        try:
            await self.read_roster()
            self._review = review
            async with asyncio.TaskGroup() as group:
                group.create_task(self._give_turns())
                group.create_task(self._watch_clock())
                group.create_task(self._time_jobs())
        finally:
            self._review = None
            self._beds.listeners.remove(self._on_record)
            await self.close()

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for printer in list(self._seats):
            self._unseat(printer)

    async def read_roster(self) -> None:
        """Printers have come, gone or changed their order."""
        await self._fleet.load()
        for printer in self._seats.keys() - self._fleet.records.keys():
            self._unseat(printer)
        for printer in self._fleet.records:
            if not (seat := self._seats.setdefault(printer, _Seat())).unwatch:
                seat.unwatch = self._printers[printer].watch(partial(self._on_event, printer))
        self.wake(*self._seats)

    async def outlook(self) -> Outlook:
        if self._review is None:  # nothing keeps the records up to date
            await self._fleet.load()
        fleet, refusals = self._fleet, self._rehearsals.reasons
        return Outlook(fleet.records, fleet.statuses(), fleet.fit, refusals, time.time())

    def wake(self, *printers: str) -> None:
        self._due.update(printers)
        self._turns.set()

    def wake_in(self, printer: str, delay_s: float) -> None:
        loop, seat = asyncio.get_running_loop(), self._seats.get(printer)
        if seat and not (seat.alarm and seat.alarm_at <= loop.time() + delay_s):
            if seat.alarm:
                seat.alarm.cancel()
            seat.alarm = loop.call_later(delay_s, self._ring, printer)
            seat.alarm_at = loop.time() + delay_s

    def job_came(self, offer: Offer) -> None:
        """A copy of it has begun to wait."""
        refused = self._rehearsals.reasons(offer.subject)
        for printer in self._fleet.fit(offer.lane).suited:
            view = self._seats[printer].view if printer in self._seats else None
            is_news = view is None or view.would_gain(offer, printer in refused)
            if is_news and self._fleet.is_idle(self._fleet.records[printer]):
                self.wake(printer)
        self._clock.set()
        self._timing.set()

    def jobs_changed(self, jobs: Set[str], now: Iterable[Offer] = ()) -> None:
        """They have changed or gone. `now` are those that wait, as they now are."""
        for printer, seat in self._seats.items():
            if seat.view and seat.view.may_rest_on(jobs):
                self.wake(printer)
        self.wake(*self.starting)
        for offer in now:
            self.job_came(offer)
        self._clock.set()
        self._timing.set()

    def give_new_chance(self, offer: Offer) -> None:
        self.wake(*self._rehearsals.reasons(offer.subject))
        self._rehearsals.forget_subject(offer.subject)

    @contextmanager
    def suspending(self, printer: str) -> Iterator[None]:
        """No start begins on it meanwhile."""
        self._suspended.append(printer)
        try:
            yield
        finally:
            self._suspended.remove(printer)
            self.wake(printer)

    async def start_by_hand_now(self, job: str, copy: str, printer: str, is_repeat: bool) -> None:
        try:
            await self.starts.by_hand(job, copy, printer, is_repeat)
        finally:
            self.wake(printer)
            self.jobs_changed({job})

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

    async def _on_files(self, jobs: dict[str, str | None]) -> None:
        def read(db: Connection) -> list[Offer]:
            offers = sorted(filter(None, (_lanes.waiting_offer(db, job) for job in jobs)))
            return list({offer.kind: offer for offer in reversed(offers)}.values())

        offers = await self._db.transaction(read)
        for offer in offers:
            self.give_new_chance(offer)
        self.jobs_changed(jobs.keys(), offers)
        for printer in set(jobs.values()):
            await self._announce(printer, "jobs_added")

    def _on_record(self, record: PrinterRecord) -> None:
        if self._fleet.adopt(record):
            self._rehearsals.forget_printer(record.name)
        self.wake(record.name)

    def _on_event(self, printer: str, event: Event) -> None:
        if isinstance(event, ConsoleLine):
            return
        if isinstance(event, StatusChanged):
            changed = [name for name in WATCHED if WATCHED[name] in event.delta.get(name, ())]
            if not changed:
                return
            if "webhooks" not in changed:
                self.wake(printer)
                return
        # It may have come back with another config.
        self._fleet.outdate()
        self._rehearsals.forget_printer(printer)
        self._timing.set()
        self.wake(printer)

    def _ring(self, printer: str) -> None:
        self._seats[printer].alarm = None
        self.wake(printer)

    def _unseat(self, printer: str) -> None:
        seat = self._seats.pop(printer)
        if seat.unwatch:
            seat.unwatch()
        if seat.alarm:
            seat.alarm.cancel()
        self._rehearsals.forget_printer(printer)

    async def _give_turns(self) -> None:
        while True:
            await self._turns.wait()
            await asyncio.sleep(GATHER_S)
            self._turns.clear()
            due, self._due = self._due, set()
            for printer in [name for name in self._fleet.records if name in due]:
                try:
                    await self._turn(printer)
                except HotbedError as error:  # such as a full disk
                    log.warning("the queue stands still: %s", error)
                    self.wake_in(printer, HICCUP_S)

    async def _turn(self, printer: str, is_offered: bool = True) -> None:
        verdicts = self._rehearsals.of(printer)
        standing, attempts = verdicts.standing(), list(self.starts.attempts.get(printer, ()))
        question = partial(
            look,
            fleet=self._fleet,
            printer=printer,
            is_offered=is_offered,
            passed_over=set(standing),
            refused=set(verdicts.refused),
            attempts=attempts,
        )
        view = await self._db.transaction(question)
        if view is None or printer not in self._fleet.records:
            return
        seat = self._seats.setdefault(printer, _Seat())
        seat.view = view
        verdicts.clean &= {offer.subject for offer in view.offers}
        if standing and view.refused:
            self.wake_in(printer, min(standing.values()) - time.monotonic() + GATHER_S)
        for attempt in view.unwanted:
            self._do(printer, "withdrawing", partial(self.starts.withdraw, attempt))
        if not attempts and printer not in self.starting and self._printers[printer].connected:
            self._settle(view)
        if view.offers and self._fleet.is_idle(view.record) and printer not in self.starting:
            await self._use(seat, view)
        if self._review:
            await self._review(view.record, view.is_wanted, self._final_refusal(view))

    def _settle(self, view: View) -> None:
        printer = view.record.name
        node = self._printers[printer]
        if view.unconfirmed:
            self._do(printer, "inquiring", partial(self._find_out, printer, view.unconfirmed[0]))
        elif len(view.unended) > is_printing(node.status) and node.state != "startup":
            self._do(printer, "inquiring", partial(self._end_forgotten, printer, view.unended))

    async def _find_out(self, printer: str, copy: str) -> None:
        job = await self._db.row("SELECT job FROM copies WHERE id = ?", (copy,))
        await self.starts.find_out(copy, printer)
        if job:
            await self._offer_again(job[0])

    async def _end_forgotten(self, printer: str, prints: list[str]) -> None:
        """After a restore, or a node's loss of its outbox, their endings would never come."""
        bed = await self._printers[printer].call(BED_STATE, AskBed())
        for print_id in prints if bed.all_recorded else ():
            if not (bed.busy and print_id == bed.last_print):
                await self._end_unseen(printer, print_id)

    async def _fail_copy(self, printer: str, copy: str) -> None:
        if await self._db.transaction(lambda db: _store.give_up(db, copy, "printing", "failed")):
            await self._announce(printer, "state_changed")

    async def _use(self, seat: _Seat, view: View) -> None:
        printer = view.record.name
        if (rest_s := seat.resting_until - time.monotonic()) > 0:
            self.wake_in(printer, rest_s + GATHER_S)
            return
        is_held = occupation(self._printers[printer].status) or printer in self._suspended
        if view.record.bed.clear and not is_held and not view.unconfirmed:
            if attempt := await self.starts.claim(view.record, view.offers[0]):
                self.spawn(self._carry_out(seat, attempt))
                self.jobs_changed({attempt.offer.job})
            else:
                self.wake(printer)
            return
        clean = self._rehearsals.of(printer).clean
        for offer in [each for each in view.offers if each.subject not in clean][:1]:
            self._do(printer, "rehearsing", partial(self._rehearse, printer, offer), then_in_s=0)

    async def _carry_out(self, seat: _Seat, attempt: Attempt) -> None:
        refusal, verdicts = None, self._rehearsals.of(attempt.printer)
        try:
            if refusal := await self.starts.carry_out(attempt):
                self._heed(seat, verdicts, attempt.offer, refusal)
        finally:
            try:
                await self.starts.finish(attempt, gives_bed_back=refusal is not None)
                await self._offer_again(attempt.offer.job)
            finally:
                self.wake(attempt.printer)

    def _heed(self, seat: _Seat, verdicts: Verdicts, offer: Offer, refusal: HotbedError) -> None:
        if isinstance(refusal, Unchecked | ContentChanged | NotFound):
            verdicts.refuse(offer, refusal.message, DELAY_S)
            if self._library:
                self._library.suspect(offer.path)
        elif isinstance(refusal, Unavailable | NotReady | RateLimited | Held):
            seat.resting_until = time.monotonic() + HICCUP_S
        elif not isinstance(refusal, Withdrawn):
            verdicts.refuse(offer, refusal.message, REFUSAL_S)

    async def _offer_again(self, job: str) -> None:
        if offer := await self._db.transaction(lambda db: _lanes.waiting_offer(db, job)):
            self.job_came(offer)

    async def _rehearse(self, printer: str, offer: Offer) -> None:
        node, verdicts = self._printers[printer], self._rehearsals.of(printer)
        is_idle = not is_printing(node.status)
        sha256 = offer.sha256 if self._library else None  # without that, the hash may be old
        try:
            async with self._rehearsing:
                preflight = await rehearse(node, offer, sha256)
            if not offer.force:
                require_clean(preflight)
        except HotbedError as refusal:
            if offer.force:  # it starts all the same
                verdicts.accept(offer.subject)
            elif is_idle and (seat := self._seats.get(printer)):
                self._heed(seat, verdicts, offer, refusal)
        else:
            verdicts.accept(offer.subject)
            if estimate := not preflight.blocked and preflight.estimate:
                await self._db.transaction(
                    lambda db: _store.set_duration(db, offer.job, offer.sha256, estimate.total)
                )
        await self._announce(None, "state_changed")

    def _do(
        self,
        printer: str,
        what: str,
        work: Callable[[], Awaitable[None]],
        then_in_s: float = HICCUP_S,
    ) -> None:
        """One of a kind at a time. The turn that follows sees whether more is to be done."""

        async def run() -> None:
            delay_s = HICCUP_S
            try:
                with suppress(HotbedError):
                    await work()
                    delay_s = then_in_s
            finally:
                seat.doing.discard(what)
            self.wake_in(printer, delay_s)

        if what not in (seat := self._seats[printer]).doing:
            seat.doing.add(what)
            self.spawn(run())

    def _final_refusal(self, view: View) -> str:
        for offer in view.refused:
            reasons = self._rehearsals.reasons(offer.subject)
            others = (name for name in self._fleet.fit(offer.lane).suited if name not in reasons)
            is_firm = self._rehearsals.of(view.record.name).is_firm(offer.subject)
            if is_firm and not any(map(self._fleet.is_present, others)):
                return f"{offer.path}: {reasons[view.record.name]}"
        return ""

    async def _watch_clock(self) -> None:
        def read(db: Connection) -> tuple[float | None, int]:
            return _lanes.next_time(db, seen), _store.count_waiting(db)

        seen = time.time()
        while True:
            self._clock.clear()
            now, moment = time.time(), None
            with suppress(HotbedError):
                moment, waiting = await self._db.transaction(read)
                WAITING.set(waiting)
            seen = now
            if moment is not None and moment <= now:
                self.wake(*self._seats)
                await self._announce(None, "state_changed")
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(moment - now, CLOCK_S) if moment else CLOCK_S):
                        await self._clock.wait()
            await asyncio.sleep(10 * GATHER_S)

    async def _time_jobs(self) -> None:
        """One content at a time, on an idle printer if there is any."""
        tried: set[str] = set()
        while True:
            await self._timing.wait()
            await asyncio.sleep(25 * GATHER_S)
            self._timing.clear()
            with suppress(HotbedError):
                offers = await self._db.transaction(lambda db: _lanes.unrehearsed(db, TIMED))
                tried &= {offer.subject for offer in offers}
                for offer in offers:
                    able = filter(self._fleet.is_present, self._fleet.fit(offer.lane).suited)
                    willing = (n for n in able if n not in self._rehearsals.reasons(offer.subject))
                    if offer.subject not in tried and (printer := self._least_busy(willing)):
                        tried.add(offer.subject)
                        await self._rehearse(printer, offer)
                        self.wake(printer)

    def _least_busy(self, printers: Iterable[str]) -> str | None:
        return min(
            printers, key=lambda name: is_printing(self._printers[name].status), default=None
        )
