"""Each printer's active spool, and the filament that is still to be taken off each spool.

This is only the bookkeeping. Whoever keeps the spools takes the rows of `spool_use` from here.
"""

from collections.abc import Callable
from contextlib import suppress
from sqlite3 import Connection

from hotbed_proto._spools import (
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

# With no spool, a reading can wait: one is fetched before a spool is chosen.
NO_SPOOL_REPORT_S = 600.0


class Spools:
    def __init__(
        self, bus: Bus, db: Database, is_counted: Callable[[str], bool], report_s: float
    ) -> None:
        """`is_counted` says whether anyone keeps a printer's spools."""
        self._bus = bus
        self._db = db
        self._is_counted = is_counted
        self._report_s = report_s

    async def get(self, request: OfPrinter, _call: Call) -> SpoolState:
        def read(db: Connection) -> SpoolState:
            rows = db.execute("SELECT spool, mm FROM spool_use WHERE printer = ?", key)
            return SpoolState(_active(db, *key), {row["spool"]: row["mm"] for row in rows})

        key = (request.printer,)
        return await self._db.transaction(read)

    async def set(self, choice: ActiveSpool, _call: Call) -> ActiveSpool:
        readings = await self._ask_node(choice.printer)

        def choose(db: Connection) -> None:
            choose_spool(db, choice.printer, choice.spool)
            if readings:
                self._apply(db, choice.printer, readings)

        await self._change(choice.printer, choose)
        return choice

    async def record(self, readings: MeterReadings, call: Call) -> MeterInterval:
        if (printer := call.printer) is None:
            raise Forbidden("only a printer's own node may report its filament")
        spool = await self._change(printer, lambda db: self._apply(db, printer, readings))
        is_wanted = spool is not None and self._is_counted(printer)
        return MeterInterval(self._report_s if is_wanted else NO_SPOOL_REPORT_S)

    async def catch_up(self, is_connected: Callable[[str], bool]) -> None:
        """Put into effect the choices that were made while a node did not answer."""
        for (printer,) in await self._db.rows("SELECT printer FROM active_spools WHERE is_waiting"):
            if is_connected(printer) and (readings := await self._ask_node(printer)):
                await self.record(readings, Call(node_identity(printer)))

    async def in_use(self) -> list[int]:
        sql = "SELECT DISTINCT spool FROM active_spools WHERE spool NOT NULL"
        return [spool for (spool,) in await self._db.rows(sql)]

    async def forget(self, spool: int) -> None:
        """The spool no longer exists."""

        def remove(db: Connection) -> list[str]:
            db.execute("DELETE FROM spool_use WHERE spool = ?", (spool,))
            sql = "UPDATE active_spools SET spool = NULL WHERE spool = ? RETURNING printer"
            return [printer for (printer,) in db.execute(sql, (spool,))]

        for printer in await self._db.transaction(remove):
            await self._bus.publish(SPOOL_CHANGED, ActiveSpool(printer, None))

    async def _ask_node(self, printer: str) -> MeterReadings | None:
        with suppress(HotbedError):
            return await self._bus.call(READ_METER.of(printer), MeterInterval(self._report_s))
        return None

    async def _change(self, printer: str, work: Callable[[Connection], None]) -> int | None:
        def change(db: Connection) -> tuple[int | None, int | None]:
            before = _active(db, printer)
            work(db)
            return before, _active(db, printer)

        before, after = await self._db.transaction(change)
        if after != before:
            await self._bus.publish(SPOOL_CHANGED, ActiveSpool(printer, after))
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
            if end_mm > mm and spool is not None and self._is_counted(printer):
                add_use(db, printer, spool, end_mm - mm)
            return float(max(mm, end_mm))

        for change in reading.changes:
            if change.number > last_change:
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


def _active(db: Connection, printer: str) -> int | None:
    row = db.execute("SELECT spool FROM active_spools WHERE printer = ?", (printer,)).fetchone()
    return row["spool"] if row else None
