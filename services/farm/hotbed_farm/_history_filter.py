"""Which prints a filter selects. The list, its CSV and its sums all ask here, and so agree."""

from sqlite3 import Connection
from typing import Any

from msgspec.structs import asdict

from hotbed_proto.history import HistoryFilter

MAX_WORDS = 10

_LINES = "EXISTS (SELECT 1 FROM bill_lines AS own WHERE own.number = prints.number AND {})"
_ORDERS = """prints.number IN (
    SELECT print FROM order_prints JOIN order_parts ON order_parts.id = part
    JOIN orders ON orders.id = order_id WHERE {})"""
CONDITIONS = {
    "file": "prints.path = :file",
    "user": "prints.user = :user",
    "outcome": "outcome IS nullif(:outcome, 'in_progress')",
    "since": "start_time >= :since",
    "before": "start_time < :before",
    "material": _LINES.format("own.material_key = :material"),
    "spool": _LINES.format(
        """(:spool IN (own.spool, CAST(own.spool_id AS TEXT))
            OR own.spool = '#' || own.spool_id || ' ' || :spool)"""
    ),
    "order": _ORDERS.format(":order IN (orders.id, orders.name)"),
}
_OWN_TEXT = """prints.path || ' ' || prints.printer || ' ' || coalesce(prints.user, '')
               || ' ' || coalesce(message, '')"""


def teach_folding(db: Connection) -> None:
    """SQLite's own functions ignore case only in ASCII."""
    db.create_function("fold", 1, lambda text: text.strip().casefold(), deterministic=True)


def conditions_of(wanted: HistoryFilter) -> tuple[list[str], dict[str, Any]]:
    """The conditions on `prints`, and their values. They need `teach_folding`."""
    values = {name: value for name, value in asdict(wanted).items() if value is not None}
    words = values.pop("search", "").casefold().split(None, MAX_WORDS - 1)
    conditions = [CONDITIONS[name] for name in values]
    if wanted.material is not None:
        values["material"] = wanted.material.strip().casefold()
    for number, word in enumerate(words):
        values[f"word{number}"], has = word, f"instr(fold({{}}), :word{number})".format
        places = (
            has(_OWN_TEXT),
            _LINES.format(has("own.material || ' ' || own.spool")),
            _ORDERS.format(has("orders.name || ' ' || order_parts.name")),
        )
        conditions.append(f"({' OR '.join(places)})")
    return conditions, values
