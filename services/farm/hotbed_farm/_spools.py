"""Each printer's active spool, and the filament that is still to be reported to Spoolman.

A spool is chosen by a person or by a macro. The Spoolman link takes the rows of `spool_use`.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from sqlite3 import Connection

from hotbed_farm import records
from hotbed_farm._filament import ledger, stock
from hotbed_proto._spools import (
    FIRST_OWN_ID,
    READ_METER,
    SPOOL_CHANGED,
    ActiveSpool,
    MeterInterval,
    MeterReading,
    MeterReadings,
    SpoolState,
)
from hotbed_proto.contract import node_identity
from hotbed_proto.errors import Forbidden, HotbedError, NotFound
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.records import BED_STATE, AskBed, PrinterRecord

# With no spool, a reading can wait: one is fetched before a spool is chosen.
NO_SPOOL_REPORT_S = 600.0


class Spools:
    def __init__(
        self, bus: Bus, db: Database, is_counted: Callable[[str], bool], report_s: float
    ) -> None:
        """`is_counted` says whether a printer's use is reported to Spoolman."""
        self.listeners: list[Callable[[str], Awaitable[object]]] = []  # of a printer's change
        self._bus = bus
        self._db = db
        self._is_counted = is_counted
        self._report_s = report_s

    async def get(self, request: OfPrinter, _call: Call) -> SpoolState:
        def read(db: Connection) -> SpoolState:
            rows = db.execute("SELECT spool, mm FROM spool_use WHERE printer = ?", key)
            return SpoolState(stock.active(db, *key), {row["spool"]: row["mm"] for row in rows})

        key = (request.printer,)
        return await self._db.transaction(read)

    async def set(self, choice: ActiveSpool, _call: Call) -> ActiveSpool:
        printer, bed = choice.printer, None
        with suppress(HotbedError):  # `catch_up` tells the ledger when the node is back
            bed = await self._bus.call(BED_STATE.of(printer), AskBed())
        # Last, as the node reports at once, and is told to report seldom if it has no spool yet.
        readings = await self._ask_node(printer)

        def choose(db: Connection) -> None:
            if readings:
                self._apply(db, printer, readings)
            before = records.require(db, printer)
            choose_spool(db, printer, choice.spool)
            if readings:
                self._apply(db, printer, readings)  # it adds nothing, and so ends the wait
            if choice.spool != before.spool_id and bed and bed.filament_used is not None:
                bare = PrinterRecord(printer)
                after = stock.describe(db, bare, choice.spool)
                ledger.switch(db, before, after, bed.last_print, bed.filament_used)

        await self._change(printer, choose)
        return choice

    async def hear_macros(self, printer: str) -> None:
        """Fetch the meter, with the macros' changes, before a print's filament is shared out."""
        if readings := await self._ask_node(printer):
            await self.record(readings, Call(node_identity(printer)))

    async def record(self, readings: MeterReadings, call: Call) -> MeterInterval:
        if (printer := call.printer) is None:
            raise Forbidden("only a printer's own node may report its filament")
        spool = await self._change(printer, lambda db: self._apply(db, printer, readings))
        is_wanted = self._is_reported(printer, spool)
        return MeterInterval(self._report_s if is_wanted else NO_SPOOL_REPORT_S)

    async def catch_up(self, is_connected: Callable[[str], bool]) -> None:
        """Put into effect the choices that were made while a node did not answer."""
        for (printer,) in await self._db.rows("SELECT printer FROM active_spools WHERE is_waiting"):
            if is_connected(printer) and (readings := await self._ask_node(printer)):
                await self.record(readings, Call(node_identity(printer)))
        sql = """SELECT DISTINCT printer FROM feeds JOIN active_spools USING (printer)
                 WHERE spool_id IS NOT active_spools.spool"""
        for (printer,) in await self._db.rows(sql):
            if is_connected(printer):
                with suppress(HotbedError):
                    await self._switch_late(printer)

    async def _switch_late(self, printer: str) -> None:
        """The spool was changed while nobody could ask how much the print had used."""
        bed = await self._bus.call(BED_STATE.of(printer), AskBed())

        def switch(db: Connection) -> None:
            record = records.require(db, printer)
            ledger.switch(db, record, record, bed.last_print, bed.filament_used or 0.0)

        if bed.filament_used is not None:
            await self._db.transaction(switch)
            await self.tell(printer)

    async def in_use(self) -> list[int]:
        sql = "SELECT DISTINCT spool FROM active_spools WHERE spool < ?"
        return [spool for (spool,) in await self._db.rows(sql, (FIRST_OWN_ID,))]

    async def forget(self, spool: int) -> None:
        """The spool no longer exists."""

        def remove(db: Connection) -> list[str]:
            db.execute("DELETE FROM spool_use WHERE spool = ?", (spool,))
            db.execute("DELETE FROM spools WHERE id = ?", (spool,))
            sql = "UPDATE active_spools SET spool = NULL WHERE spool = ? RETURNING printer"
            return [printer for (printer,) in db.execute(sql, (spool,))]

        for printer in await self._db.transaction(remove):
            await self._announce(printer, None)

    def _is_reported(self, printer: str, spool: int | None) -> bool:
        return spool is not None and spool < FIRST_OWN_ID and self._is_counted(printer)

    async def _announce(self, printer: str, spool: int | None) -> None:
        await self._bus.publish(SPOOL_CHANGED, ActiveSpool(printer, spool))
        await self.tell(printer)

    async def tell(self, printer: str) -> None:
        """Call this when a printer's spool has changed in any way."""
        for listener in self.listeners:
            with suppress(NotFound):  # a node that the farm does not list
                await listener(printer)

    async def _ask_node(self, printer: str) -> MeterReadings | None:
        with suppress(HotbedError):
            return await self._bus.call(READ_METER.of(printer), MeterInterval(self._report_s))
        return None

    async def _change(self, printer: str, work: Callable[[Connection], None]) -> int | None:
        def change(db: Connection) -> tuple[int | None, int | None]:
            before = stock.active(db, printer)
            work(db)
            if (after := stock.active(db, printer)) != before and records.load(db, printer):
                records.update(db, printer, material="", colour="", spool="")
            return before, after

        before, after = await self._db.transaction(change)
        if after != before:
            await self._announce(printer, after)
        return after

    def _apply(self, db: Connection, printer: str, readings: MeterReadings) -> None:
        sql = "SELECT spool, is_waiting, previous FROM active_spools WHERE printer = ?"
        chosen, is_waiting, previous = db.execute(sql, (printer,)).fetchone() or (None, 0, None)
        spool = previous if is_waiting else chosen
        for reading in readings.runs:
            spool = self._follow(db, printer, reading, spool)
        if is_waiting or spool != chosen:
            row = (printer, chosen if is_waiting else spool)
            db.execute("REPLACE INTO active_spools VALUES (?, ?, FALSE, NULL)", row)

    def _follow(
        self, db: Connection, printer: str, reading: MeterReading, spool: int | None
    ) -> int | None:
        """Book what is new in a reading, and return the spool that it ends with."""
        key = (printer, reading.run)
        sql = "SELECT mm, last_change FROM meter_readings WHERE printer = ? AND run = ?"
        mm, last_change = db.execute(sql, key).fetchone() or (0.0, 0)
        known = mm, last_change = max(mm, reading.booked_mm), last_change

        def book_up_to(end_mm: float) -> float:
            if end_mm > mm and spool is not None and self._is_reported(printer, spool):
                add_use(db, printer, spool, end_mm - mm)
            return float(max(mm, end_mm))

        for change in reading.changes:
            if change.number > last_change:
                if change.print and change.spool != spool and records.load(db, printer):
                    old = stock.describe(db, records._without_spool(db, printer), spool)
                    new = stock.describe(db, PrinterRecord(printer), change.spool)
                    ledger.switch(db, old, new, change.print, change.print_mm)
                mm, last_change, spool = book_up_to(change.at_mm), change.number, change.spool
        mm = book_up_to(reading.mm)
        if (mm, last_change) != known:
            db.execute("REPLACE INTO meter_readings VALUES (?, ?, ?, ?)", (*key, mm, last_change))
        return spool


def choose_spool(db: Connection, printer: str, spool: int | None) -> None:
    """What the node has not yet reported still goes to the spool that it had before."""
    if not db.execute("SELECT 1 FROM printers WHERE name = ?", (printer,)).fetchone():
        raise NotFound(f'there is no printer "{printer[:80]}"')
    db.execute(
        """INSERT INTO active_spools VALUES (?, ?, TRUE, NULL) ON CONFLICT DO UPDATE
           SET spool = excluded.spool, is_waiting = TRUE,
               previous = iif(is_waiting, previous, spool)""",
        (printer, spool),
    )


def add_use(db: Connection, printer: str, spool: int, mm: float) -> None:
    """A negative length takes use away."""
    sql = "INSERT INTO spool_use VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET mm = mm + excluded.mm"
    db.execute(sql, (printer, spool, mm))
    db.execute("DELETE FROM spool_use WHERE printer = ? AND mm <= 0", (printer,))
