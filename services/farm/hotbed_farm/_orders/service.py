"""Orders on the bus."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from sqlite3 import Connection
from typing import Any

from hotbed_farm import records
from hotbed_farm._costs.service import Costs
from hotbed_farm._orders import edits, views
from hotbed_farm.queue import _lanes, _store
from hotbed_farm.queue._api import check_place
from hotbed_farm.queue._library import Library
from hotbed_farm.queue._news import News
from hotbed_farm.queue._scheduler import Scheduler
from hotbed_proto import _orders
from hotbed_proto._orders import (
    AddOrder,
    ChangeOrder,
    CountPrint,
    ListOrders,
    OnBed,
    Order,
    OrderChange,
    Orders,
    WhichOrder,
)
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Unavailable
from hotbed_proto.farm_queue import Needs
from hotbed_proto.files import Whereabouts
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database
from hotbed_proto.roots import clean_path


class OrderBook:
    def __init__(
        self,
        db: Database,
        scheduler: Scheduler,
        library: Library,
        news: News,
        beds: records.Records,
        costs: Costs,
    ) -> None:
        self._db = db
        self._scheduler = scheduler
        self._library = library
        self._news = news
        self._costs = costs
        self._stirred = asyncio.Event()
        self._seen = 0  # the latest revision of a part that the scheduler knows of
        news.listeners.append(self._stirred.set)
        beds.listeners.append(lambda _record: self._stirred.set())

    async def serve(self, serve: Callable[..., Awaitable[Any]]) -> None:
        await serve(_orders.ORDERS, self.listing)
        await serve(_orders.ORDER, self.get)
        await serve(_orders.ADD_ORDER, self.add)
        await serve(_orders.CHANGE_ORDER, self.change)
        await serve(_orders.CANCEL_ORDER, self.cancel)
        await serve(_orders.COUNT_PRINT, self.count)
        await serve(_orders.ON_BEDS, self.on_beds)

    async def follow(self) -> None:
        """Tells the scheduler of the copies that the tally has added or dropped."""

        def read(db: Connection) -> tuple[int, dict[str, _lanes.Offer | None]]:
            (latest,) = db.execute("SELECT coalesce(max(revision), 0) FROM order_parts").fetchone()
            sql = """SELECT id FROM jobs
                     WHERE part IN (SELECT id FROM order_parts WHERE revision > ?)"""
            jobs = db.execute(sql, (self._seen,)).fetchall()
            return latest, {job: _lanes.waiting_offer(db, job) for (job,) in jobs}

        while True:
            self._stirred.clear()
            seen, (self._seen, offers) = self._seen, await self._db.transaction(read)
            if self._seen != seen:
                self._scheduler.jobs_changed(offers.keys(), filter(None, offers.values()))
                await self._news.announce(None, "state_changed")
            await self._stirred.wait()

    async def listing(self, request: ListOrders, _call: Call | None = None) -> Orders:
        return await self._foreseen(lambda db: views.listing(db, request))

    async def get(self, which: WhichOrder, _call: Call) -> Order:
        def read(db: Connection) -> Orders:
            return Orders([views.order_of(db, edits.require(db, which.id))])

        return (await self._foreseen(read)).orders[0]

    async def on_beds(self, _request: Empty, _call: Call) -> dict[str, OnBed]:
        return await self._db.transaction(views.on_beds)

    async def add(self, request: AddOrder, call: Call) -> Order:
        new = request.order
        order = await self._db.transaction(lambda db: edits.with_key(db, new.key))
        if order is None:
            files = await self._look_up(edits.as_change(new))
            order = await self._db.transaction(lambda db: edits.place(db, new, request.user, files))
        return await self._changed(order, call)

    async def change(self, request: ChangeOrder, call: Call) -> Order:
        files = await self._look_up(request.change)
        await self._db.transaction(lambda db: edits.change(db, request.id, request.change, files))
        return await self._changed(request.id, call)

    async def cancel(self, which: WhichOrder, call: Call) -> Order:
        for copy, printer in await self._db.transaction(lambda db: edits.cancel(db, which.id)):
            self._scheduler.withdraw_unanswered(copy, printer)
        return await self._changed(which.id, call)

    async def count(self, request: CountPrint, call: Call) -> Order:
        await self._db.transaction(
            lambda db: edits.count(db, request.id, request.print, request.good)
        )
        return await self._changed(request.id, call)

    async def _look_up(self, change: OrderChange) -> edits.Files:
        found: dict[edits.FileKey, Whereabouts] = {}
        for plate in edits.plates_of(change):
            plate.path = clean_path(plate.path)
            check_place(plate.path, Needs(plate.printer))
            if (key := edits.file_of(plate)) not in found:
                found[key] = await self._library.look_up(
                    plate.printer, plate.path, True, plate=plate.plate
                )
        return found

    async def _changed(self, order: str, call: Call) -> Order:
        self._stirred.set()
        shown = await self.get(WhichOrder(order), call)
        # A file may have changed meanwhile, or while its job was finished and so not followed.
        with suppress(Unavailable):  # all jobs are asked about when the files service is back
            for plate in (plate for part in shown.parts if part.missing for plate in part.plates):
                await self._library.refresh(plate.job, hold=True)
        return shown

    async def _foreseen(self, read: Callable[[Connection], Orders]) -> Orders:
        def with_queue(db: Connection) -> tuple[Orders, list[_store.Queued]]:
            self._costs.bill_latest(db)
            found = read(db)
            is_open = any(order.state == "open" for order in found.orders)
            return found, _store.first_open(db, None) if is_open else []

        found, queue = await self._db.transaction(with_queue)
        outlook = await self._scheduler.outlook()
        own = [each for each in queue if each.job.order]
        for each in own:
            outlook.explain(each, with_reasons=False)
        outlook.forecast(queue)
        jobs = {each.job.id: each.job for each in own}
        for order in found.orders:
            views.foresee(order, jobs, outlook.now)
        return found
