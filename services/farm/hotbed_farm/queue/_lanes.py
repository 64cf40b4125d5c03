"""Finds a printer's next jobs without reading those that it can't take.

Jobs that need the same things form a lane. Whether a printer fits is asked once for each lane, and
an index gives the first jobs of each. Every function runs inside a transaction.
"""

import heapq
from collections.abc import Collection, Mapping
from functools import lru_cache
from sqlite3 import Connection
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from hotbed_farm._planning.choice import WINDOW, Plate
from hotbed_proto.farm_queue import Needs

_OFFERED = "waiting > 0 AND problem = ''"
_OFFER = """-priority, position, id, path, sha256, pin, replaced, force, lane, subject, not_before,
            filament_mm, plate"""
_PLATE = "id, priority, position, added, duration, due, is_first, waiting, 1, part"
_STATED = ("filament_type", "nozzle_diameter", "nozzle_diameters", "referenced_tools")
_AMOUNTS = ("filament_lengths", "filament_weights")


class Lane(Struct, array_like=True, frozen=True):
    needs: Needs
    owner: str  # the printer whose own file it is, or "" for the library
    sliced_for: dict[str, Any]
    force: int


class Offer(NamedTuple):
    """A job, as far as the scheduler needs it. They sort in the queue's order."""

    rank: int
    position: int
    job: str
    path: str
    sha256: str
    pin: bool
    replaced: bool
    force: bool
    lane: str
    subject: str
    not_before: float | None
    filament_mm: float | None = None  # of one copy
    plate: int | None = None

    @property
    def pinned(self) -> str | None:
        return self.sha256 if self.pin else None

    @property
    def kind(self) -> tuple[str, str]:
        return self.lane, self.subject


@lru_cache(maxsize=4096)
def parse(lane: str) -> Lane:
    return msgspec.json.decode(lane, type=Lane)


def sliced_for(metadata: Mapping[str, Any]) -> str:
    """The metadata that decides a file's fit. Amounts become used or not, to share lanes."""
    fields = {name: metadata[name] for name in _STATED if name in metadata}
    used = {name: list(map(bool, metadata[name])) for name in _AMOUNTS if name in metadata}
    return msgspec.json.encode(fields | used).decode()


def occupied(db: Connection) -> list[str]:
    """Lists the lanes that have a waiting job, reading one index entry for each."""
    rows = db.execute(
        f"""WITH RECURSIVE lanes (name) AS (
                SELECT ''
                UNION ALL
                SELECT (SELECT min(lane) FROM jobs WHERE {_OFFERED} AND lane > name)
                FROM lanes WHERE name NOT NULL)
            SELECT name FROM lanes WHERE name != ''"""
    )
    return [lane for (lane,) in rows]


def first(
    db: Connection,
    lanes: list[str],
    passed_over: Collection[str],
    now: float,
    count: int,
    left_mm: float | None = None,
) -> list[Offer]:
    """The first jobs whose start time has come, leaving out some subjects.

    A job that needs more filament than `left_mm` is left out too, unless it is forced.
    """
    where, values = _startable(passed_over, now, left_mm)
    return _heads(db, lanes, count, where, *values)


def candidates(
    db: Connection,
    lanes: list[str],
    passed_over: Collection[str],
    now: float,
    left_mm: float | None,
) -> list[tuple[Offer, Plate]]:
    """The jobs that a printer chooses among: its first ones, and those that are due first."""
    where, values = _startable(passed_over, now, left_mm)
    sql = f"""SELECT -priority, due, position, id FROM jobs INDEXED BY jobs_due_in_lanes
              WHERE lane = ? AND {_OFFERED} AND due NOT NULL AND {where}
              ORDER BY priority DESC, due, position LIMIT ?"""
    dated = (tuple(row) for lane in lanes for row in db.execute(sql, (lane, *values, WINDOW)))
    jobs = [row[-1] for row in heapq.nsmallest(WINDOW, dated)]
    jobs += [offer.job for offer in _heads(db, lanes, WINDOW, where, *values)]
    rows = db.execute(
        f"""SELECT {_OFFER}, {_PLATE} FROM jobs WHERE id IN (SELECT value FROM json_each(?))""",
        (_listed(jobs),),
    )
    split = len(Offer._fields)
    return [(Offer(*row[:split]), Plate(*row[split:])) for row in rows]


