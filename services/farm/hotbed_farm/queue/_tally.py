"""Counts an order's parts, and keeps just enough copies waiting for those that are missing.

Each function runs inside the transaction that changes a copy or a bed. No count is ever added to:
it is summed anew from one row for each print, so news that arrives twice changes nothing.

Each plate of a part is a job, with as many waiting copies as would make the missing parts by
themselves. When one of them is claimed, the other plates lose the copies that are no longer needed.
"""

import secrets
import time
from sqlite3 import Connection, Row

from hotbed_farm._planning.choice import size_rank
from hotbed_proto.errors import Conflict, Invalid

HAS_ENDED = "order_prints.state IN ('completed', 'failed', 'cancelled')"
_HOPED_FOR = "coalesce(good, iif(state IN ('starting', 'printing', 'completed'), parts, 0))"


def new_id() -> str:
    return secrets.token_hex(8).upper()


def note(db: Connection, copy: str) -> None:
    """Call this when a copy's state has changed."""
    row = db.execute(
        """SELECT copies.id, part, copies.printer, path, parts, state, print
           FROM copies JOIN jobs ON jobs.id = job WHERE copies.id = ? AND part NOT NULL""",
        (copy,),
    ).fetchone()
    if row is None:
        return
    if row["state"] == "waiting" or (row["state"] == "cancelled" and row["print"] is None):
        db.execute("DELETE FROM order_prints WHERE id = ?", (copy,))  # it never began
    else:
        db.execute(
            """INSERT INTO order_prints (id, part, printer, path, parts, state, print)
               VALUES (?, ?, ?, ?, ?, ?, ?)
               ON CONFLICT DO UPDATE SET state = excluded.state, print = excluded.print""",
            tuple(row),
        )
    balance(db, row["part"])


def note_orphan(db: Connection, copy: str, printer: str, state: str, number: int | None) -> None:
    """Follows a print whose copy was dropped too late to keep it from beginning."""
    sql = """UPDATE order_prints SET state = ?, print = coalesce(?, print)
             WHERE id = ? AND printer = ? AND state IN ('withdrawn', 'printing')
             AND NOT EXISTS (SELECT 1 FROM copies WHERE id = order_prints.id) RETURNING part"""
    _balance_all(db, db.execute(sql, (state, number, copy, printer)).fetchall())


def reopen(db: Connection, copy: str, printer: str) -> None:
    """A print that was cut off goes on, so any count of it is out of date."""
    sql = """UPDATE order_prints SET state = 'printing', said_good = NULL, is_cleared = FALSE
             WHERE id = ? AND printer = ? RETURNING part"""
    _balance_all(db, db.execute(sql, (copy, printer)).fetchall())


def clear_bed(
    db: Connection, printer: str, last_print: str, good: int | None = None, was_clear: bool = False
) -> None:
    """The bed is clear. `last_print` may have ended so lately that the farm has not heard of it."""
    sql = "SELECT * FROM order_prints WHERE id = ? AND printer = ?"
    if good is not None and (row := db.execute(sql, (last_print, printer)).fetchone()):
        if not row["is_cleared"] or row["good"] is None:
            count(db, row, good)
        elif good != row["good"] and (
            good or was_clear
        ):  # else 0 is of a start that was called off
            raise Conflict(
                f"the last plate of {printer} has already left its bed, with {row['good']} good "
                "parts; clear the bed without a count, or correct that count in its order"
            )
    elif good is not None and last_print:  # it is no order's, so only the history shows this
        db.execute("REPLACE INTO print_counts VALUES (?, ?, ?)", (printer, last_print, good))
    _clear(db, printer, f"(id = ? OR {HAS_ENDED})", last_print)


def print_began(db: Connection, printer: str, print_id: str) -> None:
    """Whoever starts a print has taken the earlier plate off, even if they did not say so."""
    _clear(db, printer, f"id != ? AND {HAS_ENDED}", print_id)


def count(db: Connection, row: Row, good: int) -> None:
    if not 0 <= good <= row["parts"]:
        raise Invalid(f"the plate has {row['parts']} parts, so {good} of them cannot be good")
    db.execute("UPDATE order_prints SET said_good = ? WHERE id = ?", (good, row["id"]))
    balance(db, row["part"])


