"""Prints and their totals, from facts that nodes repeat until they are acknowledged."""

from contextlib import suppress
from sqlite3 import Connection, Row

import msgspec
from msgspec.structs import asdict, astuple

from hotbed_farm.job_queue import JobQueue
from hotbed_proto import farm, files
from hotbed_proto.bus import Bus, Call
from hotbed_proto.contract import Empty
from hotbed_proto.database import Database
from hotbed_proto.errors import Forbidden, HotbedError, NotFound, TooLarge
from hotbed_proto.farm import (
    DeletePrints,
    LastPrint,
    LastPrints,
    ListPrints,
    OfPrinter,
    OnePrint,
    Print,
    PrintChange,
    PrintEnding,
    PrintFact,
    Totals,
)
from hotbed_proto.files import Content, FileRef

MAX_LISTED = 20_000

_TOTALS = ", ".join(Totals.__struct_fields__)


class History:
    def __init__(self, bus: Bus, db: Database, queue: JobQueue) -> None:
        self._bus = bus
        self._db = db
        self._queue = queue

    async def record(self, fact: PrintFact, call: Call) -> Empty:
        printer = call.printer
        if printer is None:
            raise Forbidden("only a printer's own node may record its prints")
        await self._queue.started(printer, fact.id)
        metadata = await self._metadata(fact.file)
        for change in await self._db.transaction(lambda db: _apply(db, printer, fact, metadata)):
            with suppress(TooLarge):  # the fact is stored, so the node must hear no error
                await self._bus.publish(farm.PRINT_CHANGED, change)
        return Empty()

    async def listing(self, request: ListPrints, _call: Call) -> list[Print]:
        rows = await self._db.rows(
            f"""SELECT * FROM prints WHERE printer = :printer
                AND (:since IS NULL OR start_time > :since)
                AND (:before IS NULL OR start_time < :before)
                ORDER BY number {"DESC" if request.newest_first else "ASC"}
                LIMIT :limit OFFSET :start""",
            {**asdict(request), "limit": min(request.limit or MAX_LISTED, MAX_LISTED)},
        )
        return [_print(row) for row in rows]

    async def get(self, request: OnePrint, _call: Call) -> Print:
        sql = "SELECT * FROM prints WHERE printer = ? AND number = ?"
        row = await self._db.row(sql, astuple(request))
        if row is None:
            raise NotFound("the history has no such print")
        return _print(row)

    async def delete(self, request: DeletePrints, _call: Call) -> list[int]:
        which = "" if request.number is None else "AND number = :number"
        sql = f"DELETE FROM prints WHERE printer = :printer {which} RETURNING number"
        rows = await self._db.rows(sql, asdict(request))
        if which and not rows:
            raise NotFound("the history has no such print")
        return [row["number"] for row in rows]

    async def last(self, request: LastPrints, _call: Call) -> dict[str, LastPrint]:
        which = "AND sha256 = :sha256" if request.sha256 else ""
        # SQLite takes the other columns from the row that has the maximum.
        rows = await self._db.rows(
            f"""SELECT sha256, max(number), start_time FROM prints
                WHERE printer = :printer {which} GROUP BY sha256""",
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
        """A print is recorded without it if need be; the end of the print asks again."""
        with suppress(HotbedError):
            fields = await self._bus.call(files.CONTENT_METADATA, Content(file.sha256))
            return msgspec.json.encode(fields).decode()
        return None


def _apply(
    db: Connection, printer: str, fact: PrintFact, metadata: str | None
) -> list[PrintChange]:
    changes = []
    key = (printer, fact.id)
    known = db.execute("SELECT number, ended FROM facts WHERE printer = ? AND id = ?", key)
    number, ended = known.fetchone() or (None, False)
    if number is None:
        row = db.execute(
            """INSERT INTO prints
                   (printer, path, sha256, size, modified, user, start_time, metadata)
               VALUES (?, ?, ?, ?, ?, ?, ?, ?) RETURNING *""",
            (printer, *astuple(fact.file), fact.user, fact.start_time, metadata),
        ).fetchone()
        number = row["number"]
        db.execute("INSERT INTO facts VALUES (?, ?, ?, FALSE)", (*key, number))
        changes.append(PrintChange("added", _print(row)))
    if fact.end and not ended:
        db.execute("UPDATE facts SET ended = TRUE WHERE printer = ? AND id = ?", key)
        _add_to_totals(db, printer, fact.end)
        columns = ", ".join(f"{name} = :{name}" for name in PrintEnding.__struct_fields__)
        rows = db.execute(
            f"""UPDATE prints SET {columns}, metadata = coalesce(metadata, :metadata)
                WHERE number = :number RETURNING *""",
            {**asdict(fact.end), "metadata": metadata, "number": number},
        )
        changes += [PrintChange("finished", _print(row)) for row in rows]  # none, if deleted
    return changes


def _add_to_totals(db: Connection, printer: str, end: PrintEnding) -> None:
    db.execute(
        """INSERT INTO totals VALUES (:printer, 1, :total, :printing, :filament, :total, :printing)
           ON CONFLICT DO UPDATE SET
               total_jobs = total_jobs + 1,
               total_time = total_time + :total,
               total_print_time = total_print_time + :printing,
               total_filament_used = total_filament_used + :filament,
               longest_job = max(longest_job, :total),
               longest_print = max(longest_print, :printing)""",
        {
            "printer": printer,
            "total": end.total_duration,
            "printing": end.print_duration,
            "filament": max(end.filament_used, 0.0),  # a print that only retracted used none
        },
    )


def _print(row: Row) -> Print:
    ending = (row[name] for name in PrintEnding.__struct_fields__)
    return Print(
        row["number"],
        row["printer"],
        FileRef(row["path"], row["sha256"], row["size"], row["modified"]),
        row["start_time"],
        row["user"],
        msgspec.json.decode(row["metadata"] or "{}"),
        PrintEnding(*ending) if row["outcome"] else None,
    )
