"""The stored audit trail. Nobody can delete an entry; only the oldest ones are pruned."""

import sqlite3

import msgspec

from hotbed_proto.audit import RECORD, SEARCH, Entries, Entry, Search
from hotbed_proto.contract import Empty
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database

# The limit applies to each kind of action (its first word), so that a flood of G-code can't push
# out a config change.
MAX_PER_FAMILY = 100_000
PRUNE_EVERY = 1000

_COLUMNS = [name for name in Entry.__struct_fields__ if name != "number"]
_TEXT = """lower(printf('%s %s %s %s %s %s %s',
                        user, audit.key, address, action, printer, detail, outcome))"""
_INSERT = (
    f"INSERT OR IGNORE INTO audit ({', '.join(_COLUMNS)}, family)"
    f" VALUES ({', '.join(f':{name}' for name in _COLUMNS)}, :family)"
)


class Trail:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._until_pruning = 0

    async def serve(self, bus: Bus) -> None:
        async def record(batch: Entries, _: Call) -> Empty:
            await self.add(batch.entries)
            return Empty()

        await bus.serve(RECORD, record)
        await bus.serve(SEARCH, lambda search, _: self.search(search))

    async def add(self, entries: list[Entry]) -> None:
        rows = [
            msgspec.structs.asdict(entry) | {"family": entry.action.partition(".")[0]}
            for entry in entries
        ]
        await self._database.transaction(lambda db: db.executemany(_INSERT, rows))
        self._until_pruning -= len(entries)
        if self._until_pruning <= 0:
            self._until_pruning = PRUNE_EVERY
            await self._database.transaction(_prune)

    async def search(self, search: Search) -> Entries:
        rows = await self._database.rows(
            "SELECT * FROM audit WHERE number < coalesce(:before, 1 << 62)"
            " AND (:user IS NULL OR user = :user OR key = :user)"
            " AND (:action IS NULL OR instr(action || '.', :action || '.') = 1)"
            " AND (:printers IS NULL OR printer IN (SELECT value FROM json_each(:printers)))"
            " AND NOT EXISTS (SELECT 1 FROM json_each(:words)"
            f"                WHERE NOT instr({_TEXT}, lower(value)))"
            " ORDER BY number DESC LIMIT :limit",
            msgspec.structs.asdict(search)
            | {
                "printers": _as_json(search.printers),
                "words": _as_json(tuple(search.words.split())),
            },
        )
        return Entries([msgspec.convert(dict(row), Entry) for row in rows])


def _as_json(printers: tuple[str, ...] | None) -> str | None:
    return None if printers is None else msgspec.json.encode(printers).decode()


def _prune(db: sqlite3.Connection) -> None:
    crowded = "SELECT family FROM audit GROUP BY family HAVING count(*) > ?"
    for [family] in db.execute(crowded, [MAX_PER_FAMILY]).fetchall():
        db.execute(
            "DELETE FROM audit WHERE number IN (SELECT number FROM audit WHERE family = ?"
            " ORDER BY number DESC LIMIT -1 OFFSET ?)",
            (family, MAX_PER_FAMILY),
        )
