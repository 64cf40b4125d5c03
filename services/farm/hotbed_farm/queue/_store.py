"""The queue's rows. Each function runs inside a transaction.

waiting -> starting -> printing -> completed | cancelled | failed -> closed, or retried
   ^----------'  only once its printer has said that it did not start
"""

import time
from functools import lru_cache
from sqlite3 import Connection, Row
from typing import NamedTuple

import msgspec

from hotbed_farm.queue import _tally
from hotbed_farm.queue._tally import new_id as _new_id
from hotbed_proto.errors import Conflict, NotFound, TooLarge
from hotbed_proto.farm import PrintFact
from hotbed_proto.farm_queue import Copy, FarmJob, Needs, NewJob, OrderLink
from hotbed_proto.files import is_shared

MAX_WAITING_COPIES = 20_000
KEPT_FINISHED = 200
FORESEEN = 1000  # so many of the first jobs are read for a forecast in which one may overtake
OPEN = "('waiting', 'starting', 'printing')"
ORDER = "ORDER BY finished NOT NULL, finished DESC, priority DESC, position"

_UNDER_WAY = "state IN ('starting', 'printing')"
_UNFINISHED = "state IN ('failed', 'cancelled')"


class Queued(NamedTuple):
    job: FarmJob
    lane: str
    subject: str
    position: int = 0
    is_first: bool = False
    filament_mm: float | None = None


def read(db: Connection, where: str = "finished IS NULL", *values: object) -> list[FarmJob]:
    return [each.job for each in queued(db, where, *values)]


def queued(db: Connection, where: str, *values: object) -> list[Queued]:
    rows = db.execute(f"SELECT * FROM jobs WHERE {where} {ORDER}", values)
    jobs = {row["id"]: _queued(row) for row in rows}
    for job, *fields, closed in db.execute(
        f"""SELECT job, id, number, state, printer, start, finish, print, closed FROM copies
            WHERE job IN (SELECT id FROM jobs WHERE {where}) ORDER BY job, number""",
        values,
    ):
        copy = Copy(*fields)
        copy.closed = bool(closed)
        jobs[job].job.copies.append(copy)
    for job, *fields in db.execute(
        f"""SELECT own.id, order_id, orders.name, part, order_parts.name, parts, missing
            FROM (SELECT id, part, parts FROM jobs WHERE ({where}) AND part NOT NULL) AS own
            JOIN order_parts ON order_parts.id = part JOIN orders ON orders.id = order_id""",
        values,
    ):
        jobs[job].job.order = OrderLink(*fields)
    return list(jobs.values())


def last_finished(db: Connection) -> list[Queued]:
    last = "SELECT id FROM jobs WHERE finished NOT NULL ORDER BY finished DESC LIMIT ?"
    return queued(db, f"id IN ({last})", KEPT_FINISHED)


def first_open(db: Connection, limit: int | None) -> list[Queued]:
    if limit is None:
        return queued(db, "finished IS NULL")
    first = "SELECT id FROM jobs WHERE finished IS NULL ORDER BY priority DESC, position LIMIT ?"
    return queued(db, f"id IN ({first})", limit)


def with_foreseen(db: Connection, count: int) -> list[Queued]:
    """So many of the first jobs, and those behind them that may overtake them or are under way."""
    first = "SELECT id FROM jobs WHERE finished IS NULL ORDER BY priority DESC, position LIMIT ?"
    dated = "SELECT id FROM jobs WHERE finished IS NULL AND due NOT NULL"
    begun = f"SELECT job FROM copies INDEXED BY copies_under_way WHERE {_UNDER_WAY}"
    ids = f"SELECT * FROM ({first}) UNION {dated} UNION {begun}"
    return queued(db, f"id IN ({ids})", max(count, FORESEEN))


def has_dates(db: Connection) -> bool:
    sql = "SELECT 1 FROM jobs WHERE finished IS NULL AND due NOT NULL"
    return bool(db.execute(sql).fetchone())


def has_orders(db: Connection) -> bool:
    return bool(db.execute("SELECT 1 FROM orders WHERE state = 'open'").fetchone())


