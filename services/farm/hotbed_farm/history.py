"""Prints and their totals, from reports that nodes repeat until they are acknowledged."""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import product
from sqlite3 import Connection
from typing import get_args

import msgspec
from msgspec.structs import asdict, astuple, replace
from prometheus_client import Counter

from hotbed_farm import _resumes, counters, records
from hotbed_farm._alerts.outbox import Outbox
from hotbed_farm._attendant import Attendant
from hotbed_farm._filament import ledger
from hotbed_farm.archive import print_of
from hotbed_farm.queue import _store
from hotbed_farm.queue._moonraker import PrinterQueues
from hotbed_farm.webhooks import Webhooks
from hotbed_proto import farm, files
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Forbidden, HotbedError, NotFound, TooLarge
from hotbed_proto.farm import (
    DeletePrints,
    LastPrint,
    LastPrints,
    ListPrints,
    OfPrinter,
    OnePrint,
    Outcome,
    Print,
    PrintChange,
    PrintEnding,
    PrintFact,
    Totals,
)
from hotbed_proto.files import Content, FileRef
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database

MAX_LISTED = 20_000

_UNSEEN = "The printer's node has lost its record of how this print ended"
_TOTALS = ", ".join(Totals.__struct_fields__)

PRINTS = Counter("hotbed_farm_prints", "Prints that have ended", ["printer", "outcome"])


async def _count_from_zero(db: Database) -> None:
    """Prometheus sees no increase in a series that begins at 1."""
    for row, outcome in product(await db.rows("SELECT name FROM printers"), get_args(Outcome)):
        PRINTS.labels(row["name"], outcome)


class _News(msgspec.Struct):
    changes: list[PrintChange] = []
    job_began: bool = False
    outcome: str = ""


