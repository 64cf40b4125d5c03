"""Answers for the alerts on the bus. An address holds a secret, so it never leaves the farm."""

import secrets
from functools import partial
from sqlite3 import Connection, Row
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import asdict

from hotbed_farm import records
from hotbed_farm._alerts.courier import MAX_ADDRESSES, Courier
from hotbed_proto import _alerts
from hotbed_proto._alerts import Address, AddressChange, Alert, ListAlerts, NewAddress, OneAddress
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, NotFound, TooLarge
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.guards import serve_to_services

_LISTED = """SELECT *, (SELECT count(*) FROM alert_deliveries WHERE address = id AND is_pending)
             AS pending FROM alert_addresses"""


class AlertAddresses:
    def __init__(self, db: Database, courier: Courier) -> None:
        self._db = db
        self._courier = courier

    async def serve(self, bus: Bus) -> None:
        serve = partial(serve_to_services, bus)
        await serve(_alerts.ALERTS, self._recent)
        await serve(_alerts.ADDRESSES, self._list)
        await serve(_alerts.ADD_ADDRESS, self._add)
        await serve(_alerts.CHANGE_ADDRESS, self._change)
        await serve(_alerts.REMOVE_ADDRESS, self._remove)
        await serve(_alerts.TEST_ADDRESS, self._test)

    async def _recent(self, request: ListAlerts, _call: Call) -> list[Alert]:
        rows = await self._db.rows(
            """SELECT * FROM alerts AS this
               WHERE number = (SELECT min(number) FROM alerts WHERE cause = this.cause)
               AND (:printers = 'null' OR printer IN (SELECT value FROM json_each(:printers)))
               ORDER BY number DESC LIMIT :limit""",
            _stored(asdict(request)),
        )
        return [msgspec.convert(dict(row), Alert) for row in rows]

    async def _list(self, _request: Empty, _call: Call) -> list[Address]:
        return [_shown(row) for row in await self._db.rows(f"{_LISTED} ORDER BY rowid")]

    async def _add(self, new: NewAddress, _call: Call) -> Address:
        values = _stored(asdict(new)) | {"id": secrets.token_hex(6), "url": new.url.strip()}

        def insert(db: Connection) -> Row:
            others = db.execute("SELECT url FROM alert_addresses").fetchall()
            if any(other["url"] == values["url"] for other in others):
                raise Conflict("alerts go to this address already")
            if len(others) >= MAX_ADDRESSES:
                raise TooLarge(f"a farm may have {MAX_ADDRESSES} addresses for alerts")
            for printer in new.printers or ():
                records.require(db, printer)
            db.execute(
                """INSERT INTO alert_addresses (id, url, name, events, printers, picture)
                   VALUES (:id, :url, :name, :events, :printers, :picture)""",
                values,
            )
            return _find(db, values["id"])

        await self._courier.check(values["url"])
        return _shown(await self._db.transaction(insert))

    async def _change(self, request: OneAddress, _call: Call) -> Address:
        change = request.change or AddressChange()
        given = {name: value for name, value in asdict(change).items() if value is not UNSET}

        def store(db: Connection) -> Row:
            for printer in given.get("printers") or ():
                records.require(db, printer)
            for column, value in _stored(given).items():
                sql = f"UPDATE alert_addresses SET {column} = ? WHERE id = ?"
                db.execute(sql, (value, request.id))
            return _find(db, request.id)

        return _shown(await self._db.transaction(store))

    async def _remove(self, which: OneAddress, _call: Call) -> Empty:
        sql = "DELETE FROM alert_addresses WHERE id = ?"
        await self._db.transaction(
            lambda db: db.execute(sql, (_find(db, which.id)["id"],)).rowcount
        )
        return Empty()

    async def _test(self, which: OneAddress, _call: Call) -> Address:
        """It has the picture of one of the address's printers, so that this is tried too."""
        find = partial(_find, address=which.id)
        address = await self._db.transaction(find)
        wanted = _shown(address).printers
        sql = "SELECT name FROM printers JOIN webcams ON printer = name ORDER BY position"
        pictured = [name for (name,) in await self._db.rows(sql) if not wanted or name in wanted]
        await self._courier.test(address, next(iter(pictured), None))
        return _shown(await self._db.transaction(find))


def _stored(fields: dict[str, Any]) -> dict[str, Any]:
    lists = fields.keys() & {"events", "printers"}
    return fields | {name: msgspec.json.encode(fields[name]).decode() for name in lists}


def _find(db: Connection, address: str) -> Row:
    row: Row | None = db.execute(f"{_LISTED} WHERE id = ?", (address,)).fetchone()
    if row is None:
        raise NotFound("there is no such address for alerts")
    return row


def _shown(row: Row) -> Address:
    fields = dict(row) | {name: msgspec.json.decode(row[name]) for name in ("events", "printers")}
    service = row["url"].partition("://")[0][:20].lower()
    return msgspec.convert(fields | {"service": service, "picture": bool(row["picture"])}, Address)