def bearing_on(db: Connection, job: FarmJob) -> list[Queued]:
    """An open job, and the jobs that its forecast depends on."""
    if (job.not_before or 0) > time.time():  # any other may go before it
        return queued(db, "finished IS NULL")
    ahead = """SELECT other.id FROM jobs AS own, jobs AS other
               WHERE own.id = ? AND other.finished IS NULL AND other.priority >= own.priority
               AND (other.priority > own.priority OR other.position <= own.position)"""
    begun = f"SELECT job FROM copies INDEXED BY copies_under_way WHERE {_UNDER_WAY}"
    return queued(db, f"id IN ({ahead} UNION {begun})", job.id)


def own_copies(db: Connection, printer: str, limit: int = -1) -> list[Row]:
    """The copies that only this printer may take, and that have not begun. An order's are not."""
    return db.execute(
        """SELECT copies.id, job, copies.printer, path, added, not_before
           FROM jobs JOIN copies ON job = jobs.id
           WHERE jobs.printer = ? AND part IS NULL AND state IN ('waiting', 'starting')
           ORDER BY priority DESC, position, number LIMIT ?""",
        (printer, limit),
    ).fetchall()


def unsettled(db: Connection, printer: str) -> tuple[list[str], list[str]]:
    """The copies that a printer is starting, and the prints of it that have not ended."""
    sql = f"SELECT id, state FROM copies WHERE printer = ? AND {_UNDER_WAY}"
    copies = db.execute(sql, (printer,)).fetchall()
    sql = "SELECT id FROM facts INDEXED BY facts_unended WHERE printer = ? AND NOT ended"
    prints = {id for (id,) in db.execute(sql, (printer,))}
    prints |= {id for id, state in copies if state == "printing"}
    return [id for id, state in copies if state == "starting"], list(prints)


def next_copy(db: Connection, job: str) -> str | None:
    sql = "SELECT id FROM copies WHERE job = ? AND state = 'waiting' ORDER BY number LIMIT 1"
    row = db.execute(sql, (job,)).fetchone()
    return row[0] if row else None


def has_copy(db: Connection, copy: str) -> bool:
    return bool(db.execute("SELECT 1 FROM copies WHERE id = ?", (copy,)).fetchone())


def problem_of(db: Connection, job: str) -> str:
    return str(db.execute("SELECT problem FROM jobs WHERE id = ?", (job,)).fetchone()[0])


def count_waiting(db: Connection) -> int:
    return int(db.execute("SELECT waiting FROM farm").fetchone()[0])


def count_open(db: Connection) -> int:
    return int(db.execute("SELECT count(*) FROM jobs WHERE finished IS NULL").fetchone()[0])


def one(db: Connection, job: str) -> FarmJob:
    for found in read(db, "id = ?", job):
        return found
    raise NotFound(f'the queue has no job "{job[:80]}"')


def add(db: Connection, new: NewJob, user: str | None, duration: float | None) -> str:
    job = _new_id()
    db.execute(
        """INSERT INTO jobs (id, position, printer, path, user, added, priority, needs, not_before,
                             force, duration, pin, owner, plate, due)
           VALUES (?, (SELECT coalesce(max(position), 0) + 1 FROM jobs), ?, ?, ?, ?, ?, ?, ?, ?, ?,
                   ?, ?, ?, ?)""",
        (
            job,
            new.needs.printer,
            new.path,
            user,
            time.time(),
            new.priority,
            stored(new.needs),
            new.not_before,
            new.force,
            duration,
            new.pin,
            "" if is_shared(new.path) else new.needs.printer or "",
            new.plate,
            new.due,
        ),
    )
    db.execute("INSERT INTO copies (id, job, number) VALUES (?, ?, 1)", (job, job))
    if new.copies > 1:
        set_copies(db, job, new.copies)
    return job


def set_copies(db: Connection, job: str, count: int) -> None:
    """Adds or removes waiting copies. Those that have begun stay."""
    have, last = db.execute(
        "SELECT count(*), coalesce(max(number), 0) FROM copies WHERE job = ?", (job,)
    ).fetchone()
    more = [(_new_id(), job, last + 1 + n) for n in range(count - have)]
    db.executemany("INSERT INTO copies (id, job, number) VALUES (?, ?, ?)", more)
    db.execute(
        """DELETE FROM copies WHERE id IN (SELECT id FROM copies WHERE job = ? AND state = 'waiting'
           ORDER BY number DESC LIMIT ?)""",
        (job, max(have - count, 0)),
    )
    settle(db, job)


