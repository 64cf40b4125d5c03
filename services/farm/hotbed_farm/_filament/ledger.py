"""Takes each print's filament off its spools. Every function runs inside a transaction.

A print's filament is booked when its spool is changed and when it ends, always up to the length
that the print has used by then. So a report that comes twice books nothing twice, and the
milligrams in the history are those that have left the spools.
"""

from sqlite3 import Connection

import msgspec

from hotbed_farm import counters
from hotbed_farm._filament.weights import estimate_grams, grams_per_mm
from hotbed_proto.farm import PrintEnding, SpoolUse
from hotbed_proto.records import PrinterRecord

_OF_PRINT = "printer = ? AND print = ?"
_FEED = f"SELECT spool_id, spool, material, colour FROM feeds WHERE {_OF_PRINT}"


def begin(db: Connection, record: PrinterRecord, print_id: str) -> None:
    """A change of spool may have been heard of before the start of its print."""
    if not db.execute(f"SELECT 1 FROM feeds WHERE {_OF_PRINT}", (record.name, print_id)).fetchone():
        _feed(db, record, print_id, 0.0)


def switch(
    db: Connection, old: PrinterRecord, new: PrinterRecord, print_id: str, at_mm: float
) -> None:
    """From `at_mm` on, the print takes its filament from what `new` has loaded."""
    key = (old.name, print_id)
    ended = db.execute("SELECT 1 FROM facts WHERE printer = ? AND id = ? AND ended", key)
    if ended.fetchone():
        return
    begin(db, old, print_id)
    if tuple(db.execute(_FEED, key).fetchone()) != _source(new):
        _book(db, *key, at_mm, None)
        _feed(db, new, print_id, at_mm)


def close(
    db: Connection, printer: str, print_id: str, used_mm: float, metadata: str | None
) -> None:
    """Books the rest of a print that has ended."""
    key = (printer, print_id)
    _book(db, *key, used_mm, metadata, is_last=True)
    db.execute(f"DELETE FROM feeds WHERE {_OF_PRINT}", key)
    (number,) = db.execute("SELECT number FROM facts WHERE printer = ? AND id = ?", key).fetchone()
    db.execute(f"UPDATE print_spools SET number = ? WHERE {_OF_PRINT}", (number, *key))
    listed = msgspec.json.encode(uses(db, *key)).decode()
    db.execute("UPDATE prints SET spools = ? WHERE number = ?", (listed, number))


def used_mm_of(end: PrintEnding, metadata: str | None) -> float:
    """Some printers do not tell their filament. A completed print has used what its file states."""
    if end.filament_used or end.outcome != "completed":
        return end.filament_used
    return float(msgspec.json.decode(metadata or "{}").get("filament_total") or 0.0)


def uses(db: Connection, printer: str, print_id: str) -> list[SpoolUse]:
    rows = db.execute(
        f"""SELECT spool_id, spool, material, colour, total(mm), sum(mg), price_per_kg
            FROM print_spools WHERE {_OF_PRINT}
            GROUP BY spool_id, spool, material, colour, price_per_kg ORDER BY min(rowid)""",
        (printer, print_id),
    )
    return [SpoolUse(*row) for row in rows]


def booked_mm(db: Connection, printer: str, print_id: str) -> float:
    sql = f"SELECT total(mm) FROM print_spools WHERE {_OF_PRINT}"
    return float(db.execute(sql, (printer, print_id)).fetchone()[0])


def _source(record: PrinterRecord) -> tuple[int | None, str, str, str]:
    return record.spool_id, record.spool, record.material, record.colour


def _feed(db: Connection, record: PrinterRecord, print_id: str, at_mm: float) -> None:
    key = (record.name, print_id)
    db.execute("REPLACE INTO feeds VALUES (?, ?, ?, ?, ?, ?)", (*key, *_source(record)))
    counters.note_load(db, *key, at_mm, record.material, record.spool)


def _book(
    db: Connection,
    printer: str,
    print_id: str,
    up_to_mm: float,
    metadata: str | None,
    is_last: bool = False,
) -> None:
    key = (printer, print_id)
    spool_id, label, material, colour = db.execute(_FEED, key).fetchone() or (None, "", "", "")
    before_mm = booked_mm(db, *key)
    mm = max(up_to_mm - before_mm, 0.0)
    if not mm and (before_mm or not is_last):  # a print that used nothing still names its spool
        return
    price_per_kg = None
    if spool := db.execute("SELECT * FROM spools WHERE id = ?", (spool_id,)).fetchone():
        mg = round(1000 * mm * grams_per_mm(spool["diameter"], spool["density"]))
        db.execute("UPDATE spools SET left_mg = left_mg - ? WHERE id = ?", (mg, spool_id))
        if spool["price"] is not None and spool["weight"]:
            price_per_kg = 1000 * spool["price"] / spool["weight"]
    else:
        sql = "SELECT metadata FROM facts JOIN prints USING (number) WHERE facts.printer = ?"
        (stored,) = db.execute(f"{sql} AND id = ?", key).fetchone() or (None,)
        fields = msgspec.json.decode(stored or metadata or "{}")
        mg = round(1000 * estimate_grams(mm, material, fields))
    db.execute(
        "INSERT INTO print_spools VALUES (?, ?, NULL, ?, ?, ?, ?, ?, ?, ?)",
        (*key, spool_id, label, material, colour, mm, mg, price_per_kg),
    )
