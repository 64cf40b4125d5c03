"""Answers for the spools on the bus: listing, adding, changing and loading them."""

import asyncio
import time
from functools import partial
from sqlite3 import Connection

from msgspec import UNSET
from msgspec.structs import asdict, replace

from hotbed_farm import records
from hotbed_farm._filament import stock
from hotbed_farm._filament.outlook import runout
from hotbed_farm._filament.weights import density_of
from hotbed_farm._spools import Spools
from hotbed_proto import _spools
from hotbed_proto._spools import ActiveSpool, EditSpool, ListSpools, NewSpool, Spool, WhichSpool
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Forbidden, Invalid, TooLarge
from hotbed_proto.kit._beat import next_beat
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.records import Scope

MAX_SPOOLS = 10_000
USUAL_WEIGHT_G = 1000.0
CATCH_UP_S = 5.0


class Shelf:
    def __init__(self, db: Database, printers: Printers, spools: Spools) -> None:
        self._db = db
        self._printers = printers
        self._spools = spools
        self._loading = asyncio.Lock()  # two people must not put one spool on two printers

    async def serve(self, bus: Bus) -> None:
        serve = partial(serve_to_services, bus)
        await serve(_spools.LIST_SPOOLS, self._list)
        await serve(_spools.ONE_SPOOL, self._get)
        await serve(_spools.ADD_SPOOL, self._add)
        await serve(_spools.EDIT_SPOOL, self._edit)
        await serve(_spools.REMOVE_SPOOL, self._remove)

    async def catch_up_forever(self) -> None:
        while True:
            await next_beat(CATCH_UP_S)
            await self._spools.catch_up(lambda name: self._printers[name].connected)

    async def load(self, printer: str, spool: int | None, may_unload: Scope = None) -> None:
        """Puts a spool on a printer, and takes it off any other."""

        def find_others(db: Connection) -> list[str]:
            if spool is None:
                return []
            if stock.require(db, spool).archived:
                raise Conflict(f"spool {spool} is archived; bring it back before you load it")
            sql = "SELECT printer FROM active_spools WHERE spool = ? AND printer != ?"
            others = [name for (name,) in db.execute(sql, (spool, printer))]
            for name in others:
                if may_unload is not None and name not in may_unload:
                    raise Forbidden(f"spool {spool} is on a printer that you may not operate")
                if _is_feeding(db, name):
                    raise Conflict(f"{name} is printing with spool {spool}; unload it there first")
            return others

        async with self._loading:
            for other in await self._db.transaction(find_others):
                await self._spools.set(ActiveSpool(other, None), Call("farm"))
            await self._spools.set(ActiveSpool(printer, spool), Call("farm"))

    async def _list(self, request: ListSpools, _call: Call) -> list[Spool]:
        return await self._db.transaction(
            lambda db: [self._now(db, each) for each in stock.listing(db, request.archived)]
        )

    async def _get(self, which: WhichSpool, _call: Call) -> Spool:
        return await self._db.transaction(lambda db: self._now(db, stock.require(db, which.id)))

    async def _add(self, new: NewSpool, call: Call) -> Spool:
        weight = new.weight or max(USUAL_WEIGHT_G, new.weight_left or 0.0)
        left = weight if new.weight_left is None else new.weight_left
        values = _tidy(asdict(new)) | {
            "weight": weight,
            "left_mg": round(1000 * left),
            "density": new.density or density_of(new.material),
        }

        def insert(db: Connection) -> int:
            if new.printer is not None:
                records.require(db, new.printer)
            if db.execute("SELECT count(*) FROM spools").fetchone()[0] >= MAX_SPOOLS:
                raise TooLarge(f"a farm may have {MAX_SPOOLS} spools; remove some that are empty")
            (spool,) = db.execute(
                """INSERT INTO spools VALUES (NULL, :name, :material, :colour, :weight, :left_mg,
                       :price, :diameter, :density, :note, FALSE) RETURNING id""",
                values,
            ).fetchone()
            _check_weights(stock.require(db, spool))
            return int(spool)

        spool = await self._db.transaction(insert)
        if new.printer is not None:
            await self.load(new.printer, spool)
        return await self._get(WhichSpool(spool), call)

    async def _edit(self, request: EditSpool, call: Call) -> Spool:
        given = _tidy({k: v for k, v in asdict(request.change).items() if v is not UNSET})
        given.pop("weight_left", None)

        def store(db: Connection) -> str | None:
            spool = _own(db, request.id)
            if given.get("archived") and spool.printer:
                raise Conflict(f"spool {spool.id} is loaded on {spool.printer}; unload it first")
            if (left := request.change.weight_left) is not UNSET:
                # What a running print has used so far is off the scale, but not yet booked.
                given["left_mg"] = round(1000 * (left + self._unbooked_g(db, spool)))
            for column, value in given.items():
                db.execute(f"UPDATE spools SET {column} = ? WHERE id = ?", (value, spool.id))
            _check_weights(self._now(db, stock.require(db, spool.id)))
            return spool.printer

        if printer := await self._db.transaction(store):
            await self._spools.tell(printer)
        return await self._get(WhichSpool(request.id), call)

    async def _remove(self, which: WhichSpool, _call: Call) -> Empty:
        def check(db: Connection) -> None:
            spool = _own(db, which.id)
            if spool.printer and _is_feeding(db, spool.printer):
                raise Conflict(f"{spool.printer} is printing with spool {spool.id}")

        async with self._loading:
            await self._db.transaction(check)
            await self._spools.forget(which.id)
        return Empty()

    def _now(self, db: Connection, spool: Spool) -> Spool:
        record = records.load(db, spool.printer) if spool.printer else None
        if record is None or spool.weight_left is None:
            return spool
        end = runout(db, record, self._printers[record.name].status)
        return replace(
            spool,
            weight_left=round(max(spool.weight_left - self._unbooked_g(db, spool), 0.0), 3),
            runs_out=end is not None,
            ends_at=time.time() + end.in_s if end and end.in_s is not None else None,
        )

    def _unbooked_g(self, db: Connection, spool: Spool) -> float:
        record = records.load(db, spool.printer) if spool.printer else None
        if record is None or record.loaded is None:
            return 0.0
        status = self._printers[record.name].status
        return stock.unbooked_mm(record.loaded, status) * record.loaded.g_per_mm


def _is_feeding(db: Connection, printer: str) -> bool:
    return bool(
        db.execute("SELECT 1 FROM facts WHERE printer = ? AND NOT ended", (printer,)).fetchone()
    )


def _own(db: Connection, spool: int) -> Spool:
    found = stock.require(db, spool)
    if found.in_spoolman:
        raise Conflict(f"spool {spool} is kept in Spoolman, so change it there")
    return found


def _tidy(fields: dict[str, object]) -> dict[str, object]:
    tidied = {k: v.strip() if isinstance(v, str) else v for k, v in fields.items()}
    if tidied.get("material") == "":
        raise Invalid("a spool needs a material")
    return tidied


def _check_weights(spool: Spool) -> None:
    if (spool.weight_left or 0) > (spool.weight or 0) + 0.01:
        raise Invalid(
            f"`weight_left` ({spool.weight_left:g} g) is more than the spool had when it was new"
            f" (`weight`, {spool.weight:g} g); weigh it without its reel"
        )
