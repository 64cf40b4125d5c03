"""Each printer's record. Every print marks its bed as occupied, until that is confirmed clear."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from sqlite3 import Connection
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import asdict, replace

from hotbed_farm._filament import ledger, stock
from hotbed_farm.queue import _store, _tally
from hotbed_proto import records
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, HotbedError, Invalid, NotFound
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.records import AskBed, Attention, Bed, ChangeRecord, PrinterRecord, SetBed

_START_ON_ITS_WAY_S = 2.0
_ALL = "SELECT name, record FROM printers LEFT JOIN records ON printer = name"


def load_all(db: Connection) -> list[PrinterRecord]:
    return [_loaded(db, *row) for row in db.execute(f"{_ALL} ORDER BY position").fetchall()]


def load(db: Connection, printer: str) -> PrinterRecord | None:
    row = db.execute(f"{_ALL} WHERE name = ?", (printer,)).fetchone()
    return _loaded(db, *row) if row else None


def update(db: Connection, printer: str, **fields: Any) -> PrinterRecord:
    stored = msgspec.json.encode(replace(_without_spool(db, printer), **fields)).decode()
    db.execute("INSERT OR REPLACE INTO records VALUES (?, ?)", (printer, stored))
    return require(db, printer)


def _without_spool(db: Connection, printer: str) -> PrinterRecord:
    """The record as it is stored. What a loaded spool says of itself is added on reading."""
    if row := db.execute(f"{_ALL} WHERE name = ?", (printer,)).fetchone():
        return _record(*row)
    raise NotFound(f'there is no printer "{printer[:80]}"')


def require(db: Connection, printer: str) -> PrinterRecord:
    return stock.describe(db, _without_spool(db, printer), stock.active(db, printer))


def print_began(db: Connection, printer: str, print_id: str) -> None:
    """Marks the bed as occupied, unless the report is late and the bed has been cleared since."""
    _tally.print_began(db, printer, print_id)
    if record := load(db, printer):
        ledger.begin(db, record, print_id)
        if not record.bed.mark.startswith(f"{print_id}/"):
            update(db, printer, bed=Bed(mark=f"{print_id}/", since=time.time()))


def unconfirm_bed(db: Connection, printer: str) -> None:
    if (bed := require(db, printer).bed).clear:
        update(db, printer, bed=Bed(mark=bed.mark, since=time.time()))


def _print_of(bed: Bed) -> str:
    """The id of the last print to begin on it."""
    return bed.mark.rpartition("/")[0]


def _record(name: str, stored: str | None) -> PrinterRecord:
    return msgspec.json.decode(stored, type=PrinterRecord) if stored else PrinterRecord(name)


def _loaded(db: Connection, name: str, stored: str | None) -> PrinterRecord:
    return stock.describe(db, _record(name, stored), stock.active(db, name))


class Records:
    def __init__(self, bus: Bus, db: Database, changed: asyncio.Event | None = None) -> None:
        self.listeners: list[Callable[[PrinterRecord], None]] = []
        self.attention: dict[str, Attention] = {}
        self._load_spool: Callable[[str, int | None, records.Scope], Awaitable[None]] | None = None
        self._bus = bus
        self._db = db
        self._changed = changed or asyncio.Event()

    async def listing(self, _request: Empty, _call: Call) -> records.Records:
        return records.Records([self._shown(each) for each in await self._db.transaction(load_all)])

    async def _in_need(self, _request: Empty, _call: Call) -> list[str]:
        return list(self.attention)

    async def get(self, request: OfPrinter, _call: Call) -> PrinterRecord:
        return self._shown(await self._db.transaction(lambda db: require(db, request.printer)))

    async def change(self, request: ChangeRecord, _call: Call) -> PrinterRecord:
        printer = request.printer
        fields = {
            name: value for name, value in asdict(request.change).items() if value is not UNSET
        }
        before = await self.get(OfPrinter(printer), _call)
        spool, fields = await self._db.transaction(lambda db: stock.interpret(db, before, fields))
        if self._load_spool and spool != before.spool_id:
            await self._load_spool(printer, spool, request.may_unload)
        bed = None
        if fields.keys() & {"material", "colour", "spool"}:
            with suppress(HotbedError):  # a printer that is away keeps its spool to the print's end
                bed = await self._bus.call(records.BED_STATE.of(printer), AskBed())

        def store(db: Connection) -> None:
            old, new = require(db, printer), update(db, printer, **fields)
            if bed and bed.filament_used is not None:
                ledger.switch(db, old, new, bed.last_print, bed.filament_used)

        await self._db.transaction(store)
        return await self.announce(printer)

    async def set_bed(self, request: SetBed, _call: Call) -> PrinterRecord:
        printer = request.printer
        before = (await self.get(OfPrinter(printer), _call)).bed
        if request.mark not in (None, before.mark):
            raise Conflict("another print has begun since you looked: look at the bed again")
        on_node = records.BED_STATE.of(printer)
        if not request.clear:
            if request.good is not None:
                raise Invalid("good parts are counted when the bed is cleared, and not before")
            record = await self.put_bed(
                printer, Bed(mark=before.mark, since=time.time()), before.mark
            )
            with suppress(HotbedError):  # a job may be in its preflight there
                await self._bus.call(on_node, AskBed(is_not_clear=True))
            return record
        # Wait until a start has reached the node. Otherwise this confirmation could outlast a
        # cancel of that start, and the next job would begin at once.
        deadline = time.monotonic() + _START_ON_ITS_WAY_S
        while True:
            now = await self._bus.call(on_node, AskBed(is_clear=True))
            if now.busy:
                raise Conflict(f"{printer} is printing, so its bed is not clear")
            bed = Bed(True, request.user, False, time.time(), now.mark)
            is_early = time.monotonic() < deadline
            if await self._put_bed(printer, bed, before.mark, is_early, request.good):
                return await self.announce(printer)
            await asyncio.sleep(0.05)

    async def give_back(self, printer: str, confirmed: Bed, used: Bed) -> None:
        """Stores a confirmation, unless a print or a person has changed the bed since `used`."""

        def store(db: Connection) -> None:
            if require(db, printer).bed == used:
                update(db, printer, bed=confirmed)
                if confirmed.ejected:
                    _tally.clear_bed(db, printer, _print_of(confirmed))

        await self._db.transaction(store)
        await self.announce(printer)

    async def put_bed(self, printer: str, bed: Bed, unless_changed_from: str) -> PrinterRecord:
        await self._put_bed(printer, bed, unless_changed_from, unless_starting=False)
        return await self.announce(printer)

    async def _put_bed(
        self,
        printer: str,
        bed: Bed,
        unless_changed_from: str,
        unless_starting: bool,
        good: int | None = None,
    ) -> bool:
        def store(db: Connection) -> bool:
            old = require(db, printer).bed
            if old.mark != unless_changed_from and not bed.mark.startswith(old.mark):
                raise Conflict("another print has just begun")
            if unless_starting and _store.unsettled(db, printer)[0]:
                return False
            update(db, printer, bed=bed)
            if bed.clear:
                _tally.clear_bed(db, printer, _print_of(bed), good, old.clear)
            return True

        return await self._db.transaction(store)

    async def announce(self, printer: str) -> PrinterRecord:
        record = self._shown(await self._db.transaction(lambda db: require(db, printer)))
        for listener in self.listeners:
            listener(record)
        await self._bus.publish(records.RECORD_CHANGED, record)
        self._changed.set()
        return record

    def _shown(self, record: PrinterRecord) -> PrinterRecord:
        return replace(record, attention=self.attention.get(record.name))
