"""A printer's lifetime counters: the sum of what each run of its node has counted."""

import asyncio
from contextlib import suppress
from functools import partial
from sqlite3 import Connection

from hotbed_proto.contract import Empty
from hotbed_proto.errors import Forbidden, HotbedError
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.usage import NODE_USAGE, Run, Usage


class Lifetimes:
    def __init__(self, bus: Bus, db: Database) -> None:
        self._bus = bus
        self._db = db

    async def record(self, run: Run, call: Call) -> Empty:
        if call.printer is None:
            raise Forbidden("only a printer's own node may report its counters")
        await self._store(call.printer, run)
        return Empty()

    async def get(self, request: OfPrinter, _call: Call) -> Usage:
        run = None
        with suppress(HotbedError):
            run = await self._bus.call(NODE_USAGE.of(request.printer), Empty())
            # store it, so that a counter never falls below what was shown
            await self._store(request.printer, run)
        sql = "SELECT counter, sum(seconds) FROM usage WHERE printer = ? GROUP BY counter"
        lifetime = {row[0]: row[1] for row in await self._db.rows(sql, (request.printer,))}
        return Usage(lifetime, run.seconds if run else {})

    async def _fetch(self, printers: list[str]) -> None:
        """Bring their counters up to date, with one write."""
        runs: dict[str, Run] = {}

        async def ask(printer: str) -> None:
            with suppress(HotbedError):
                runs[printer] = await self._bus.call(NODE_USAGE.of(printer), Empty())

        await asyncio.gather(*map(ask, printers))
        await self._db.transaction(partial(_store_runs, runs=runs))

    async def _store(self, printer: str, run: Run) -> None:
        await self._db.transaction(partial(_store_runs, runs={printer: run}))


def _store_runs(db: Connection, runs: dict[str, Run]) -> None:
    for printer, run in runs.items():
        for table, unit, counts in (("usage", "seconds", run.seconds), ("distances", "mm", run.mm)):
            db.executemany(
                f"""INSERT INTO {table} VALUES (?, ?, ?, ?)
                    ON CONFLICT DO UPDATE SET {unit} = max({unit}, excluded.{unit})""",
                [(printer, run.id, *counted) for counted in counts.items()],
            )
