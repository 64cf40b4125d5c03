"""Tasks that fall due by a printer's wear, and the log of what was done."""

import time
from collections.abc import Iterable, Mapping
from functools import partial
from sqlite3 import Connection, Row

import msgspec
from msgspec import UNSET
from msgspec.structs import asdict

from hotbed_farm import records
from hotbed_farm.usage import Lifetimes
from hotbed_proto import _maintenance, usage
from hotbed_proto._maintenance import (
    Entry,
    NewEntry,
    NewTask,
    OneTask,
    ReadLog,
    Task,
    TaskChange,
    Upkeep,
    Within,
)
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Invalid, NotFound, TooLarge
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.records import Scope

MAX_TASKS = 100  # of one printer
MAX_ENTRIES = 100_000
AXES = ("x", "y", "z")
USUAL_COUNTERS = ("hours", "days", "x_km", "y_km", "z_km", "filament_m", "extruder_filament_m")


def wear_of(db: Connection, printer: str) -> dict[str, float]:
    """Its lifetime counters, in the units that people use."""
    wear = {"hours": 0.0, "filament_m": 0.0}
    sums = "SELECT counter, sum({}) FROM {} WHERE printer = ? GROUP BY counter"
    for name, mm in db.execute(sums.format("mm", "distances"), (printer,)):
        if name in AXES:
            wear[f"{name}_km"] = mm / 1e6
        else:
            wear[f"{name}_filament_m"] = mm / 1000
            wear["filament_m"] += mm / 1000
    for name, seconds in db.execute(sums.format("seconds", "usage"), (printer,)):
        wear["hours" if name == usage.PRINTING else f"{name}_hours"] = seconds / 3600
    return wear


def tasks_of(db: Connection, printer: str, wear: Mapping[str, float]) -> list[Task]:
    rows = db.execute("SELECT * FROM maintenance_tasks WHERE printer = ? ORDER BY id", (printer,))
    return [_task(row, wear) for row in rows]


class Maintenance:
    def __init__(self, db: Database, printers: Printers, lifetimes: Lifetimes) -> None:
        self._db = db
        self._printers = printers
        self._lifetimes = lifetimes

    async def serve(self, bus: Bus) -> None:
        serve = partial(serve_to_services, bus)
        await serve(_maintenance.UPKEEP, self._list)
        await serve(_maintenance.ADD_TASK, self._add)
        await serve(_maintenance.CHANGE_TASK, self._change)
        await serve(_maintenance.REMOVE_TASK, self._remove)
        await serve(_maintenance.TASK_DONE, self._done)
        await serve(_maintenance.ADD_ENTRY, self._add_entry)
        await serve(_maintenance.LOG, self._log)

    async def _list(self, request: Within, _call: Call) -> list[Upkeep]:
        def read(db: Connection) -> list[Upkeep]:
            wears = {name: wear_of(db, name) for name in names}
            return [Upkeep(name, wear, tasks_of(db, name, wear)) for name, wear in wears.items()]

        names = await self._freshen(await self._names(request.printers))
        return await self._db.transaction(read)

    async def _add(self, new: NewTask, _call: Call) -> list[Task]:
        def insert(db: Connection) -> list[Task]:
            wears = {records.require(db, name).name: wear_of(db, name) for name in names}
            known = dict.fromkeys([*USUAL_COUNTERS, *(c for wear in wears.values() for c in wear)])
            if new.counter not in known:
                raise Invalid(f'there is no counter "{new.counter}"; there are {", ".join(known)}')
            if not wears:
                raise Invalid("the farm has no printer to give the task to")
            return [_insert(db, name, new, wear) for name, wear in wears.items()]

        names = new.printers or await self._names(None)
        await self._freshen(await self._names(names))
        return await self._db.transaction(insert)

    async def _change(self, request: OneTask, _call: Call) -> Task:
        def store(db: Connection) -> Task:
            task = _find(db, request)
            for column, value in asdict(request.change or TaskChange()).items():
                if value is not UNSET:
                    sql = f"UPDATE maintenance_tasks SET {column} = ? WHERE id = ?"
                    db.execute(sql, (value, task.id))
            return _find(db, request)

        return await self._db.transaction(store)

    async def _remove(self, request: OneTask, _call: Call) -> Empty:
        sql = "DELETE FROM maintenance_tasks WHERE id = ?"
        await self._db.transaction(lambda db: db.execute(sql, (_find(db, request).id,)).rowcount)
        return Empty()

    async def _done(self, request: OneTask, _call: Call) -> Task:
        def store(db: Connection) -> Task:
            task = _find(db, request)
            entry = _write(db, NewEntry(task.printer, task.name, request.note, request.user))
            db.execute(
                "UPDATE maintenance_tasks SET counted_from = ?, last_done = ? WHERE id = ?",
                (_reading(entry.wear, task.counter) or 0.0, entry.time, task.id),
            )
            return _find(db, request)

        await self._freshen([(await self._db.transaction(partial(_find, which=request))).printer])
        return await self._db.transaction(store)

    async def _add_entry(self, new: NewEntry, _call: Call) -> Entry:
        await self._freshen(await self._names([new.printer]))
        return await self._db.transaction(partial(_write, new=new))

    async def _log(self, request: ReadLog, _call: Call) -> list[Entry]:
        rows = await self._db.rows(
            """SELECT * FROM maintenance_log WHERE number < coalesce(:before, 1e99)
               AND (:printers = 'null' OR printer IN (SELECT value FROM json_each(:printers)))
               ORDER BY number DESC LIMIT :limit""",
            asdict(request) | {"printers": msgspec.json.encode(request.printers).decode()},
        )
        return [_entry(row) for row in rows]

    async def _names(self, scope: Scope) -> list[str]:
        rows = await self._db.rows("SELECT name FROM printers ORDER BY position")
        return [name for (name,) in rows if scope is None or name in scope]

    async def _freshen(self, names: Iterable[str]) -> list[str]:
        """Nodes report only now and then, so ask those that are there."""
        names = list(names)
        there = [name for name in names if self._printers[name].connected]
        await self._lifetimes._fetch(there)
        return names


