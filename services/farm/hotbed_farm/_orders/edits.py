"""Places, changes and cancels orders. Each function with a `db` runs inside a transaction."""

import time
from collections.abc import Iterable, Mapping
from sqlite3 import Connection, Row

import msgspec
from msgspec import UNSET
from msgspec.structs import asdict, replace

from hotbed_farm import records
from hotbed_farm.queue import _store, _tally
from hotbed_farm.queue._library import bind
from hotbed_proto._dates import read_moment
from hotbed_proto._orders import MAX_PARTS, NewOrder, NewPlate, OrderChange, PartChange
from hotbed_proto.errors import Conflict, Invalid, NotFound, TooLarge
from hotbed_proto.farm_queue import Needs, NewJob
from hotbed_proto.files import Whereabouts

FileKey = tuple[str | None, str, int | None]
Files = Mapping[FileKey, Whereabouts]

_OF_ORDER = "part IN (SELECT id FROM order_parts WHERE order_id = ?)"


def file_of(plate: NewPlate) -> FileKey:
    return plate.printer, plate.path, plate.plate


def as_change(new: NewOrder) -> OrderChange:
    parts = [
        PartChange(part.name, part.count, part.plates, part.material, part.colour or part.color)
        for part in new.parts
    ]
    return OrderChange(new.name, new.due, new.priority, parts)


def plates_of(change: OrderChange) -> Iterable[NewPlate]:
    return (plate for part in change.parts if part.plates is not UNSET for plate in part.plates)


def require(db: Connection, order: str) -> Row:
    row: Row | None = db.execute("SELECT * FROM orders WHERE id = ?", (order,)).fetchone()
    if row is None:
        raise NotFound(f'there is no order "{order[:80]}"')
    return row


def with_key(db: Connection, key: str | None) -> str | None:
    row = db.execute("SELECT id FROM orders WHERE key = ?", (key,)).fetchone()
    return row[0] if row else None


def place(db: Connection, new: NewOrder, user: str | None, files: Files) -> str:
    if order := with_key(db, new.key):
        return order
    order = _tally.new_id()
    db.execute(
        "INSERT INTO orders (id, key, name, priority, user, added) VALUES (?, ?, '', 0, ?, ?)",
        (order, new.key, user, time.time()),
    )
    change(db, order, as_change(new), files)
    return order


def change(db: Connection, order: str, wish: OrderChange, files: Files) -> None:
    if require(db, order)["state"] == "cancelled":
        raise Conflict("the order has been cancelled, so it cannot be changed")
    if wish.name is not UNSET:
        db.execute("UPDATE orders SET name = ? WHERE id = ?", (_named(wish.name), order))
    shared: dict[str, float | None] = {}  # with its jobs
    if wish.priority is not UNSET:
        shared["priority"] = wish.priority
    if wish.due is not UNSET:
        shared["due"] = None if wish.due is None else read_moment(wish.due, "due", is_end=True)
    for column, value in shared.items():
        db.execute(f"UPDATE orders SET {column} = ? WHERE id = ?", (value, order))
        db.execute(f"UPDATE jobs SET {column} = ? WHERE {_OF_ORDER}", (value, order))
    names = [_named(part.name) for part in wish.parts]
    for name, part in zip(names, wish.parts, strict=True):
        if names.count(name) > 1:
            raise Invalid(f'two parts are named "{name}"; give each its own name')
        _change_part(db, require(db, order), replace(part, name=name), files)
    _balance(db, order)


def cancel(db: Connection, order: str) -> list[Row]:
    """Returns the copies that were starting, and whose starts must be withdrawn."""
    if (state := require(db, order)["state"]) == "finished":
        raise Conflict("the order is finished, so there is nothing to cancel")
    if state == "cancelled":
        return []
    db.execute(
        "UPDATE orders SET state = 'cancelled', ended = ? WHERE id = ?", (time.time(), order)
    )
    starting = db.execute(
        f"""DELETE FROM copies WHERE state = 'starting'
            AND job IN (SELECT id FROM jobs WHERE {_OF_ORDER}) RETURNING id, printer""",
        (order,),
    ).fetchall()
    sql = "UPDATE order_prints SET state = 'withdrawn' WHERE id = ?"
    db.executemany(sql, [(copy["id"],) for copy in starting])
    _balance(db, order)
    return starting


