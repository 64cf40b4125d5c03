"""Ejects finished parts, and reports when a printer needs a person."""

import time
from collections.abc import Iterator
from functools import partial

from hotbed_farm import records
from hotbed_farm.queue._obstacles import is_printing
from hotbed_farm.queue._scheduler import Scheduler
from hotbed_farm.webhooks import Webhooks
from hotbed_proto._answers import UNKNOWN_COMMAND
from hotbed_proto._timelapse import is_parked
from hotbed_proto.errors import CommandFailed, HotbedError
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.printer_client import ConsoleLine, Event, Printer, Printers
from hotbed_proto.records import BED_STATE, EJECT, AskBed, Attention, Bed, Eject, PrinterRecord
from hotbed_proto.status_objects import Host, PrintStats

OFFLINE_AFTER_S = 30.0  # a restart of a node or of the bus is no reason to call anyone


class Attendant:
    def __init__(
        self,
        db: Database,
        printers: Printers,
        beds: records.Records,
        scheduler: Scheduler,
        webhooks: Webhooks,
    ) -> None:
        self._db = db
        self._printers = printers
        self._beds = beds
        self._scheduler = scheduler
        self._webhooks = webhooks
        self._away_since: dict[str, float] = {}
        self._ejecting: set[str] = set()
        self._eject_failures: dict[str, tuple[str, str]] = {}  # the bed's mark, and why

    def print_completed(self, printer: str, print_id: str) -> None:
        self._ejecting.add(printer)
        self._scheduler.turns.spawn(self._eject(printer, print_id))

    async def review(self, record: PrinterRecord, is_wanted: bool, refusal: str) -> None:
        printer, now = self._printers[record.name], time.monotonic()
        if printer.connected:
            self._away_since.pop(record.name, None)
        elif (left_s := self._away_since.setdefault(record.name, now) + OFFLINE_AFTER_S - now) > 0:
            self._scheduler.turns.wake_in(record.name, left_s + 0.1)
        troubles = self._troubles(record, printer, is_wanted, refusal)
        await self._set_attention(record.name, next(troubles, None))

    def _troubles(
        self, record: PrinterRecord, printer: Printer, is_wanted: bool, refusal: str
    ) -> Iterator[Attention]:
        name, status, now = record.name, printer.status, time.monotonic()
        if printer.state in ("error", "shutdown"):
            yield Attention("fault", Host(status).state_message[:500])
        if PrintStats(status).state == "paused" and not is_parked(status):
            yield Attention("paused", "The print is paused")
        if not record.in_queue:
            return
        if now - self._away_since.get(name, now) > OFFLINE_AFTER_S:
            yield Attention("offline", "The printer's node does not answer")
        is_busy = name in self._ejecting or name in self._scheduler.starting
        if printer.state != "ready" or is_printing(status) or is_busy:
            return
        mark, why = self._eject_failures.get(name, (None, ""))
        if mark == record.bed.mark and not record.bed.clear:
            yield Attention("eject_failed", why)
        if is_wanted and not record.bed.clear:
            yield Attention("bed_not_clear", "A job waits for this bed to be cleared")
        if refusal:
            yield Attention("job_refused", refusal[:500])

    async def _set_attention(self, printer: str, attention: Attention | None) -> None:
        before = self._beds.attention.pop(printer, None)
        if attention:
            self._beds.attention[printer] = attention
        if attention != before:
            await self._beds.announce(printer)
        if attention and (before is None or before.reason != attention.reason):
            fields = {"reason": attention.reason, "message": attention.message}
            await self._db.transaction(
                partial(self._webhooks.post, kind="attention", printer=printer, fields=fields)
            )

    async def _eject(self, printer: str, print_id: str) -> None:
        try:
            record = await self._db.transaction(lambda db: records.load(db, printer))
            if record and record.eject_macro and record.in_queue and not record.bed.clear:
                await self._run_eject_macro(record, print_id)
        finally:
            self._ejecting.discard(printer)
            self._scheduler.turns.wake(printer)

    async def _run_eject_macro(self, record: PrinterRecord, print_id: str) -> None:
        node = self._printers[record.name]
        try:
            bed = await node.call(BED_STATE, AskBed())
            if bed.last_print == print_id:
                await _eject_strictly(node, Eject(record.eject_macro, bed.mark))
                # If a person marks the bed as occupied during the eject, that overrides the macro.
                cleared = Bed(True, None, True, time.time(), bed.mark)
                await self._beds.give_back(record.name, cleared, used=record.bed)
        except HotbedError as error:
            self._eject_failures[record.name] = (
                record.bed.mark,
                f"The eject macro failed: {error}"[:500],
            )


async def _eject_strictly(node: Printer, request: Eject) -> None:
    """A node of the first release reports success even if the printer skipped a command."""
    unknown: list[str] = []

    def listen(event: Event) -> None:
        if isinstance(event, ConsoleLine) and (found := UNKNOWN_COMMAND.match(event.response)):
            unknown.append(found[1])

    unwatch = node.watch(listen)
    try:
        await node.call(EJECT, request)
        await node.call(BED_STATE, AskBed())  # the last console lines arrive before this reply
    finally:
        unwatch()
    if unknown:
        raise CommandFailed(unknown[0][:200])
