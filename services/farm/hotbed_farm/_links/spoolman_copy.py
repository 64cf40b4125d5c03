"""Keeps a copy of Spoolman's spools among the farm's own, so that the queue never waits for it."""

from sqlite3 import Connection
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from hotbed_farm._filament.weights import grams_per_mm
from hotbed_proto._links import SpoolmanAnswer
from hotbed_proto._spools import FIRST_OWN_ID
from hotbed_proto.errors import Unavailable

Positive = Annotated[float, Meta(gt=0, le=1e6)]
Amount = Annotated[float, Meta(ge=0, le=1e12)]


class _Vendor(Struct):
    name: str = ""


class _Filament(Struct):
    diameter: Positive
    density: Positive
    name: str | None = None
    vendor: _Vendor | None = None
    material: str | None = None
    color_hex: str | None = None
    weight: Amount | None = None
    price: Amount | None = None


class TheirSpool(Struct):
    id: int
    filament: _Filament
    initial_weight: Amount | None = None
    remaining_weight: Amount | None = None
    price: Amount | None = None
    comment: str | None = None


def read(answer: SpoolmanAnswer) -> list[TheirSpool]:
    try:
        return msgspec.convert(answer.body, list[TheirSpool])
    except msgspec.ValidationError as error:
        why = f"status {answer.status}, {str(error)[:200]}"
        raise Unavailable(f"Spoolman did not list its spools ({why})") from None


def store(db: Connection, spools: list[TheirSpool]) -> list[str]:
    """Returns the printers whose spool has changed. One that is not listed has been archived."""
    sql = "SELECT * FROM spools WHERE id < ?"
    before = {row["id"]: tuple(row) for row in db.execute(sql, (FIRST_OWN_ID,))}
    changed = []
    for spool in spools:
        if 0 <= spool.id < FIRST_OWN_ID and (row := _row(db, spool)) != before.pop(spool.id, None):
            db.execute(f"REPLACE INTO spools VALUES ({', '.join('?' * len(row))})", row)
            changed.append(spool.id)
    for gone in before:
        db.execute("UPDATE spools SET archived = TRUE WHERE id = ? AND NOT archived", (gone,))
    loaded = db.execute("SELECT printer, spool FROM active_spools").fetchall()
    return [printer for printer, spool in loaded if spool in changed]


def _row(db: Connection, spool: TheirSpool) -> tuple[object, ...]:
    kind = spool.filament
    name = f"{kind.vendor.name if kind.vendor else ''} {kind.name or ''}".strip()
    return (
        spool.id,
        name[:100],
        (kind.material or "").strip()[:100],
        f"#{kind.color_hex[:6].lower()}" if kind.color_hex else "",
        spool.initial_weight or kind.weight,
        _left_mg(db, spool),
        kind.price if spool.price is None else spool.price,
        kind.diameter,
        kind.density,
        (spool.comment or "")[:500],
        False,
    )


def _left_mg(db: Connection, spool: TheirSpool) -> int | None:
    """During a print the ledger does the counting, and Spoolman's would count it twice."""
    sql = "SELECT left_mg FROM spools JOIN feeds ON spool_id = id WHERE id = ?"
    if in_use := db.execute(sql, (spool.id,)).fetchone():
        return None if in_use[0] is None else int(in_use[0])
    if spool.remaining_weight is None:
        return None
    (unreported_mm,) = db.execute(
        """SELECT total(mm) FROM (SELECT spool, mm FROM spool_use
           UNION ALL SELECT spool, mm FROM spoolman_reports) WHERE spool = ?""",
        (spool.id,),
    ).fetchone()
    per_mm = grams_per_mm(spool.filament.diameter, spool.filament.density)
    return round(1000 * (spool.remaining_weight - float(unreported_mm) * per_mm))