def forget_printer(db: Connection, printer: str, parts: list[Row]) -> None:
    """`parts` are those that have lost a plate with the printer."""
    sql = """UPDATE order_prints SET state = 'failed'
             WHERE printer = ? AND state IN ('starting', 'printing') RETURNING part"""
    _balance_all(db, parts + db.execute(sql, (printer,)).fetchall())


def balance(db: Connection, part: int) -> None:
    order, state, wanted = db.execute(
        """SELECT order_id, state, count FROM order_parts JOIN orders ON orders.id = order_id
           WHERE order_parts.id = ?""",
        (part,),
    ).fetchone()
    good, hoped_for = db.execute(
        f"""SELECT coalesce(sum(good), 0), coalesce(sum({_HOPED_FOR}), 0)
            FROM order_prints WHERE part = ?""",
        (part,),
    ).fetchone()
    is_wanted = state != "cancelled" and good < wanted
    missing = max(wanted - hoped_for, 0) if is_wanted else 0
    db.execute(
        """UPDATE order_parts
           SET good = ?, missing = ?, revision = (SELECT max(revision) + 1 FROM order_parts)
           WHERE id = ?""",
        (good, missing, part),
    )
    sql = "SELECT id, parts, waiting, position FROM jobs WHERE part = ? ORDER BY position"
    plates = db.execute(sql, (part,)).fetchall()
    best = sorted(plates, key=lambda row: size_rank(row["parts"], missing))
    for (job, parts, waiting, _), place in zip(best, plates, strict=True):
        _add_waiting(db, job, (-(-missing // parts) if parts else 0) - waiting)
        _settle_job(db, job, place["position"], is_kept=is_wanted and parts > 0)
    _settle_order(db, order)


def _clear(db: Connection, printer: str, which: str, print_id: str) -> None:
    sql = f"""UPDATE order_prints SET is_cleared = TRUE
              WHERE printer = ? AND NOT is_cleared AND {which} RETURNING part"""
    _balance_all(db, db.execute(sql, (printer, print_id)).fetchall())


def _balance_all(db: Connection, parts: list[Row]) -> None:
    for part in {row["part"] for row in parts}:
        balance(db, part)


def _add_waiting(db: Connection, job: str, more: int) -> None:
    if more > 0:
        sql = "SELECT coalesce(max(number), 0) FROM copies WHERE job = ?"
        (last,) = db.execute(sql, (job,)).fetchone()
        rows = [(new_id(), job, last + 1 + n) for n in range(more)]
        db.executemany("INSERT INTO copies (id, job, number) VALUES (?, ?, ?)", rows)
    elif more < 0:
        db.execute(
            """DELETE FROM copies WHERE id IN (SELECT id FROM copies
               WHERE job = ? AND state = 'waiting' ORDER BY number DESC LIMIT ?)""",
            (job, -more),
        )


def _settle_job(db: Connection, job: str, position: int, is_kept: bool) -> None:
    """A job stays open while scrap may call for it, so that the library keeps its content."""
    sql = """UPDATE copies SET closed = TRUE
             WHERE job = ? AND state IN ('failed', 'cancelled') AND NOT closed"""
    db.execute(sql, (job,))  # the order replaces them by itself
    db.execute(
        """UPDATE jobs SET position = :position, finished = iif(:is_kept OR EXISTS (
               SELECT 1 FROM copies WHERE job = :job AND state IN ('starting', 'printing')
           ), NULL, coalesce(finished, :now)) WHERE id = :job""",
        {"job": job, "position": position, "is_kept": is_kept, "now": time.time()},
    )


def _settle_order(db: Connection, order: str) -> None:
    sql = "SELECT 1 FROM order_parts WHERE order_id = ? AND good < count"
    is_short = db.execute(sql, (order,)).fetchone()
    state, ended = ("open", None) if is_short else ("finished", time.time())
    db.execute(
        "UPDATE orders SET state = ?, ended = ? WHERE id = ? AND state NOT IN (?, 'cancelled')",
        (state, ended, order, state),
    )
