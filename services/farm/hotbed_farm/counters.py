"""Sums over prints. They are kept as prints end, so that no answer reads the history."""

from sqlite3 import Connection

import msgspec

from hotbed_farm._history_filter import teach_folding
from hotbed_proto._sliced_for import material_of
from hotbed_proto.farm import PrintEnding
from hotbed_proto.history import Counter, Dimension, ListCounters
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database

_ADD = """
INSERT INTO counters VALUES (
    :dimension, :name, :printer, :new, :outcome = 'completed', :outcome = 'cancelled',
    :total, :printing, :filament, :start, :outcome, :last_print_time)
ON CONFLICT DO UPDATE SET
    prints = prints + :new,
    completed = completed + excluded.completed,
    cancelled = cancelled + excluded.cancelled,
    total_time = total_time + :total,
    print_time = print_time + :printing,
    filament_used = filament_used + :filament,
    last_outcome = iif(:start >= last_start, :outcome, last_outcome),
    last_print_time = iif(:start >= last_start, :last_print_time, last_print_time),
    last_start = max(last_start, :start)"""

_TOTAL = """
INSERT INTO totals VALUES (
    :printer, :new, :total, :printing, :filament, :whole_time, :last_print_time)
ON CONFLICT DO UPDATE SET
    total_jobs = total_jobs + :new,
    total_time = total_time + :total,
    total_print_time = total_print_time + :printing,
    total_filament_used = total_filament_used + :filament,
    longest_job = max(longest_job, :whole_time),
    longest_print = max(longest_print, :last_print_time)"""


def note_load(
    db: Connection, printer: str, print_id: str, filament_at: float, material: str, spool: str
) -> None:
    db.execute(
        "INSERT INTO loads VALUES (?, ?, ?, ?, ?)",
        (printer, print_id, filament_at, material, spool),
    )


def count(
    db: Connection,
    printer: str,
    print_id: str,
    path: str,
    user: str | None,
    start: float,
    end: PrintEnding,
    counted: PrintEnding | None = None,
    in_totals: bool = True,
) -> None:
    """A print that was resumed has been `counted` once, so only the difference is added."""
    before = counted or PrintEnding(end.outcome, 0.0)
    used_before = max(before.filament_used, 0.0)
    used = max(end.filament_used, 0.0) - used_before  # a print that only retracted used none
    whole = {
        "printer": printer,
        "outcome": end.outcome,
        "start": start,
        "new": counted is None,
        "whole_time": end.total_duration,
        "last_print_time": end.print_duration,
    }

    def part(share: float) -> dict[str, object]:
        amounts = {
            "total": end.total_duration - before.total_duration,
            "printing": end.print_duration - before.print_duration,
            "filament": used,
        }
        return {**whole, **{name: amount * share for name, amount in amounts.items()}}

    shares: dict[tuple[Dimension, str], float] = {
        ("printer", printer): 1.0,
        ("file", path): 1.0,
        ("user", user or ""): 1.0,
    }
    which = "FROM loads WHERE printer = ? AND print = ?"
    loads = db.execute(f"SELECT * {which} ORDER BY rowid", (printer, print_id)).fetchall()
    db.execute(f"DELETE {which}", (printer, print_id))
    marks = [
        *(
            min(max(load["filament_at"] - used_before, 0.0) / used, 1.0) if used > 0 else 0.0
            for load in loads
        ),
        1.0,
    ]
    for load, begins, ends in zip(loads, marks, marks[1:], strict=False):
        by_load: tuple[tuple[Dimension, str], ...] = (
            ("material", load["material"].strip() or _stated_material(db, printer, print_id)),
            ("spool", load["spool"]),
        )
        for key in by_load:
            shares[key] = shares.get(key, 0.0) + max(ends - begins, 0.0)
    if in_totals:
        db.execute(_TOTAL, part(1.0))
    for (dimension, name), share in shares.items():
        db.execute(_ADD, {**part(share), "dimension": dimension, "name": name})


def _stated_material(db: Connection, printer: str, print_id: str) -> str:
    sql = "SELECT metadata FROM facts JOIN prints USING (number) WHERE facts.printer = ? AND id = ?"
    (metadata,) = db.execute(sql, (printer, print_id)).fetchone() or (None,)
    return material_of(msgspec.json.decode(metadata or "{}"))


class Counters:
    def __init__(self, db: Database) -> None:
        self._db = db

    async def listing(self, request: ListCounters, _call: Call) -> list[Counter]:
        lists = {"printer": request.printers, "name": request.names}
        given = {
            column: msgspec.json.encode(of).decode()
            for column, of in lists.items()
            if of is not None
        }
        narrowed = "".join(f" AND {c} IN (SELECT value FROM json_each(:{c}))" for c in given)
        key = "fold(name)" if request.by == "material" else "name"
        sql = f"""SELECT spelling, sum(prints), sum(completed), sum(cancelled),
                         sum(prints - completed - cancelled), sum(total_time), sum(print_time),
                         sum(filament_used), max(last_start) AS latest, last_outcome,
                         last_print_time
                  FROM (SELECT *, min(name) OVER (PARTITION BY {key}) AS spelling
                        FROM counters WHERE dimension = :by {narrowed})
                  GROUP BY spelling ORDER BY latest DESC LIMIT :limit"""

        def read(db: Connection) -> list[Counter]:
            teach_folding(db)
            rows = db.execute(sql, {**given, "by": request.by, "limit": request.limit})
            return [Counter(*row) for row in rows]

        return await self._db.transaction(read)