class History:
    def __init__(
        self,
        bus: Bus,
        db: Database,
        queue: PrinterQueues,
        overseer: Attendant | None = None,
        webhooks: Webhooks | None = None,
    ) -> None:
        self._bus = bus
        self._db = db
        self._queue = queue
        self._overseer = overseer
        self._webhooks = webhooks
        self._alerts: Outbox | None = None
        self._before_end: Callable[[str], Awaitable[None]] | None = None
        self._listeners: list[Callable[[PrintChange], None]] = []

    async def record(self, fact: PrintFact, call: Call) -> Empty:
        printer = call.printer
        if printer is None:
            raise Forbidden("only a printer's own node may record its prints")
        if self._before_end and fact.end:
            await self._before_end(printer)
        metadata = await self._metadata(fact.file)
        news = await self._db.transaction(lambda db: self._apply(db, printer, fact, metadata))
        await self._spread(printer, fact.id, news)
        return Empty()

    async def _end_unseen(self, printer: str, print_id: str, message: str = _UNSEEN) -> None:
        """Records as interrupted a print whose node will never report its end."""

        def end(db: Connection) -> _News:
            unended = "FROM facts WHERE printer = ? AND id = ? AND NOT ended"
            sql = f"SELECT * FROM prints WHERE number = (SELECT number {unended})"
            if row := db.execute(sql, (printer, print_id)).fetchone():
                past = print_of(row, with_metadata=False)
                ending = PrintEnding("interrupted", max(time.time(), past.start_time), message)
                resumes, counted = _resumes.known(db, printer, print_id)
                if counted:
                    ending = replace(counted, end_time=ending.end_time, message=message)
                fact = PrintFact(print_id, past.file, past.start_time, past.user, ending, resumes)
                return self._apply(db, printer, fact, None)
            # Its row has been deleted, or its start was never reported.
            key = (printer, print_id)
            db.execute("UPDATE facts SET ended = TRUE WHERE printer = ? AND id = ?", key)
            _store.give_up(db, print_id, "printing", "failed")
            return _News()

        await self._spread(printer, print_id, await self._db.transaction(end))

    async def _spread(self, printer: str, print_id: str, news: _News) -> None:
        for change, listener in product(news.changes, self._listeners):
            listener(change)
        if news.outcome:
            PRINTS.labels(printer, news.outcome).inc()
        if self._overseer and news.outcome == "completed":
            self._overseer.print_completed(printer, print_id)
        await self._queue.announce(printer if news.job_began else None, "job_loaded")
        with suppress(NotFound):  # a node that the farm does not list
            await self._queue.beds.announce(printer)
        for change in news.changes:
            with suppress(TooLarge):  # the fact is stored, so the node must hear no error
                await self._bus.publish(farm.PRINT_CHANGED, change)

    async def listing(self, request: ListPrints, _call: Call) -> list[Print]:
        order = "DESC" if request.newest_first else "ASC"
        rows = await self._db.rows(
            f"""SELECT * FROM prints WHERE printer = :printer
                AND start_time > coalesce(:since, -1e999) AND start_time < coalesce(:before, 1e999)
                ORDER BY start_time {order}, number {order}
                LIMIT :limit OFFSET :start""",
            {**asdict(request), "limit": min(request.limit or MAX_LISTED, MAX_LISTED)},
        )
        return [print_of(row) for row in rows]

    async def get(self, request: OnePrint, _call: Call) -> Print:
        sql = "SELECT * FROM prints WHERE printer = ? AND number = ?"
        row = await self._db.row(sql, astuple(request))
        if row is None:
            raise NotFound("the history has no such print")
        return print_of(row)

    async def delete(self, request: DeletePrints, _call: Call) -> list[int]:
        which = "" if request.number is None else "AND number = :number"
        sql = f"DELETE FROM prints WHERE printer = :printer {which} RETURNING number"
        rows = await self._db.rows(sql, asdict(request))
        if which and not rows:
            raise NotFound("the history has no such print")
        return [row["number"] for row in rows]

    async def last(self, request: LastPrints, _call: Call) -> dict[str, LastPrint]:
        # The query skips from one content to the next in the index, and so reads no other prints.
        rows = await self._db.rows(
            """WITH RECURSIVE contents (content) AS (
                   SELECT :sha256
                   UNION ALL
                   SELECT (SELECT min(sha256) FROM prints
                           WHERE printer = :printer AND sha256 > content)
                   FROM contents WHERE content NOT NULL AND :sha256 = '')
               SELECT sha256, number, start_time FROM contents JOIN prints ON number = (
                   SELECT max(number) FROM prints WHERE printer = :printer AND sha256 = content)""",
            asdict(request),
        )
        return {sha256: LastPrint(number, start_time) for sha256, number, start_time in rows}

    async def totals(self, request: OfPrinter, _call: Call) -> Totals:
        sql = f"SELECT {_TOTALS} FROM totals WHERE printer = ?"
        return Totals(*await self._db.row(sql, (request.printer,)) or ())

    async def reset_totals(self, request: OfPrinter, _call: Call) -> Totals:
        sql = f"DELETE FROM totals WHERE printer = ? RETURNING {_TOTALS}"
        return Totals(*await self._db.row(sql, (request.printer,)) or ())

    async def _metadata(self, file: FileRef) -> str | None:
        """A print can be recorded without metadata. It is asked for again when the print ends."""
        with suppress(HotbedError):
            fields = await self._bus.call(files.CONTENT_METADATA, Content(file.sha256, file.plate))
            return msgspec.json.encode(fields).decode()
        return None

    def _apply(self, db: Connection, printer: str, fact: PrintFact, metadata: str | None) -> _News:
        """Applies a report in one transaction, so it takes effect once or not at all."""
        news, key = _News(), (printer, fact.id)
        known = db.execute("SELECT number, ended FROM facts WHERE printer = ? AND id = ?", key)
        number, ended = known.fetchone() or (None, False)
        if number is None:
            row = db.execute(
                """INSERT INTO prints
                       (printer, path, sha256, size, modified, plate, user, start_time, metadata)
                   VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) RETURNING *""",
                (printer, *astuple(fact.file), fact.user, fact.start_time, metadata),
            ).fetchone()
            number = row["number"]
            db.execute("INSERT INTO facts VALUES (?, ?, ?, FALSE)", (*key, number))
            records.print_began(db, *key)
            news.changes.append(PrintChange("added", print_of(row)))
        resumes, counted = _resumes.known(db, *key)
        if fact.resumes > resumes:
            row, counted = _resumes.reopen(db, printer, fact, number, ended, counted)
            news.changes += [PrintChange("added", print_of(row))] if row else []
            ended = False
        elif fact.resumes < resumes:  # a late report from before it was resumed
            return news
        news.job_began = _store.follow(db, printer, fact, number)
        if (end := fact.end) and not ended:
            news.outcome = end.outcome
            db.execute("UPDATE facts SET ended = TRUE WHERE printer = ? AND id = ?", key)
            if metadata is None:  # the files service is away, but may have answered at the start
                stored = db.execute("SELECT metadata FROM prints WHERE number = ?", (number,))
                (metadata,) = stored.fetchone() or (None,)
            ledger.close(db, *key, ledger.used_mm_of(end, metadata), metadata)
            counters.count(db, *key, fact.file.path, fact.user, fact.start_time, end, counted)
            columns = ", ".join(f"{name} = :{name}" for name in PrintEnding.__struct_fields__)
            rows = db.execute(
                f"""UPDATE prints SET {columns}, metadata = coalesce(metadata, :metadata)
                    WHERE number = :number RETURNING *""",
                {**asdict(end), "metadata": metadata, "number": number},
            )
            for row in rows:  # none, if the print was deleted
                news.changes.append(PrintChange("finished", print_of(row)))
            if self._alerts:
                self._alerts.print_ended(db, printer, fact, end)
            if self._webhooks and end.outcome != "cancelled":
                told = {"print": number, "file": fact.file.path, "user": fact.user, **asdict(end)}
                self._webhooks.post(
                    db, "finished" if end.outcome == "completed" else "failed", printer, told
                )
        return news
