"""Reopens a print that has been resumed. Each function runs inside a transaction."""

from sqlite3 import Connection, Row

import msgspec

from hotbed_farm import records
from hotbed_farm.archive import print_of
from hotbed_farm.queue import _store
from hotbed_proto.farm import PrintEnding, PrintFact


def known(db: Connection, printer: str, print_id: str) -> tuple[int, PrintEnding | None]:
    """How often it has been resumed, and the ending that the totals hold of it."""
    sql = "SELECT resumes, counted FROM resumes WHERE printer = ? AND id = ?"
    resumes, counted = db.execute(sql, (printer, print_id)).fetchone() or (0, None)
    return resumes, msgspec.json.decode(counted, type=PrintEnding) if counted else None


def reopen(
    db: Connection,
    printer: str,
    fact: PrintFact,
    number: int,
    has_ended: bool,
    counted: PrintEnding | None,
) -> tuple[Row | None, PrintEnding | None]:
    """Returns its row, unless that was deleted, and the ending that the totals hold of it."""
    key = (printer, fact.id)
    if has_ended:
        row = db.execute("SELECT * FROM prints WHERE number = ?", (number,)).fetchone()
        past = print_of(row, with_metadata=False).end if row else None
        counted = past or PrintEnding("interrupted", fact.start_time)
        db.execute("UPDATE facts SET ended = FALSE WHERE printer = ? AND id = ?", key)
        records.print_began(db, *key)
    stored = msgspec.json.encode(counted).decode() if counted else None
    db.execute("REPLACE INTO resumes VALUES (?, ?, ?, ?)", (*key, fact.resumes, stored))
    _store.resume(db, fact.id, printer)
    columns = ", ".join(f"{name} = NULL" for name in PrintEnding.__struct_fields__)
    rows = db.execute(f"UPDATE prints SET {columns} WHERE number = ? RETURNING *", (number,))
    return next(iter(rows.fetchall()), None), counted
