"""A printer's lifetime counters: the sum of what each run of its node has counted."""

from contextlib import suppress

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

    async def _store(self, printer: str, run: Run) -> None:
        sql = """INSERT INTO usage VALUES (?, ?, ?, ?)
                 ON CONFLICT DO UPDATE SET seconds = max(seconds, excluded.seconds)"""
        rows = [(printer, run.id, counter, seconds) for counter, seconds in run.seconds.items()]
        await self._db.transaction(lambda db: db.executemany(sql, rows))
