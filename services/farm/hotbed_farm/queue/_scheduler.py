"""Decides what each printer does next. Nothing is polled: an event gives a printer a turn.

| Event | Who gets a turn |
|---|---|
| A printer's state, record or bed changes, or its start, rehearsal or print ends | That printer |
| A job comes, changes or returns | The idle printers that would now have it among their next jobs |
| A job's `not_before` passes | Every printer |
| A circuit has power again | The printers that wait for it |

In its turn a printer first settles what is open: a start that got no reply, or a print whose end
never came. Then it starts the job that it chooses, or else rehearses one of its next few.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from functools import partial
from sqlite3 import Connection

from prometheus_client import Gauge

from hotbed_farm import records
from hotbed_farm.queue import _lanes, _store
from hotbed_farm.queue._fleet import Fleet
from hotbed_farm.queue._forecast import Outlook
from hotbed_farm.queue._lanes import Offer
from hotbed_farm.queue._library import Library
from hotbed_farm.queue._obstacles import is_printing, occupation
from hotbed_farm.queue._power import Power
from hotbed_farm.queue._previews import Previews
from hotbed_farm.queue._rehearsals import Rehearsals
from hotbed_farm.queue._schedule import Premises
from hotbed_farm.queue._starts import Announce, Attempt, Starts
from hotbed_farm.queue._turns import GATHER_S, HICCUP_S, Seat, Turns
from hotbed_farm.queue._views import View, is_due, look
from hotbed_proto._current_print import CURRENT_PRINT
from hotbed_proto._shifts import CircuitState
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.printer_client import ConsoleLine, Event, Printers, StatusChanged
from hotbed_proto.printer import AVAILABILITY
from hotbed_proto.records import BED_STATE, AskBed, PrinterRecord

CLOCK_S = 10.0  # the longest sleep, in case the clock is set
POWER_S = 0.5  # how often temperatures are looked at, while a printer waits for power
# The fields of a status on which a turn depends.
WATCHED = {
    "webhooks": "state",
    "print_stats": "state",
    AVAILABILITY: "reason",
    CURRENT_PRINT: "failed",
    "manual_probe": "is_active",
    "idle_timeout": "state",
}
FITTINGS = frozenset(("model", "volume", "nozzle_diameter", "slots"))  # of a printer on the network

WAITING = Gauge("hotbed_farm_jobs_waiting", "Copies that wait in the queue")

log = logging.getLogger(__name__)


# Called after each turn, with whether a job waits for the printer and with its final refusal.
Review = Callable[[PrinterRecord, bool, str], Awaitable[None]]
EndUnseen = Callable[[str, str], Awaitable[None]]  # ends a print that its node has forgotten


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
        self.turns = Turns()
        self._end_unseen: EndUnseen = self._fail_copy
        self._db = db
        self._printers = printers
        self._beds = beds
        self._announce = announce
        self._fleet = Fleet(db, printers)
        self._power = Power(self._fleet, lambda: self.starting)
        self._lacks_power = asyncio.Event()
        self._rehearsals = Rehearsals()
        self._previews = Previews(
            db, printers, self._fleet, self.turns, self._rehearsals, announce, library
        )
        self._review: Review | None = None
        self._suspended: list[str] = []
        self._clock = asyncio.Event()
        if library:
            library.listeners.append(self._on_files)

    @property
    def starting(self) -> Set[str]:
        """The printers with a start under way."""
        return self.starts.starting

    @property
    def fleet(self) -> Fleet:
        return self._fleet

    async def run(self, review: Review, end_unseen: EndUnseen | None = None) -> None:
        self._end_unseen = end_unseen or self._fail_copy
        self._beds.listeners.append(self._on_record)
        try:
            await self.read_roster()
            self._review = review
            async with asyncio.TaskGroup() as group:
                group.create_task(self._give_turns())
                group.create_task(self._watch_clock())
                group.create_task(self._watch_power())
                group.create_task(self._previews.time_jobs())
        finally:
            self._review = None
            self._beds.listeners.remove(self._on_record)
            await self.close()

    async def close(self) -> None:
        await self.turns.close()

    async def read_roster(self) -> None:
        """Call this when printers have come, gone or moved, or shifts or circuits changed."""
        await self._fleet.load()
        for printer in self.turns.seats.keys() - self._fleet.records.keys():
            self.turns.unseat(printer)
            self._power.leave(printer)
            self._rehearsals.forget_printer(printer)
        for printer in self._fleet.records:
            if not (seat := self.turns.seat(printer)).unwatch:
                seat.unwatch = self._printers[printer].watch(partial(self._on_event, printer))
        for printer in self._fleet.circuit_of:
            self._power.hear(printer)
        self.turns.wake(*self.turns.seats)
        self._previews.needs_timing.set()

    async def outlook(self) -> Outlook:
        if self._review is None:  # nothing keeps the records up to date
            await self._fleet.load()
        circuits, now = await self.circuits(), time.time()
        fleet, refusals = self._fleet, self._rehearsals.reasons
        premises = Premises(fleet.rota(now), circuits, fleet.timing)
        return Outlook(fleet.records, fleet.statuses(), fleet.fit, refusals, now, premises)

    async def circuits(self) -> list[CircuitState]:
        if not self._fleet.circuits:
            return []
        unended = await self._db.transaction(self._power.unended)
        return [self._power.state(name, unended) for name in self._fleet.circuits]

    def job_came(self, offer: Offer) -> None:
        """Call this when a copy of a job has begun to wait."""
        refused = self._rehearsals.reasons(offer.subject)
        for printer in self._fleet.fit(offer.lane).suited:
            view = self.turns.seats[printer].view if printer in self.turns.seats else None
            is_news = view is None or view.would_gain(offer, printer in refused)
            if is_news and self._fleet.is_idle(self._fleet.records[printer]):
                self.turns.wake(printer)
        self._clock.set()
        self._previews.needs_timing.set()

    def jobs_changed(self, jobs: Set[str], now: Iterable[Offer] = ()) -> None:
        """Call this when jobs have changed or gone. `now` has those of them that still wait."""
        for printer, seat in self.turns.seats.items():
            if seat.view and seat.view.may_rest_on(jobs):
                self.turns.wake(printer)
        self.turns.wake(*self.starting)
        for offer in now:
            self.job_came(offer)
        self._clock.set()
        self._previews.needs_timing.set()

    def withdraw_unanswered(self, copy: str, printer: str) -> None:
        """A node may still be checking a copy whose start was sent before the farm restarted."""
        if printer not in self.starting:
            self.turns.spawn(self.starts.withdraw_copy(copy, printer))

    def give_new_chance(self, offer: Offer) -> None:
        self.turns.wake(*self._rehearsals.reasons(offer.subject))
        self._rehearsals.forget_subject(offer.subject)

    @contextmanager
    def suspending(self, printer: str) -> Iterator[None]:
        """Keeps the queue from starting anything on the printer."""
        self._suspended.append(printer)
        try:
            yield
        finally:
            self._suspended.remove(printer)
            self.turns.wake(printer)

    async def start_manually(self, job: str, copy: str, printer: str, is_repeat: bool) -> None:
        try:
            await self.starts.start_manually(job, copy, printer, is_repeat)
        finally:
            self.turns.wake(printer)
            self.jobs_changed({job})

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
        self.turns.wake(record.name)

    def _on_event(self, printer: str, event: Event) -> None:
        if isinstance(event, ConsoleLine):
            if self.starts.hear(printer, event.response):
                self.turns.wake(printer)
            return
        if printer in self._fleet.circuit_of:
            self._power.hear(printer)
        if isinstance(event, StatusChanged):
            changed = [name for name in WATCHED if WATCHED[name] in event.delta.get(name, ())]
            is_refitted = not FITTINGS.isdisjoint(event.delta.get("remote", ()))
            if not (changed or is_refitted):
                return
            if "webhooks" not in changed and not is_refitted:
                self.turns.wake(printer)
                return
        # It may have come back with another config.
        self._fleet.outdate()
        self._fleet.timings.forget_printer(printer)
        self._rehearsals.forget_printer(printer)
        self._previews.needs_timing.set()
        self.turns.wake(printer)

    async def _give_turns(self) -> None:
        while True:
            due = await self.turns.next_due()
            for printer in [name for name in self._fleet.records if name in due]:
                try:
                    await self._turn(printer)
                except HotbedError as error:  # such as a full disk
                    log.warning("the queue cannot go on for now: %s", error)
                    self.turns.wake_in(printer, HICCUP_S)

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
        seat = self.turns.seat(printer)
        seat.view = view
        verdicts.clean &= {offer.subject for offer in view.offers}
        if standing and view.refused:
            self.turns.wake_in(printer, min(standing.values()) - time.monotonic() + GATHER_S)
        for attempt in view.unwanted:
            self.turns.do(printer, "withdrawing", partial(self.starts.withdraw, attempt))
        if not attempts and printer not in self.starting and self._printers[printer].connected:
            self._settle(view)
        if view.offers and self._fleet.is_idle(view.record) and printer not in self.starting:
            await self._use(seat, view)
        else:
            self._power.leave(printer)
        if self._review:
            await self._review(view.record, view.is_wanted, self._previews.final_refusal(view))

    def _settle(self, view: View) -> None:
        printer = view.record.name
        node = self._printers[printer]
        if view.unconfirmed:
            inquire = partial(self._find_out, view.record, view.unconfirmed[0])
            self.turns.do(printer, "inquiring", inquire)
        elif len(view.unended) > is_printing(node.status) and node.state != "startup":
            self.turns.do(printer, "inquiring", partial(self._end_forgotten, printer, view.unended))

    async def _find_out(self, record: PrinterRecord, copy: str) -> None:
        offer = await self._db.transaction(lambda db: _lanes.offer_of_copy(db, copy))
        if offer and not is_due(self._fleet, offer, record):
            self.withdraw_unanswered(copy, record.name)
        await self.starts.find_out(copy, record.name)
        if offer:
            await self._offer_again(offer.job)

    async def _end_forgotten(self, printer: str, prints: list[str]) -> None:
        """Ends prints that the node has forgotten, as after a restore or the loss of its outbox."""
        bed = await self._printers[printer].call(BED_STATE, AskBed())
        for print_id in prints if bed.all_recorded else ():
            if not (bed.busy and print_id == bed.last_print):
                await self._end_unseen(printer, print_id)

    async def _fail_copy(self, printer: str, copy: str) -> None:
        if await self._db.transaction(lambda db: _store.give_up(db, copy, "printing", "failed")):
            await self._announce(printer, "state_changed")

    async def _use(self, seat: Seat, view: View) -> None:
        printer = view.record.name
        if (rest_s := seat.resting_until - time.monotonic()) > 0:
            self.turns.wake_in(printer, rest_s + GATHER_S)
            self._power.leave(printer)
            return
        is_held = occupation(self._printers[printer].status) or printer in self._suspended
        if not view.record.bed.clear or is_held or view.unconfirmed:
            self._power.leave(printer)
        elif await self._has_power(printer):
            offer = view.choice(self._fleet, self._rehearsals.reasons)
            if attempt := await self.starts.claim(view.record, offer):
                self.turns.spawn(self._carry_out(seat, attempt))
                self.jobs_changed({attempt.offer.job})
            else:
                self.turns.wake(printer)
            return
        clean = self._rehearsals.of(printer).clean
        for offer in [each for each in view.offers if each.subject not in clean][:1]:
            self.turns.do(
                printer, "rehearsing", partial(self._previews.rehearse, printer, offer), then_in_s=0
            )

    async def _has_power(self, printer: str) -> bool:
        """Turns are taken one at a time, so no other start can slip in before this one's claim."""
        if printer not in self._fleet.circuit_of:
            self._power.leave(printer)
            return True
        members = list(self._fleet.circuits[self._fleet.circuit_of[printer]].printers)
        unended = await self._db.transaction(lambda db: self._power.unended(db, members))
        was_waiting = printer in self._power.waiting
        if self._power.ask(printer, unended):
            return True
        self._lacks_power.set()
        if not was_waiting:
            await self._announce(None, "state_changed")
        return False

    async def _watch_power(self) -> None:
        while await self._lacks_power.wait():
            await asyncio.sleep(POWER_S)
            with suppress(HotbedError):
                if due := self._power.due(await self._db.transaction(self._power.unended)):
                    self.turns.wake(*due)
            if not self._power.waiting:
                self._lacks_power.clear()

    async def _carry_out(self, seat: Seat, attempt: Attempt) -> None:
        refusal, verdicts = None, self._rehearsals.of(attempt.printer)
        try:
            if refusal := await self.starts.carry_out(attempt):
                self._previews.heed(seat, verdicts, attempt.offer, refusal)
        finally:
            try:
                await self.starts.finish(attempt, gives_bed_back=refusal is not None)
                await self._offer_again(attempt.offer.job)
            finally:
                self.turns.wake(attempt.printer)

    async def _offer_again(self, job: str) -> None:
        if offer := await self._db.transaction(lambda db: _lanes.waiting_offer(db, job)):
            self.job_came(offer)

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
                self.turns.wake(*self.turns.seats)
                await self._announce(None, "state_changed")
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(moment - now, CLOCK_S) if moment else CLOCK_S):
                        await self._clock.wait()
            await asyncio.sleep(10 * GATHER_S)
