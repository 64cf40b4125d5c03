"""Ejects finished parts, and reports when a printer needs a person."""

import math
import re
import time
from collections.abc import Iterator
from functools import partial
from sqlite3 import Connection

from hotbed_farm import records
from hotbed_farm._alerts import conditions, wording
from hotbed_farm._alerts.outbox import Outbox, running_print
from hotbed_farm.queue._obstacles import is_printing
from hotbed_farm.queue._scheduler import Scheduler
from hotbed_farm.webhooks import Webhooks
from hotbed_proto._answers import UNKNOWN_COMMAND
from hotbed_proto._current_print import current_print
from hotbed_proto._network import RemotePrinter
from hotbed_proto._timelapse import is_parked
from hotbed_proto.errors import CommandFailed, HotbedError
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.printer_client import ConsoleLine, Event, Printer, Printers
from hotbed_proto.records import BED_STATE, EJECT, AskBed, Attention, Bed, Eject, PrinterRecord
from hotbed_proto.status_objects import Host, PrintStats

OFFLINE_AFTER_S = 30.0  # a restart of a node or of the bus is no reason to call anyone
CAUSE_S = 90.0  # how long before a pause its cause may be announced

_RUNOUT = re.compile(r"// action:(?:out_of_filament|paused? filament_runout)")  # Marlin's words


class Attendant:
    def __init__(
        self,
        db: Database,
        printers: Printers,
        beds: records.Records,
        scheduler: Scheduler,
        webhooks: Webhooks,
        alerts: Outbox | None = None,
    ) -> None:
        self._db = db
        self._printers = printers
        self._beds = beds
        self._scheduler = scheduler
        self._webhooks = webhooks
        self._alerts = alerts or Outbox()
        self._heard: set[str] = set()  # the printers whose consoles are followed
        self._told: dict[str, object] = {}  # what the last review stored, to spare the next a write
        self._pause_causes: dict[str, tuple[float, str, str]] = {}  # until when, why, alerts' cause
        self._away_since: dict[str, float] = {}
        self._ejecting: set[str] = set()
        self._eject_failures: dict[str, tuple[str, str]] = {}  # the bed's mark, and why

    def print_completed(self, printer: str, print_id: str) -> None:
        self._ejecting.add(printer)
        self._scheduler.turns.spawn(self._eject(printer, print_id))

    async def review(self, record: PrinterRecord, is_wanted: bool, refusal: str) -> None:
        printer, now = self._printers[record.name], time.monotonic()
        if record.name not in self._heard:
            self._heard.add(record.name)
            printer.watch(partial(self._hear, record.name))
        if _is_there(printer):
            self._away_since.pop(record.name, None)
        elif (left_s := self._away_since.setdefault(record.name, now) + OFFLINE_AFTER_S - now) > 0:
            self._scheduler.turns.wake_in(record.name, left_s + 0.1)
        trouble = next(self._troubles(record, printer, is_wanted, refusal), None)
        if trouble and trouble.reason == "offline" and not await self._has_joined(record.name):
            trouble = None
        await self._set_attention(record.name, trouble or _failure(printer))
        if trouble and trouble.reason == "fault" and not _is_there(printer):
            # The dashboard shows the cause at once, but a short gap is no reason to call anyone.
            is_long = now - self._away_since.get(record.name, now) > OFFLINE_AFTER_S
            is_missed = is_long and record.in_queue and await self._has_joined(record.name)
            trouble = Attention("offline", trouble.message) if is_missed else None
        await self._tell(record, printer, trouble)

    def explain_pause(self, printer: str, why: str, cause: str = "") -> None:
        """Call this just before a pause whose reason the printer's status will not show."""
        self._pause_causes[printer] = (time.monotonic() + CAUSE_S, why, cause)

    def _hear(self, printer: str, event: Event) -> None:
        if isinstance(event, ConsoleLine) and _RUNOUT.match(event.response):
            self.explain_pause(printer, wording.FIRMWARE_RUNOUT)
            self._scheduler.turns.wake(printer)

    def _why_paused(self, printer: Printer) -> str:
        until, why, cause = self._pause_causes.pop(printer.name, (0.0, "", ""))
        if until < time.monotonic():
            return wording.why_paused(printer.status, "")
        self._pause_causes[printer.name] = (math.inf, why, cause)  # for as long as this pause lasts
        return wording.why_paused(printer.status, why)

    async def _has_joined(self, printer: str) -> bool:
        sql = "SELECT 1 FROM printers WHERE name = ? AND has_joined"
        return bool(await self._db.row(sql, (printer,)))

    def _troubles(
        self, record: PrinterRecord, printer: Printer, is_wanted: bool, refusal: str
    ) -> Iterator[Attention]:
        name, status, now = record.name, printer.status, time.monotonic()
        if printer.state in ("error", "shutdown"):
            yield Attention("fault", Host(status).state_message[:500])
        if PrintStats(status).state == "paused" and not is_parked(status):
            yield Attention("paused", self._why_paused(printer))
        elif printer.connected and self._pause_causes.get(name, (0,))[0] == math.inf:
            del self._pause_causes[name]
        if not record.in_queue:
            return
        if not printer.connected and now - self._away_since.get(name, now) > OFFLINE_AFTER_S:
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

    async def _tell(self, record: PrinterRecord, printer: Printer, now: Attention | None) -> None:
        """Tells of a trouble once. It is over only when that has been seen, not when we restart."""
        name, state, is_there = record.name, PrintStats(printer.status).state, _is_there(printer)
        is_ready = printer.state == "ready"
        over = {
            "offline": is_there,
            "fault": is_ready,
            "paused": is_ready and (state != "paused" or is_parked(printer.status)),
            "job_refused": is_ready and state == "printing",
            "bed_not_clear": record.bed.clear,
            "eject_failed": record.bed.clear,
        }
        # The bed's mark begins with the id of the last print.
        marks = {
            "fault": "",
            "offline": "",
            "paused": "",
            "job_refused": now.message if now else "",
        }
        mark = marks.get(now.reason if now else "", record.bed.mark.partition("/")[0])
        cause = self._pause_causes.get(name, (0, "", ""))[2] if state == "paused" else ""

        def store(db: Connection) -> bool:
            if is_there:
                sql = "UPDATE printers SET has_joined = TRUE WHERE name = ? AND NOT has_joined"
                db.execute(sql, (name,))
            for reason in filter(over.get, over):
                conditions.end(db, reason, name)
            if now and _comes_too_soon(db, name, now):
                return False
            if now and conditions.is_new(db, now.reason, name, mark):
                fields = {"reason": now.reason, "message": now.message}
                self._webhooks.post(db, "attention", name, fields)
                self._alerts.trouble(db, record, now, cause if now.reason == "paused" else "")
            return True

        seen = (now, mark, over)
        if self._told.get(name) != seen and await self._db.transaction(store):
            self._told[name] = seen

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


def _failure(printer: Printer) -> Attention | None:
    """It is only shown, because the end of that print has been told already."""
    current = current_print(printer.status)
    if current and current.failed and not current.id:
        return Attention("bed_not_clear", str(current.failed)[:500])
    return None


def _is_there(printer: Printer) -> bool:
    """The node of a printer on the network answers even while the printer does not."""
    if remote := RemotePrinter(printer.status):
        is_lost = printer.state == "error" and remote.cause == "unreachable"
        return printer.state != "startup" and not is_lost
    return printer.connected


def _comes_too_soon(db: Connection, printer: str, trouble: Attention) -> bool:
    """A status may overtake the report of a print's end, which brings another review."""
    return trouble.reason == "bed_not_clear" and bool(running_print(db, printer)[0])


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
