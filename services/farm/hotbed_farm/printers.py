"""The farm's printers. Their order changes only on request."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection
from tempfile import NamedTemporaryFile

from hotbed_farm.queue import _store
from hotbed_proto import farm
from hotbed_proto.contract import Empty, check_name
from hotbed_proto.enrolment import REVOKE_NODE
from hotbed_proto.errors import NoSpace, NotFound
from hotbed_proto.farm import FarmPrinter, OfPrinter, Printers
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database


class Roster:
    def __init__(
        self, bus: Bus, db: Database, nodes_have_keys: bool = False, spare: Path | None = None
    ) -> None:
        """`spare` gets a copy of the names.

        It keeps printers reachable if the database is damaged.
        """
        self.listeners: list[Callable[[], Awaitable[None]]] = []
        self._nodes_have_keys = nodes_have_keys
        self._bus = bus
        self._db = db
        self._spare = spare

    async def enrol(self, names: list[str]) -> Printers:
        def append(db: Connection) -> None:
            for name in names:
                _append(db, name)

        await self._db.transaction(append)
        return await self._announce()

    async def _announce(self) -> Printers:
        printers = await self._read()
        if self._spare:
            names = "".join(f"{each.name}\n" for each in printers.printers)
            with suppress(OSError):
                await asyncio.to_thread(_keep, self._spare, names)
        for listener in self.listeners:
            await listener()
        await self._bus.publish(farm.PRINTERS_CHANGED, printers)
        return printers

    async def listing(self, _request: Empty, _call: Call) -> Printers:
        return await self._listing()

    async def _listing(self) -> Printers:
        try:
            return await self._read()
        except NoSpace:
            with suppress(OSError, ValueError):
                if self._spare and (names := self._spare.read_text().split()):
                    return Printers([FarmPrinter(name) for name in names])
            raise

    async def identity(self, _request: Empty, _call: Call) -> farm.Identity:
        return farm.Identity((await self._db.rows("SELECT id FROM farm"))[0]["id"])

    async def add(self, request: OfPrinter, _call: Call) -> Printers:
        await self._db.transaction(lambda db: _append(db, request.printer, is_enrolled=True))
        return await self._announce()

    async def make_first(self, request: OfPrinter, _call: Call) -> Printers:
        sql = """UPDATE printers SET position = (SELECT min(position) - 1 FROM printers)
                 WHERE name = ?"""
        if not await self._db.execute(sql, (request.printer,)):
            raise _unknown(request.printer)
        return await self._announce()

    async def remove(self, request: OfPrinter, _call: Call) -> Printers:
        if self._nodes_have_keys and FarmPrinter(request.printer) in (await self._read()).printers:
            await self._bus.call(REVOKE_NODE, request)  # first: if it fails, the printer stays
        return await self._forget(request.printer)

    async def _forget(self, printer: str) -> Printers:
        def forget(db: Connection) -> None:
            if not db.execute("DELETE FROM printers WHERE name = ?", (printer,)).rowcount:
                raise _unknown(printer)
            _store.forget_printer(db, printer)
            db.execute("DELETE FROM records WHERE printer = ?", (printer,))
            db.execute("DELETE FROM rates WHERE printer = ?", (printer,))
            db.execute("DELETE FROM feeds WHERE printer = ?", (printer,))
            db.execute("DELETE FROM active_spools WHERE printer = ?", (printer,))

        await self._db.transaction(forget)
        return await self._announce()

    async def _read(self) -> Printers:
        rows = await self._db.rows("SELECT name FROM printers ORDER BY position")
        return Printers([FarmPrinter(row["name"]) for row in rows])


def _append(db: Connection, name: str, is_enrolled: bool = False) -> None:
    db.execute(
        """INSERT INTO printers (name, position, enrolled)
           SELECT :name, coalesce(max(position), 0) + 1, :enrolled
           FROM printers WHERE TRUE
           ON CONFLICT DO UPDATE SET enrolled = TRUE WHERE :enrolled""",
        {"name": check_name(name), "enrolled": is_enrolled},
    )


def _keep(file: Path, text: str) -> None:
    if not file.exists() or file.read_bytes() != text.encode():
        with NamedTemporaryFile("w", dir=file.parent, delete=False) as draft:
            draft.write(text)
            draft.flush()
            os.fsync(draft.fileno())
        os.replace(draft.name, file)


def _unknown(printer: str) -> NotFound:
    return NotFound(f'there is no printer "{printer[:80]}"')
