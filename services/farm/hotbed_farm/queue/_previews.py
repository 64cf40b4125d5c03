"""Has waiting jobs rehearsed, to learn their times and which printers refuse them.

This only informs people and saves attempts. A node checks every start again by itself.
"""

import asyncio
import time
from collections.abc import Iterable
from contextlib import suppress
from sqlite3 import Connection

from hotbed_farm.queue import _lanes, _store
from hotbed_farm.queue._fleet import Fleet
from hotbed_farm.queue._lanes import Offer
from hotbed_farm.queue._library import Library
from hotbed_farm.queue._obstacles import is_printing
from hotbed_farm.queue._rehearsals import (
    DELAY_S,
    REFUSAL_S,
    Rehearsals,
    Verdicts,
    rehearse,
    require_clean,
)
from hotbed_farm.queue._starts import Announce, Withdrawn
from hotbed_farm.queue._turns import HICCUP_S, Seat, Turns
from hotbed_farm.queue._views import View
from hotbed_proto.errors import HotbedError, NoSpace, NotFound, NotReady, RateLimited, Unavailable
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.preflight import Unchecked
from hotbed_proto.printer import ContentChanged, Held

TIMED = 100  # how many of the queue's first jobs get a printer's time in place of the slicer's
REHEARSING = 4  # how many printers rehearse at once, since each fetches the file
GATHER_TIMING_S = 0.5


class Previews:
    def __init__(
        self,
        db: Database,
        printers: Printers,
        fleet: Fleet,
        turns: Turns,
        rehearsals: Rehearsals,
        announce: Announce,
        library: Library | None,
    ) -> None:
        self.needs_timing = asyncio.Event()
        self._db = db
        self._printers = printers
        self._fleet = fleet
        self._turns = turns
        self._rehearsals = rehearsals
        self._announce = announce
        self._library = library
        self._rehearsing = asyncio.Semaphore(REHEARSING)

    async def rehearse(self, printer: str, offer: Offer) -> None:
        node, verdicts = self._printers[printer], self._rehearsals.of(printer)
        is_idle = not is_printing(node.status)
        sha256 = offer.sha256 if self._library else None  # only a library keeps the hash current
        try:
            async with self._rehearsing:
                preflight = await rehearse(node, offer, sha256)
            if not offer.force:
                require_clean(preflight)
        except HotbedError as refusal:
            if offer.force:  # a forced job starts whatever the findings
                verdicts.accept(offer.subject)
            elif is_idle and (seat := self._turns.seats.get(printer)):
                self.heed(seat, verdicts, offer, refusal)
        else:
            verdicts.accept(offer.subject)
            if estimate := preflight.rehearsed and not preflight.blocked and preflight.estimate:
                likeness = self._fleet.likeness(printer)
                self._fleet.timings.note(offer.subject, printer, likeness, estimate)
                await self._db.transaction(
                    lambda db: _store.set_duration(db, offer.job, offer.sha256, estimate.total)
                )
        await self._announce(None, "state_changed")

    def heed(self, seat: Seat, verdicts: Verdicts, offer: Offer, refusal: HotbedError) -> None:
        """Decides for how long to skip the printer, or only this subject on it."""
        if isinstance(refusal, Unchecked | ContentChanged | NotFound):
            verdicts.refuse(offer, refusal.message, DELAY_S)
            if self._library:
                self._library.suspect(offer.path)
        elif isinstance(refusal, NoSpace) or refusal.details.get("may_pass"):
            # This is not the file's fault.
            verdicts.refuse(offer, refusal.message, DELAY_S)
        elif isinstance(refusal, Unavailable | NotReady | RateLimited | Held):
            seat.resting_until = time.monotonic() + HICCUP_S
        elif not isinstance(refusal, Withdrawn):
            verdicts.refuse(offer, refusal.message, REFUSAL_S)

    def final_refusal(self, view: View) -> str:
        """Why the printer refuses a job that no other can take, or "" if there is no such job."""
        for offer in view.refused:
            reasons = self._rehearsals.reasons(offer.subject)
            others = (name for name in self._fleet.fit(offer.lane).suited if name not in reasons)
            is_firm = self._rehearsals.of(view.record.name).is_firm(offer.subject)
            if is_firm and not any(map(self._fleet.is_present, others)):
                return f"{offer.path}: {reasons[view.record.name]}"
        return ""

    async def time_jobs(self) -> None:
        """Times the first jobs, one content at a time, on an idle printer if there is one."""
        tried: set[str] = set()
        tried_on: set[tuple[str, str]] = set()
        while True:
            await self.needs_timing.wait()
            await asyncio.sleep(GATHER_TIMING_S)
            self.needs_timing.clear()
            with suppress(HotbedError):
                offers = await self._db.transaction(lambda db: _lanes.unrehearsed(db, TIMED))
                tried &= {offer.subject for offer in offers}
                for offer in offers:
                    if offer.subject in tried:
                        continue
                    able = filter(self._fleet.is_present, self._fleet.fit(offer.lane).suited)
                    willing = (n for n in able if n not in self._rehearsals.reasons(offer.subject))
                    if printer := self._least_busy(willing):
                        tried.add(offer.subject)
                        await self.rehearse(printer, offer)
                        self._turns.wake(printer)
                await self._time_on_others(tried_on)

    async def _time_on_others(self, tried: set[tuple[str, str]]) -> None:
        """Where times decide something, each kind of printer that could take a job times it."""

        def read(db: Connection) -> list[Offer]:
            return _lanes.ahead(db, TIMED) if fleet.is_planned(db) else []

        fleet = self._fleet
        offers = {offer.kind: offer for offer in await self._db.transaction(read)}.values()
        subjects = {offer.subject for offer in offers}
        tried -= {each for each in tried if each[0] not in subjects}
        for offer in offers:
            untimed: dict[str, list[str]] = {}
            for name in fleet.fit(offer.lane).suited:
                is_new = (offer.subject, fleet.likeness(name)) not in tried
                if is_new and not fleet.timing(offer.subject, name) and fleet.is_present(name):
                    untimed.setdefault(fleet.likeness(name), []).append(name)
            for likeness, names in untimed.items():
                refused = self._rehearsals.reasons(offer.subject)
                willing = (name for name in names if name in fleet.records and name not in refused)
                if printer := self._least_busy(willing):
                    tried.add((offer.subject, likeness))
                    await self.rehearse(printer, offer)
                    self._turns.wake(printer)

    def _least_busy(self, printers: Iterable[str]) -> str | None:
        return min(
            printers, key=lambda name: is_printing(self._printers[name].status), default=None
        )
