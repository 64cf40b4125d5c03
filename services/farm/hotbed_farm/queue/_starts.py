"""Starts a copy exactly once, and only onto a bed that is clear.

One transaction claims the copy and uses up the confirmation of the bed, before the printer
is asked. The start carries the copy's id, which a node prints once, and the mark of the bed that
was confirmed, which the node checks. So no crash or lost reply can print twice, or onto a part.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Set
from contextlib import suppress
from dataclasses import dataclass, field
from sqlite3 import Connection
from typing import Any

from hotbed_farm import records
from hotbed_farm._filament import slots
from hotbed_farm.queue import _lanes, _store
from hotbed_farm.queue._lanes import Offer
from hotbed_farm.queue._library import DELETED, Library
from hotbed_farm.queue._obstacles import is_old_node, lack, occupation
from hotbed_farm.queue._rehearsals import rehearse, require_clean, require_content
from hotbed_proto._answers import CANCEL_ACTION
from hotbed_proto.errors import Conflict, HotbedError, Internal, NoSpace, NotFound, OutcomeUnknown
from hotbed_proto.farm import QueueAction
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.printer_client import PATIENCE_S, Printers
from hotbed_proto.preflight import Unchecked
from hotbed_proto.printer import PRINT_START, ContentChanged, Held, StartCancelled, StartPrint
from hotbed_proto.records import BED_STATE, AskBed, Bed, PrinterRecord

Announce = Callable[[str | None, QueueAction], Awaitable[Any]]

_WITHDRAWN = "the start was withdrawn before the print began"

log = logging.getLogger(__name__)


class Withdrawn(Conflict):
    """The farm has called its own start off."""


@dataclass(eq=False)
class Attempt:
    printer: str
    offer: Offer
    copy: str
    # the confirmation that this start uses up; None for a manual start
    confirmed: Bed | None = None
    used: Bed | None = None  # the bed's record once that confirmation is used up
    is_withdrawn: bool = False  # by the farm
    is_cancelled: bool = False  # by a person at the printer
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Starts:
    def __init__(
        self,
        db: Database,
        printers: Printers,
        beds: records.Records,
        announce: Announce,
        library: Library | None,
    ) -> None:
        self.attempts: dict[str, list[Attempt]] = {}  # a manual start may overlap the queue's
        self._db = db
        self._printers = printers
        self._beds = beds
        self._announce = announce
        self._library = library
        self._unsure_since: dict[str, float] = {}  # copies whose start got no reply

    @property
    def starting(self) -> Set[str]:
        return self.attempts.keys()

    async def claim(self, record: PrinterRecord, offer: Offer) -> Attempt | None:
        """Claims a copy for `carry_out`. Returns None if the job or the record has changed."""
        printer, used = record.name, Bed(mark=record.bed.mark, since=time.time())

        def claim(db: Connection) -> str:
            if _lanes.offer_of(db, offer.job) != offer or records.load(db, printer) != record:
                return ""
            if (copy := _store.next_copy(db, offer.job)) and _store.claim(db, copy, printer):
                records.update(db, printer, bed=used)
            return copy or ""

        attempt = self._begin(Attempt(printer, offer, "", record.bed, used))
        try:
            attempt.copy = await self._db.transaction(claim)
        finally:
            if not attempt.copy:
                self._end(attempt)
        return attempt if attempt.copy else None

    async def carry_out(self, attempt: Attempt) -> HotbedError | None:
        """Returns the printer's refusal if the bed is certain to be still clear, or else None."""
        printer = attempt.printer
        assert attempt.confirmed and attempt.used
        try:
            await self._beds.announce(printer)
            await self._announce(printer, "state_changed")
            await self._start(attempt)
        except StartCancelled:
            pass  # whoever cancelled wants nothing printed now, so the confirmation is spent
        except HotbedError as error:
            is_sure = isinstance(error, Held | ContentChanged | Withdrawn)
            if is_sure or not isinstance(error, OutcomeUnknown | Internal | Conflict):
                return error
            log.warning(
                "%s did not confirm the start of %r: %s", printer, attempt.offer.path, error
            )
        return None

    async def finish(self, attempt: Attempt, gives_bed_back: bool) -> None:
        try:
            if gives_bed_back and attempt.confirmed and attempt.used:
                with suppress(NotFound):  # the printer has been removed
                    await self._beds.give_back(attempt.printer, attempt.confirmed, attempt.used)
        finally:
            self._end(attempt)
            await self._announce(attempt.printer, "state_changed")

    async def start_manually(self, job: str, copy: str, printer: str, is_repeat: bool) -> None:
        """Starts a copy for a person who has confirmed that the bed is clear, or raises why not."""
        if (offer := await self._db.transaction(lambda db: _lanes.offer_of(db, job))) is None:
            raise NotFound("the job has just been dropped")
        attempt = self._begin(Attempt(printer, offer, copy))
        try:
            if is_repeat:
                self._unsure_since.setdefault(copy, time.monotonic())
            is_claimed = await self._db.transaction(lambda db: _store.claim(db, copy, printer))
            if not is_claimed and not is_repeat:
                raise Conflict("another printer is starting this job")
            await self._announce(printer, "state_changed")
            await self._start(attempt)
        except StartCancelled:
            # The copy waits again, so an earlier confirmation would let the queue start it.
            await self._db.transaction(lambda db: records.unconfirm_bed(db, printer))
            await self._beds.announce(printer)
            raise
        finally:
            await self.finish(attempt, gives_bed_back=False)

    async def withdraw(self, attempt: Attempt) -> None:
        """Calls a start off. A print that has begun by now goes on."""
        attempt.is_withdrawn = True
        if not attempt.ended.is_set():  # a later attempt may carry the same copy
            await self.withdraw_copy(attempt.copy, attempt.printer)

    async def withdraw_copy(self, copy: str, printer: str) -> None:
        # A node of the first release ignores `withdraw`, but does heed `is_not_clear`.
        request = AskBed(copy, is_not_clear=True, withdraw=True)
        await self._printers[printer].call(BED_STATE, request)

    def hear(self, printer: str, console_line: str) -> bool:
        """Notices a cancel that reached the printer ahead of our start. True if there is one."""
        if printer not in self.attempts or not CANCEL_ACTION.fullmatch(console_line):
            return False
        for attempt in self.attempts[printer]:
            attempt.is_cancelled |= not attempt.is_withdrawn
        return True

    async def has_begun(self, copy: str, printer: str) -> None:
        self._unsure_since.pop(copy, None)
        if await self._db.transaction(lambda db: _store.began(db, copy, printer)):
            await self._announce(printer, "job_loaded")

    async def find_out(self, copy: str, printer: str) -> None:
        """Asks about a start that got no reply. Its command expires within `PATIENCE_S`."""
        since = self._unsure_since.setdefault(copy, time.monotonic())
        is_over = time.monotonic() - since > PATIENCE_S
        bed = await self._printers[printer].call(BED_STATE, AskBed(copy))
        if bed.has_started:
            await self.has_begun(copy, printer)
        elif is_over and not bed.busy and printer not in self.starting:
            await self._db.transaction(lambda db: _store.release(db, copy))
            self._unsure_since.pop(copy, None)  # it may have begun meanwhile
            await self._announce(printer, "state_changed")

    async def _start(self, attempt: Attempt) -> None:
        copy, node = attempt.copy, self._printers[attempt.printer]
        try:
            try:
                request = await self._prepare(attempt)
            except Internal as error:  # nothing has been sent
                raise Unchecked(f"its check failed: {error}") from None
            await node.call(PRINT_START, request)
        except (OutcomeUnknown, Internal):
            if copy in self._unsure_since:  # this command too may yet arrive
                self._unsure_since[copy] = time.monotonic()
            raise  # the copy stays claimed until `find_out` has the answer
        except HotbedError as error:
            is_ours = attempt.is_withdrawn and not attempt.is_cancelled
            is_called_off = is_ours and isinstance(error, StartCancelled)
            if isinstance(error, StartCancelled) and attempt.confirmed and not is_called_off:
                await self._db.transaction(
                    lambda db: _store.give_up(db, copy, "starting", "cancelled")
                )
            elif copy not in self._unsure_since:
                await self._db.transaction(lambda db: _store.release(db, copy))
            if is_called_off:
                raise Withdrawn(_WITHDRAWN) from None
            raise
        with suppress(NoSpace):  # the node repeats its own report until that is stored
            await self.has_begun(copy, attempt.printer)

    async def _prepare(self, attempt: Attempt) -> StartPrint:
        node, job = self._printers[attempt.printer], attempt.offer.job
        await node.connect()
        offer = await self._look_again(attempt)
        if is_old_node(node.status) and not offer.force:
            require_clean(await rehearse(node, offer, offer.pinned))
            if (await self._look_again(attempt)).kind != offer.kind:
                raise Withdrawn("the job has changed during its rehearsal")
            if attempt.confirmed and (why := occupation(node.status)):
                raise Held(why)
        require_content(node, offer)
        user = await self._db.row("SELECT user FROM jobs WHERE id = ?", (job,))
        if attempt.is_cancelled:
            raise StartCancelled("the print was cancelled before it started")
        if attempt.is_withdrawn or user is None:
            raise Withdrawn(_WITHDRAWN)
        mark = attempt.confirmed.mark if attempt.confirmed else None
        lane = _lanes.parse(offer.lane)
        return StartPrint(
            offer.path,
            attempt.copy,
            user[0],
            bool(offer.force),
            mark,
            True,
            offer.pinned,
            offer.plate,
            slots.for_job(node.status, lane.needs, lane.sliced_for),
        )

    async def _look_again(self, attempt: Attempt) -> Offer:
        job, status = attempt.offer.job, self._printers[attempt.printer].status
        if self._library:
            await self._library.refresh(job)

        def read(db: Connection) -> Offer:
            offer, record = _lanes.offer_of(db, job), records.load(db, attempt.printer)
            if offer is None or record is None:
                raise Withdrawn("the job or the printer has been removed")
            if attempt.used not in (None, record.bed) and not record.bed.clear:
                raise Withdrawn("the bed has been marked as not clear")
            needs = _lanes.parse(offer.lane).needs
            if why := lack(record, status, needs):
                raise Withdrawn(f'{attempt.printer} cannot take "{offer.path}": {why}')
            if problem := _store.problem_of(db, job):
                refusal = NotFound if problem == DELETED and not attempt.used else Withdrawn
                raise refusal(f'"{offer.path}" cannot start: {problem}')
            if attempt.used and (offer.lane, offer.subject) != attempt.offer.kind:
                raise Withdrawn("the job or its file has changed")
            return offer

        return await self._db.transaction(read)

    def _begin(self, attempt: Attempt) -> Attempt:
        self.attempts.setdefault(attempt.printer, []).append(attempt)
        return attempt

    def _end(self, attempt: Attempt) -> None:
        attempt.ended.set()
        self.attempts[attempt.printer].remove(attempt)
        if not self.attempts[attempt.printer]:
            del self.attempts[attempt.printer]