def count(db: Connection, order: str, which: str, good: int) -> None:
    require(db, order)
    sql = f"""SELECT * FROM order_prints WHERE {_OF_ORDER} AND state != 'withdrawn'
              AND ? IN (id, CAST(print AS TEXT))"""
    if (row := db.execute(sql, (order, which)).fetchone()) is None:
        raise NotFound(f'the order has no print "{which[:80]}"')
    if row["state"] in ("starting", "printing") and not row["is_cleared"]:
        raise Conflict(f"{row['printer']} is still printing that plate")
    _tally.count(db, row, good)


def _named(text: str) -> str:
    if not text.strip():
        raise Invalid("a name cannot be blank")
    return text.strip()


def _balance(db: Connection, order: str) -> None:
    parts = db.execute("SELECT id FROM order_parts WHERE order_id = ?", (order,)).fetchall()
    if len(parts) > MAX_PARTS:
        raise TooLarge(f"an order may have {MAX_PARTS} parts")
    for (part,) in parts:
        waiting = _store.count_waiting(db)
        _tally.balance(db, part)
        if _store.count_waiting(db) > waiting:  # scrap may have overfilled the queue
            _store.check_room(db)


def _change_part(db: Connection, order: Row, wish: PartChange, files: Files) -> None:
    key = (order["id"], wish.name)
    find = "SELECT * FROM order_parts WHERE order_id = ? AND name = ?"
    if not db.execute(find, key).fetchone():
        if wish.count is UNSET or wish.plates is UNSET:
            raise Invalid(f'the order has no part "{wish.name}"; a new one needs count and plates')
        db.execute("INSERT INTO order_parts (order_id, name, count) VALUES (?, ?, 0)", key)
    given = asdict(wish) | {"colour": wish.color if wish.colour is UNSET else wish.colour}
    for column in ("count", "material", "colour"):
        if (value := given[column]) is not UNSET:
            sql = f"UPDATE order_parts SET {column} = ? WHERE order_id = ? AND name = ?"
            db.execute(sql, ((value.strip() or None) if isinstance(value, str) else value, *key))
    part = db.execute(find, key).fetchone()
    if wish.plates is not UNSET:
        db.execute("UPDATE jobs SET parts = 0 WHERE part = ?", (part["id"],))
        for plate in wish.plates:
            _add_plate(db, order, part["id"], plate, files[file_of(plate)])
    sql = "SELECT id, needs, parts FROM jobs WHERE part = ? AND parts > 0"
    for job, stored, parts in db.execute(sql, (part["id"],)).fetchall():
        if part["count"] - part["good"] > parts * _store.MAX_WAITING_COPIES:
            raise TooLarge(
                f'"{wish.name}" could take more than the {_store.MAX_WAITING_COPIES} prints that '
                "the queue holds"
            )
        needs = msgspec.json.decode(stored, type=Needs)
        needs = replace(needs, material=part["material"], colour=part["colour"])
        db.execute("UPDATE jobs SET needs = ? WHERE id = ?", (_store.stored(needs), job))


def _add_plate(db: Connection, order: Row, part: int, plate: NewPlate, file: Whereabouts) -> None:
    if plate.printer:
        records.require(db, plate.printer)
    needs = Needs(plate.printer, plate.tags, nozzle=plate.nozzle)
    new = NewJob(
        plate.path, 1, order["priority"], needs, force=plate.force, pin=True, plate=plate.plate
    )
    job = _store.add(db, new, order["user"], None)
    bind(db, job, file)
    sql = "UPDATE jobs SET part = ?, parts = ?, due = ? WHERE id = ?"
    db.execute(sql, (part, plate.parts, order["due"], job))
