"""Reads orders. Each function with a `db` runs inside a transaction."""

from collections.abc import Mapping
from sqlite3 import Connection, Row

import msgspec

from hotbed_farm._costs import bills
from hotbed_farm.queue._tally import HAS_ENDED
from hotbed_proto._orders import ListOrders, OnBed, Order, Orders, Part, Plate, PlatePrint
from hotbed_proto.farm_queue import FarmJob, Needs

_RUNNING = "state IN ('starting', 'printing') AND good IS NULL"
_ON_BED = "state = 'completed' AND good IS NULL"
_SCRAP = "iif(state IN ('failed', 'cancelled'), parts - coalesce(good, 0), parts - good)"


def listing(db: Connection, request: ListOrders) -> Orders:
    which = "FROM orders WHERE state = coalesce(?, state)"
    rows = db.execute(
        f"SELECT * {which} ORDER BY state != 'open', ended DESC, due IS NULL, due, added LIMIT ?",
        (request.state, request.limit),
    ).fetchall()
    (total,) = db.execute(f"SELECT count(*) {which}", (request.state,)).fetchone()
    return Orders([order_of(db, row, with_prints=False) for row in rows], total - len(rows))


def order_of(db: Connection, row: Row, with_prints: bool = True) -> Order:
    sql = "SELECT * FROM order_parts WHERE order_id = ? ORDER BY id"
    parts = [_part(db, part, with_prints) for part in db.execute(sql, (row["id"],)).fetchall()]
    grams, cost = bills.of_order(db, row["id"])
    return Order(
        row["id"],
        row["name"],
        row["state"],
        row["state"] == "finished",
        row["due"],
        row["priority"],
        row["user"],
        row["added"],
        row["ended"],
        parts,
        grams=grams,
        cost=cost,
    )


def on_beds(db: Connection) -> dict[str, OnBed]:
    rows = db.execute(
        f"""SELECT printer, order_id, orders.name, order_parts.name, parts, order_prints.state
           FROM order_prints INDEXED BY order_prints_on_beds
           JOIN order_parts ON order_parts.id = part JOIN orders ON orders.id = order_id
           WHERE NOT is_cleared AND said_good IS NULL AND {HAS_ENDED}
           ORDER BY order_prints.rowid"""
    )
    return {printer: OnBed(*fields) for printer, *fields in rows}


def foresee(order: Order, jobs: Mapping[str, FarmJob], now: float) -> None:
    """Fills in when an order should end, from its jobs once they have their forecast."""
    if order.state == "open":
        ends = [_foresee_part(part, jobs, now) for part in order.parts]
        order.finish = max(filter(None, ends)) if all(ends) else None
    elif order.finished:
        order.finish = order.ended
    if order.due is not None and order.finish is not None:
        order.on_time = order.finish <= order.due
    elif order.due is not None and order.state == "open" and order.due < now:
        order.on_time = False


def _foresee_part(part: Part, jobs: Mapping[str, FarmJob], now: float) -> float | None:
    ends, planned = [now], 0
    for plate in (plate for plate in part.plates if plate.job in jobs):
        job = jobs[plate.job]
        plate.waiting = job.waiting if part.missing else ""
        for copy in job.copies:
            if copy.finish and copy.state in ("waiting", "starting", "printing"):
                ends.append(copy.finish)
                planned += plate.parts * (copy.state == "waiting")
    if part.missing and not part.plates:
        part.waiting = "it has no plate left, because the printer that was named has been removed"
    elif part.missing:
        part.waiting = "; ".join(dict.fromkeys(p.waiting for p in part.plates if p.waiting))
    elif part.uncounted and not part.printing and part.good < part.count:
        part.waiting = "its parts wait to be counted: clear their beds"
    return max(ends) if planned >= part.missing else None


def _part(db: Connection, row: Row, with_prints: bool) -> Part:
    scrap, printing, uncounted = db.execute(
        f"""SELECT coalesce(sum({_SCRAP}), 0), coalesce(sum(parts) FILTER (WHERE {_RUNNING}), 0),
                   coalesce(sum(parts) FILTER (WHERE {_ON_BED}), 0)
            FROM order_prints WHERE part = ?""",
        (row["id"],),
    ).fetchone()
    sql = "SELECT * FROM jobs WHERE part = ? AND parts > 0 ORDER BY added"
    part = Part(
        row["name"],
        row["count"],
        row["material"],
        row["colour"],
        row["good"],
        scrap,
        printing,
        uncounted,
        row["missing"],
        [_plate(job) for job in db.execute(sql, (row["id"],))],
    )
    if with_prints:
        sql = """SELECT id, printer, path, parts, state, good, print FROM order_prints
                 WHERE part = ? AND state != 'withdrawn' ORDER BY rowid"""
        part.prints = [PlatePrint(*each) for each in db.execute(sql, (row["id"],))]
    return part


def _plate(job: Row) -> Plate:
    needs = msgspec.json.decode(job["needs"], type=Needs)
    return Plate(job["id"], job["path"], job["parts"], job["plate"], needs, bool(job["force"]))