def retry(db: Connection, job: str) -> None:
    """Queues failed and cancelled copies again. They get new ids, since an id prints only once."""
    sql = f"DELETE FROM copies WHERE job = ? AND {_UNFINISHED} RETURNING number"
    again = [(_new_id(), job, number) for (number,) in db.execute(sql, (job,)).fetchall()]
    db.executemany("INSERT INTO copies (id, job, number) VALUES (?, ?, ?)", again)
    settle(db, job)


def close(db: Connection, job: str) -> None:
    """Gives up the failed and cancelled copies, so that the job can finish."""
    sql = f"UPDATE copies SET closed = TRUE WHERE job = ? AND {_UNFINISHED} AND NOT closed"
    if db.execute(sql, (job,)).rowcount:
        settle(db, job)


def require_within_reach(db: Connection, job: str, printer: str) -> None:
    path, owner = db.execute("SELECT path, owner FROM jobs WHERE id = ?", (job,)).fetchone()
    if owner not in ("", printer):
        raise NotFound(f'{printer} has no file "{path}": only {owner} has it')


def set_duration(db: Connection, job: str, sha256: str, seconds: float) -> None:
    """A printer's time for a content takes the place of the slicer's, in every job."""
    which, value = ("sha256", sha256) if sha256 else ("sha256 = '' AND id", job)
    db.execute(
        f"""UPDATE jobs SET duration = ?, is_rehearsed = TRUE WHERE {which} = ? AND is_rehearsed = 0
            AND plate IS (SELECT plate FROM jobs WHERE id = ?)""",
        (seconds, value, job),
    )


def borrow_duration(db: Connection, job: str) -> None:
    db.execute(
        """UPDATE jobs SET duration = twin.duration, is_rehearsed = TRUE
           FROM (SELECT duration FROM jobs WHERE is_rehearsed = 1
                 AND plate IS (SELECT plate FROM jobs WHERE id = :job)
                 AND sha256 = (SELECT nullif(sha256, '') FROM jobs WHERE id = :job) LIMIT 1) AS twin
           WHERE id = :job""",
        {"job": job},
    )


def put_first(db: Connection, job: str, among: str = "TRUE", *values: object) -> None:
    db.execute(
        f"""UPDATE jobs SET is_first = TRUE, (position, priority) = (
                SELECT min(position) - 1, max(priority) FROM jobs
                WHERE (finished IS NULL AND {among}) OR id = ?)
            WHERE id = ?""",
        (*values, job, job),
    )


def put_beside(db: Connection, job: str, other: str, is_after: bool) -> None:
    sql = "SELECT position, priority FROM jobs WHERE id = ? AND finished IS NULL"
    own, theirs = (db.execute(sql, (each,)).fetchone() for each in (job, other))
    if own is None or theirs is None:
        raise Conflict("one of the two jobs has finished, or has been removed")
    if own["priority"] != theirs["priority"]:
        raise Conflict(
            f"the job needs the priority {theirs['priority']} to go there",
            priority=theirs["priority"],
        )
    place = theirs["position"] - (not is_after)
    # Moving the others forward, and not back, keeps a printer's remembered offers on the safe side.
    db.execute("UPDATE jobs SET position = position - 1 WHERE position <= ?", (place,))
    db.execute("UPDATE jobs SET position = ?, is_first = FALSE WHERE id = ?", (place, job))


def check_room(db: Connection) -> None:
    if count_waiting(db) > MAX_WAITING_COPIES:
        raise TooLarge(f"the farm's queue may hold {MAX_WAITING_COPIES} prints")


def claim(db: Connection, copy: str, printer: str) -> bool:
    sql = """UPDATE copies SET state = 'starting', printer = ?, start = ?
             WHERE id = ? AND state = 'waiting'"""
    is_claimed = bool(db.execute(sql, (printer, time.time(), copy)).rowcount)
    _tally.note(db, copy)
    return is_claimed


def release(db: Connection, copy: str) -> None:
    sql = """UPDATE copies SET state = 'waiting', printer = NULL, start = NULL
             WHERE id = ? AND state = 'starting'"""
    db.execute(sql, (copy,))
    _tally.note(db, copy)


