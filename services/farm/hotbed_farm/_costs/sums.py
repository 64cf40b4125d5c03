"""Adds up the prints that match a filter. Each function with a `db` runs inside a transaction."""

from sqlite3 import Connection, Row
from typing import Any

import msgspec
from msgspec.structs import asdict

from hotbed_farm._costs.bills import MILLIGRAMS, MONEY
from hotbed_farm._history_filter import conditions_of, teach_folding
from hotbed_proto._costs import Grouping, Selection, Sum
from hotbed_proto.history import Counter, ListCounters

_DAY = "coalesce(date(start_time, 'unixepoch', 'localtime'), '')"
# What tells one group from another, its name, and its id.
_GROUPS: dict[Grouping | None, tuple[str, str, str]] = {
    None: ("''", "''", "NULL"),
    "printer": ("prints.printer", "prints.printer", "NULL"),
    "file": ("prints.path", "prints.path", "NULL"),
    "user": ("coalesce(prints.user, '')", "coalesce(prints.user, '')", "NULL"),
    "outcome": ("outcome", "coalesce(outcome, 'in_progress')", "NULL"),
    "day": (_DAY, _DAY, "NULL"),
    "material": ("coalesce(material_key, '')", "coalesce(material, '')", "NULL"),
    "spool": ("coalesce(spool_id, spool, '')", "coalesce(spool, '')", "CAST(spool_id AS TEXT)"),
    "order": ("orders.id", "coalesce(orders.name, '')", "orders.id"),
}
_WITH_ORDERS = """LEFT JOIN order_prints ON print = number
    LEFT JOIN order_parts ON order_parts.id = part LEFT JOIN orders ON orders.id = order_id"""
_COSTS = ("filament_cost", "energy_cost", "machine_cost")
_AMOUNTS = ", ".join(f"sum({name}) AS {name}" for name in ("milligrams", *_COSTS))


def where(db: Connection, selection: Selection) -> tuple[str, dict[str, Any]]:
    teach_folding(db)
    conditions, values = conditions_of(selection.filter)
    if selection.printers is not None:
        conditions.append("prints.printer IN (SELECT value FROM json_each(:printers))")
        values["printers"] = msgspec.json.encode(selection.printers).decode()
    return " AND ".join(conditions) or "TRUE", values


def add_up(
    db: Connection, selection: Selection, by: Grouping | None, only_ended: bool = False
) -> list[Sum]:
    """The most recently printed group comes first."""
    condition, values = where(db, selection)
    key, name, group_id = _GROUPS[by]

    def count(which: str) -> str:
        return f"count(DISTINCT number) FILTER (WHERE {which})"

    rows = db.execute(
        f"""SELECT min({name}) AS name, {group_id} AS id, count(DISTINCT number) AS prints,
                   {count("outcome = 'completed'")} AS completed,
                   {count("outcome = 'cancelled'")} AS cancelled,
                   {count("outcome NOT IN ('completed', 'cancelled')")} AS failed,
                   {count("outcome IS NULL")} AS in_progress,
                   total(share * total_duration) AS total_time,
                   total(share * print_duration) AS print_time,
                   total(share * filament_used) AS filament_used,
                   max(start_time) AS last_start,
                   max(printf('%020.3f %d', start_time, number)) AS last,
                   {_AMOUNTS}
            FROM prints LEFT JOIN bill_lines USING (number) {_WITH_ORDERS if by == "order" else ""}
            WHERE {condition} {"AND outcome NOT NULL" if only_ended else ""}
            GROUP BY {key} ORDER BY last DESC, name""",
        values,
    )
    return [_sum(db, row) for row in rows.fetchall()]


def with_costs(db: Connection, counters: list[Counter], asked: ListCounters) -> list[Sum]:
    """Lifetime counters, with the weight and cost of those of their prints that are still kept."""
    sql = f"""SELECT {_AMOUNTS} FROM cost_counters WHERE dimension = :by AND name = :name
              AND (:printers = 'null' OR printer IN (SELECT value FROM json_each(:printers)))"""
    values = {"by": asked.by, "printers": msgspec.json.encode(asked.printers).decode()}

    def amounts(name: str) -> dict[str, Any]:
        key = name.strip().casefold() if asked.by == "material" else name
        return _in_units(dict(db.execute(sql, values | {"name": key}).fetchone()))

    return [Sum(**asdict(counter), **amounts(counter.name)) for counter in counters]


def _sum(db: Connection, row: Row) -> Sum:
    fields = dict(row)
    sql = "SELECT outcome, print_duration FROM prints WHERE number = ?"
    last = db.execute(sql, (int(fields.pop("last").split()[1]),)).fetchone()
    return Sum(**_in_units(fields), last_outcome=last[0], last_print_time=last[1])


def _in_units(fields: dict[str, Any]) -> dict[str, Any]:
    """Turns the stored integers into grams and money."""
    costs = {name: fields.pop(name) or 0 for name in _COSTS}
    costs["cost"] = sum(costs.values())
    fields["grams"] = (fields.pop("milligrams") or 0) / MILLIGRAMS
    return fields | {name: amount / MONEY for name, amount in costs.items()}
