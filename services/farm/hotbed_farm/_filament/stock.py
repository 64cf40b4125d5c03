"""What is loaded where, and how much of it is left."""

import re
from sqlite3 import Connection, Row
from typing import Any

from msgspec.structs import replace

from hotbed_farm._filament import ledger
from hotbed_farm._filament.colours import same_colour
from hotbed_farm._filament.weights import grams_per_mm
from hotbed_proto._spools import FIRST_OWN_ID, Spool
from hotbed_proto.errors import NotFound
from hotbed_proto.printer import Status
from hotbed_proto.records import LoadedSpool, PrinterRecord
from hotbed_proto.status_objects import PrintStats

_SPOOLS = """SELECT *, (SELECT min(printer) FROM active_spools WHERE spool = id) AS printer
             FROM spools"""


def active(db: Connection, printer: str) -> int | None:
    row = db.execute("SELECT spool FROM active_spools WHERE printer = ?", (printer,)).fetchone()
    return row["spool"] if row else None


def listing(db: Connection, archived: bool = False) -> list[Spool]:
    """The weights leave out what running prints have used since they last changed spools."""
    rows = db.execute(f"{_SPOOLS} WHERE NOT archived OR ? ORDER BY id", (archived,))
    return [_spool(row) for row in rows]


def require(db: Connection, spool: int) -> Spool:
    if row := db.execute(f"{_SPOOLS} WHERE id = ?", (spool,)).fetchone():
        return _spool(row)
    raise NotFound(f"there is no spool {spool}")


def describe(db: Connection, record: PrinterRecord, spool: int | None) -> PrinterRecord:
    """The record with that spool loaded."""
    if spool is None:
        return record
    row = db.execute("SELECT * FROM spools WHERE id = ?", (spool,)).fetchone()
    if row is None:  # one of Spoolman's that has not been copied yet
        return replace(record, spool_id=spool, spool=f"#{spool}")
    loaded = None
    if row["left_mg"] is not None:
        sql = "SELECT print FROM feeds WHERE printer = ? AND spool_id = ? ORDER BY rowid DESC"
        feed = db.execute(sql, (record.name, spool)).fetchone()
        print_mm = ledger.booked_mm(db, record.name, feed["print"]) if feed else None
        left_g, per_mm = (
            max(row["left_mg"], 0) / 1000,
            grams_per_mm(row["diameter"], row["density"]),
        )
        loaded = LoadedSpool(left_g, left_g / per_mm, per_mm, print_mm)
    return replace(
        record,
        spool_id=spool,
        spool=f"#{spool} {row['name']}"[:100].strip(),
        material=row["material"] or record.material,
        colour=row["colour"] or record.colour,
        loaded=loaded,
    )


def interpret(
    db: Connection, record: PrinterRecord, fields: dict[str, Any]
) -> tuple[int | None, dict[str, Any]]:
    """Which spool a change of a record leaves loaded, and the fields that remain to be stored.

    A `spool` that is the id of a spool loads it. Any other text, or a material or a colour that the
    loaded spool does not have, means that somebody has put another spool on.
    """
    fields = dict(fields)
    spool = fields.pop("spool_id", record.spool_id)
    if spool != record.spool_id:  # a form sends what it showed of the old spool too
        return spool, {k: v for k, v in fields.items() if not _is_shown(record, k, v)}
    if spool is not None:
        fields = {k: v for k, v in fields.items() if not _is_shown(record, k, v)}
    if (named := _named(db, fields.get("spool", ""))) is not None:
        del fields["spool"]
        return named, fields
    if spool is None:
        return None, fields
    row = db.execute("SELECT * FROM spools WHERE id = ?", (spool,)).fetchone()
    if "spool" in fields or (row and _contradicts(row, fields)):
        return None, {"material": record.material, "colour": record.colour} | fields
    return spool, fields


def left_mm(record: PrinterRecord, status: Status) -> float | None:
    """What is on a printer's spool at this moment, if that is known."""
    if (loaded := record.loaded) is None:
        return None
    return max(loaded.left_mm - unbooked_mm(loaded, status), 0.0)


def unbooked_mm(loaded: LoadedSpool, status: Status) -> float:
    """What the running print has taken from the spool, and the ledger does not have yet."""
    if loaded.print_mm is None:
        return 0.0
    return max(PrintStats(status).filament_used - loaded.print_mm, 0.0)


def shortage(record: PrinterRecord, mm: float | None, duration_s: float | None = None) -> str:
    """Why the loaded spool is not enough for a print of that length, or ""."""
    if (loaded := record.loaded) is None or not mm or mm <= loaded.left_mm:
        return ""
    share = loaded.left_mm / mm
    when = f"{share * duration_s / 60:.0f} min" if duration_s else f"{share:.0%}"
    needed = f"the job needs {mm * loaded.g_per_mm:.1f} g"
    return f"its spool has {loaded.left_g:.1f} g left and {needed}, so it would end after {when}"


def _is_shown(record: PrinterRecord, field: str, value: object) -> bool:
    return field in ("material", "colour", "spool") and value == getattr(record, field)


def _named(db: Connection, text: str) -> int | None:
    if found := re.fullmatch(r"([0-9]{1,9})|#([0-9]{1,9})(?: .*)?", text.strip()):
        sql = "SELECT id FROM spools WHERE id = ?"
        if row := db.execute(sql, (int(found[1] or found[2]),)).fetchone():
            return int(row["id"])
    return None


def _contradicts(spool: Row, fields: dict[str, Any]) -> bool:
    material, colour = spool["material"], spool["colour"]
    if material and fields.get("material", material).strip().casefold() != material.casefold():
        return True
    return bool(colour) and not same_colour(fields.get("colour", colour), colour)


def _spool(row: Row) -> Spool:
    copied = ("id", "name", "material", "colour", "weight", "price", "diameter", "density", "note")
    return Spool(
        **{name: row[name] for name in copied},
        weight_left=None if row["left_mg"] is None else max(row["left_mg"], 0) / 1000,
        archived=bool(row["archived"]),
        in_spoolman=row["id"] < FIRST_OWN_ID,
        printer=row["printer"],
    )
