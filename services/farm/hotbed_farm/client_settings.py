"""What web clients keep between visits: nested JSON, in namespaces, for each printer."""

from sqlite3 import Connection
from typing import Any

import msgspec

from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Invalid, NotFound, TooLarge
from hotbed_proto.farm import OfPrinter, Setting
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database

MAX_NAME_LENGTH = 255
MAX_DEPTH = 64  # of a key and its value together
MAX_BYTES_PER_PRINTER = 32 * 2**20

_ROW = "printer = ? AND namespace = ? AND key = ?"


class ClientSettings:
    def __init__(self, db: Database) -> None:
        self._db = db

    async def namespaces(self, request: OfPrinter, _call: Call) -> list[str]:
        sql = "SELECT DISTINCT namespace FROM client_settings WHERE printer = ?"
        return [row["namespace"] for row in await self._db.rows(sql, (request.printer,))]

    async def get(self, setting: Setting, _call: Call) -> Setting:
        value = await self._db.transaction(lambda db: _descend(_load(db, setting), setting))
        return msgspec.structs.replace(setting, value=value)

    async def set(self, setting: Setting, _call: Call) -> Empty:
        _check_writable(setting)
        if len(setting.key) + _depth(setting.value) > MAX_DEPTH:
            raise Invalid(f"a setting may be nested {MAX_DEPTH} deep")

        def write(db: Connection) -> None:
            parent = top = _load(db, setting)
            for name in setting.key[:-1]:
                parent = parent.setdefault(name, {})
                if not isinstance(parent, dict):
                    raise Conflict(f'"{name}" holds a value, so no key can be put inside it')
            parent[setting.key[-1]] = setting.value
            _save(db, setting, top)
            sql = "SELECT sum(size) FROM client_settings WHERE printer = ?"
            if db.execute(sql, (_shelf(setting),)).fetchone()[0] > MAX_BYTES_PER_PRINTER:
                raise TooLarge(f"a printer's settings may take {MAX_BYTES_PER_PRINTER} bytes")

        await self._db.transaction(write)
        return Empty()

    async def delete(self, setting: Setting, _call: Call) -> Setting:
        _check_writable(setting)

        def take_out(db: Connection) -> Any:
            top = _load(db, setting)
            value = _descend(top, setting)
            parent = _descend(top, msgspec.structs.replace(setting, key=setting.key[:-1]))
            del parent[setting.key[-1]]
            _save(db, setting, top)
            return value

        return msgspec.structs.replace(setting, value=await self._db.transaction(take_out))


def _check_writable(setting: Setting) -> None:
    if not setting.key:
        raise Invalid("a key is needed: a whole namespace can only be read")
    if not all(0 < len(name) <= MAX_NAME_LENGTH for name in (setting.namespace, *setting.key)):
        raise Invalid(f"a namespace, and each part of a key, has 1 to {MAX_NAME_LENGTH} characters")


def _depth(value: Any) -> int:
    level, depth = [value], 0
    while level := [part for part in level if isinstance(part, dict | list)]:
        level = [x for part in level for x in (part.values() if isinstance(part, dict) else part)]
        depth += 1
    return depth


def _load(db: Connection, setting: Setting) -> dict[str, Any]:
    """As much of the namespace as the key needs."""
    where = _ROW if setting.key else "printer = ? AND namespace = ?"
    sql = f"SELECT key, value FROM client_settings WHERE {where}"
    return {
        key: msgspec.json.decode(value)
        for shelf in dict.fromkeys([setting.printer, _shelf(setting)])
        for key, value in db.execute(sql, (shelf, setting.namespace, *setting.key[:1]))
    }


def _shelf(setting: Setting) -> str:
    """The `printer` column's value.

    A viewer's own settings use a slash, which no printer's name has.
    """
    return f"{setting.printer}/{setting.owner}" if setting.owner else setting.printer


def _descend(top: dict[str, Any], setting: Setting) -> Any:
    if not top and not setting.key:
        raise NotFound(f'there is no namespace "{setting.namespace}"')
    value: Any = top
    for name in setting.key:
        if not isinstance(value, dict) or name not in value:
            raise NotFound(f'"{setting.namespace}" has no key "{".".join(setting.key)}"')
        value = value[name]
    return value


def _save(db: Connection, setting: Setting, top: dict[str, Any]) -> None:
    row = (_shelf(setting), setting.namespace, setting.key[0])
    if setting.key[0] not in top:
        db.execute(f"DELETE FROM client_settings WHERE {_ROW}", row)
        return
    value = msgspec.json.encode(top[setting.key[0]])
    size = len(value) + sum(map(len, row))
    sql = "INSERT OR REPLACE INTO client_settings VALUES (?, ?, ?, ?, ?)"
    db.execute(sql, (*row, size, value.decode()))