def ahead(db: Connection, count: int) -> list[Offer]:
    """The waiting jobs among the queue's first, and among those that are due first."""
    rows = db.execute(
        f"""SELECT {_OFFER} FROM jobs WHERE {_OFFERED} AND id IN (
                SELECT * FROM (SELECT id FROM jobs WHERE finished IS NULL
                               ORDER BY priority DESC, position LIMIT :count)
                UNION SELECT * FROM (SELECT id FROM jobs WHERE finished IS NULL AND due NOT NULL
                                     ORDER BY due LIMIT :count))""",
        {"count": count},
    )
    return sorted(Offer(*row) for row in rows)


def first_of(
    db: Connection, lanes: list[str], subjects: Collection[str], count: int
) -> list[Offer]:
    where = "subject IN (SELECT value FROM json_each(?))"
    return _heads(db, lanes, count, where, _listed(subjects)) if subjects else []


def has_later(db: Connection, lanes: list[str], now: float) -> bool:
    if next_time(db, now) is None:
        return False
    return bool(_heads(db, lanes, 1, "not_before > ?", now))


def next_time(db: Connection, after: float) -> float | None:
    sql = "SELECT min(not_before) FROM jobs WHERE not_before > ?"
    moment: float | None = db.execute(sql, (after,)).fetchone()[0]
    return moment


def unrehearsed(db: Connection, among_first: int) -> list[Offer]:
    rows = db.execute(
        f"""SELECT {_OFFER} FROM jobs WHERE NOT is_rehearsed AND {_OFFERED} AND id IN (
                SELECT id FROM jobs WHERE finished IS NULL
                ORDER BY priority DESC, position LIMIT ?)""",
        (among_first,),
    )
    return sorted(Offer(*row) for row in rows)


def offer_of(db: Connection, job: str) -> Offer | None:
    row = db.execute(f"SELECT {_OFFER} FROM jobs WHERE id = ?", (job,)).fetchone()
    return Offer(*row) if row else None


def offer_of_copy(db: Connection, copy: str) -> Offer | None:
    row = db.execute("SELECT job FROM copies WHERE id = ?", (copy,)).fetchone()
    return offer_of(db, row[0]) if row else None


def waiting_offer(db: Connection, job: str) -> Offer | None:
    row = db.execute(f"SELECT {_OFFER} FROM jobs WHERE id = ? AND {_OFFERED}", (job,)).fetchone()
    return Offer(*row) if row else None


def _startable(
    passed_over: Collection[str], now: float, left_mm: float | None
) -> tuple[str, list[object]]:
    where = "coalesce(not_before, 0) <= ? AND subject NOT IN (SELECT value FROM json_each(?))"
    if left_mm is None:
        return where, [now, _listed(passed_over)]
    where += " AND (force OR coalesce(filament_mm, 0) <= ?)"
    return where, [now, _listed(passed_over), left_mm]


def _heads(
    db: Connection, lanes: list[str], count: int, where: str, *values: object
) -> list[Offer]:
    sql = f"""SELECT {_OFFER} FROM jobs INDEXED BY jobs_in_lanes
              WHERE lane = ? AND {_OFFERED} AND {where} ORDER BY priority DESC, position LIMIT ?"""
    rows = (row for lane in lanes for row in db.execute(sql, (lane, *values, count)))
    return heapq.nsmallest(count, (Offer(*row) for row in rows))


def _listed(subjects: Collection[str]) -> str:
    return msgspec.json.encode(list(subjects)).decode()
