"""Costs on the bus."""

import asyncio
from collections.abc import Awaitable, Callable
from sqlite3 import Connection
from typing import Any, TypeVar, cast, get_args

from hotbed_farm import records
from hotbed_farm._costs import bills, rates, sums
from hotbed_farm.archive import _page_of
from hotbed_farm.counters import Counters
from hotbed_proto import _costs
from hotbed_proto._costs import AddUp, CostedPage, Rates, Repriced, Selection, SetRates, Sum, Sums
from hotbed_proto.history import Dimension, HistoryFilter, ListCounters, SearchHistory
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database

T = TypeVar("T")


class Costs:
    def __init__(self, db: Database, settings: rates.CostSettings) -> None:
        self.prints_changed = asyncio.Event()
        self._db = db
        self._settings = settings

    async def serve(self, serve: Callable[..., Awaitable[Any]]) -> None:
        await serve(_costs.RATES, self.set_rates)
        await serve(_costs.PRINTS, self.prints)
        await serve(_costs.SUMS, self.add_up)
        await serve(_costs.COUNTERS, self.counters)
        await serve(_costs.REPRICE, self.reprice)

    async def bill_forever(self) -> None:
        while True:
            self.prints_changed.clear()
            await self.billed(lambda _: None)
            await self.prints_changed.wait()

    def bill_latest(self, db: Connection) -> None:
        bills.bill_some(db, self._settings)

    async def billed(self, work: Callable[[Connection], T]) -> T:
        """Runs `work` in a transaction in which every print that has ended has its bill."""

        def attempt(db: Connection) -> list[T]:
            return [] if bills.bill_some(db, self._settings) else [work(db)]

        while not (done := await self._db.transaction(attempt)):
            pass  # others get their turn between the batches
        return done[0]

    async def set_rates(self, request: SetRates, _call: Call) -> Rates:
        def store(db: Connection) -> Rates:
            printer = "" if request.printer is None else records.require(db, request.printer).name
            if request.change:
                rates.store(db, printer, request.change)
            return rates.read(db, self._settings, printer)

        # Prints that have ended are billed at the rates that held until now.
        return await (self.billed if request.change else self._db.transaction)(store)

    async def prints(self, request: SearchHistory, _call: Call) -> CostedPage:
        def read(db: Connection) -> CostedPage:
            page = _page_of(db, request)
            bills.bill(db, self._settings, [past.number for past in page.prints])
            return CostedPage(bills.with_costs(db, page.prints), page.next)

        wanted = request.filter
        has_no_index = wanted.search or (wanted.material, wanted.spool) != (None, None)
        return await (self._aside if has_no_index else self._db.transaction)(read)

    async def add_up(self, request: AddUp, _call: Call) -> Sums:
        def read(db: Connection) -> Sums:
            (total,) = sums.add_up(db, request, None) or [Sum()]
            groups = sums.add_up(db, request, request.by)
            currency = rates.read(db, self._settings).currency
            return Sums(total, groups[: request.limit], len(groups[request.limit :]), currency)

        return await self._aside(read)

    async def counters(self, request: AddUp, call: Call) -> list[Sum]:
        by = request.by
        if request.filter != HistoryFilter() or by not in get_args(Dimension):
            groups = await self._aside(lambda db: sums.add_up(db, request, by, only_ended=True))
            return groups[: request.limit]
        asked = ListCounters(cast(Dimension, by), request.printers, None, request.limit)
        lifetime = await Counters(self._db).listing(asked, call)
        return await self.billed(lambda db: sums.with_costs(db, lifetime, asked))

    async def reprice(self, request: Selection, _call: Call) -> Repriced:
        def unbill(db: Connection) -> int:
            condition, values = sums.where(db, request)
            sql = f"INSERT INTO unbilled SELECT number FROM prints WHERE {condition}"
            return db.execute(f"{sql} AND outcome NOT NULL", values).rowcount

        count = await self.billed(unbill)
        return await self.billed(lambda _: Repriced(count))

    async def _aside(self, read: Callable[[Connection], T]) -> T:
        """As `billed`, for a read of the whole history, which must not hold up the queue."""

        def attempt(db: Connection) -> list[T]:
            return [] if bills.is_behind(db) else [read(db)]

        while not (done := await self._db._read_aside(attempt)):
            await self.billed(lambda _: None)
        return done[0]