def give_up(db: Connection, copy: str, was: str, state: str) -> bool:
    """Ends a copy whose end no node will report."""
    sql = "UPDATE copies SET state = ?, finish = ? WHERE id = ? AND state = ? RETURNING job"
    ended = db.execute(sql, (state, time.time(), copy, was)).fetchall()
    for (job,) in ended:
        settle(db, job)
    _tally.note(db, copy)
    return bool(ended)


def began(db: Connection, copy: str, printer: str) -> bool:
    """A node's report counts only for a copy that was given to it, or that only it may take."""
    is_news = bool(
        db.execute(
            """UPDATE copies
               SET state = 'printing', printer = :printer, start = coalesce(start, :now)
               WHERE id = :copy AND state IN ('waiting', 'starting')
               AND coalesce(printer, (SELECT printer FROM jobs WHERE id = job)) = :printer""",
            {"copy": copy, "printer": printer, "now": time.time()},
        ).rowcount
    )
    _tally.note(db, copy)
    return is_news


def follow(db: Connection, printer: str, fact: PrintFact, number: int) -> bool:
    """Applies a node's report to its copy. True if that is the first news of its start."""
    is_news = began(db, fact.id, printer)
    which = "id = ? AND printer = ? AND state = 'printing'"
    db.execute(f"UPDATE copies SET print = ? WHERE {which}", (number, fact.id, printer))
    state = "printing"
    if fact.end:
        state = fact.end.outcome if fact.end.outcome in ("completed", "cancelled") else "failed"
        sql = f"UPDATE copies SET state = ?, finish = ? WHERE {which} RETURNING job"
        for (job,) in db.execute(sql, (state, time.time(), fact.id, printer)).fetchall():
            settle(db, job)
    _tally.note(db, fact.id)
    _tally.note_orphan(db, fact.id, printer, state, number)
    return is_news


def resume(db: Connection, copy: str, printer: str) -> None:
    """A copy that was cut off prints again, unless it has been queued anew or removed since."""
    sql = """UPDATE copies SET state = 'printing', finish = NULL, closed = FALSE
             WHERE id = ? AND printer = ? AND state = 'failed' RETURNING job"""
    for (job,) in db.execute(sql, (copy, printer)).fetchall():
        settle(db, job)
    _tally.reopen(db, copy, printer)


def forget_printer(db: Connection, printer: str) -> None:
    dropped = db.execute("DELETE FROM jobs WHERE printer = ? RETURNING part", (printer,)).fetchall()
    sql = f"""UPDATE copies SET state = 'failed', finish = ? WHERE printer = ? AND {_UNDER_WAY}
              RETURNING job"""
    for (job,) in db.execute(sql, (time.time(), printer)).fetchall():
        settle(db, job)
    _tally.forget_printer(db, printer, [row for row in dropped if row["part"]])


def settle(db: Connection, job: str) -> None:
    """Updates whether a job is finished, which it is once every copy is completed or closed.

    An order's jobs are the tally's to settle, and are kept for as long as the order.
    """
    db.execute(
        """UPDATE jobs SET finished = iif(EXISTS (
               SELECT 1 FROM copies WHERE job = :job AND state != 'completed' AND NOT closed
           ), NULL, :now) WHERE id = :job AND part IS NULL""",
        {"job": job, "now": time.time()},
    )
    db.execute(
        """DELETE FROM jobs WHERE id IN (SELECT id FROM jobs
           WHERE finished NOT NULL AND part IS NULL ORDER BY finished DESC LIMIT -1 OFFSET ?)""",
        (KEPT_FINISHED,),
    )


def stored(needs: Needs) -> str:
    return msgspec.json.encode(needs).decode()


def _queued(row: Row) -> Queued:
    own = row["lane"], row["subject"], row["position"], row["is_first"], row["filament_mm"]
    return Queued(_job(row), *own)


def _job(row: Row) -> FarmJob:
    return FarmJob(
        row["id"],
        row["path"],
        [],
        row["priority"],
        _needs(row["needs"]),
        row["not_before"],
        bool(row["force"]),
        row["user"],
        row["added"],
        row["finished"] is not None,
        row["duration"],
        pin=bool(row["pin"]),
        sha256=row["sha256"],
        replaced=bool(row["replaced"]),
        problem=row["problem"],
        plate=row["plate"],
        due=row["due"],
    )


@lru_cache(maxsize=1024)
def _needs(stored: str) -> Needs:
    return msgspec.json.decode(stored, type=Needs)