def _reading(wear: Mapping[str, float], counter: str) -> float | None:
    return time.time() / 86400 if counter == "days" else wear.get(counter)


def _task(row: Row, wear: Mapping[str, float]) -> Task:
    now = _reading(wear, row["counter"])
    since = None if now is None else max(now - row["counted_from"], 0.0)
    return msgspec.convert(dict(row) | {"since": since, "due": (since or 0) >= row["every"]}, Task)


def _find(db: Connection, which: OneTask) -> Task:
    row = db.execute("SELECT * FROM maintenance_tasks WHERE id = ?", (which.id,)).fetchone()
    if row is None or not (which.printers is None or row["printer"] in which.printers):
        raise NotFound(f"there is no task {which.id}")
    return _task(row, wear_of(db, row["printer"]))


def _insert(db: Connection, printer: str, new: NewTask, wear: Mapping[str, float]) -> Task:
    name, others = new.name.strip(), tasks_of(db, printer, wear)
    if any(task.name.casefold() == name.casefold() for task in others):
        raise Conflict(f'{printer} has a task "{name}" already, so none was added')
    if len(others) >= MAX_TASKS:
        raise TooLarge(f"{printer} has {MAX_TASKS} tasks, which is the limit, so none was added")
    row = db.execute(
        "INSERT INTO maintenance_tasks VALUES (NULL, ?, ?, ?, ?, ?, NULL) RETURNING *",
        (printer, name, new.counter, new.every, _reading(wear, new.counter) or 0.0),
    ).fetchone()
    return _task(row, wear)


def _write(db: Connection, new: NewEntry) -> Entry:
    wear = msgspec.json.encode(wear_of(db, records.require(db, new.printer).name)).decode()
    row = db.execute(
        "INSERT INTO maintenance_log VALUES (NULL, ?, ?, ?, ?, ?, ?) RETURNING *",
        (new.printer, time.time(), new.name.strip(), new.note, new.user, wear),
    ).fetchone()
    db.execute("DELETE FROM maintenance_log WHERE number <= ?", (row["number"] - MAX_ENTRIES,))
    return _entry(row)


def _entry(row: Row) -> Entry:
    return msgspec.convert(dict(row) | {"wear": msgspec.json.decode(row["wear"])}, Entry)
