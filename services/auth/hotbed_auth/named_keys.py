"""Keys with a name and a role of their own, which can be revoked one by one."""

import asyncio
import secrets
import sqlite3
import time
from pathlib import Path

from hotbed_auth import keys
from hotbed_auth.rights import (
    checked_name,
    common_scope,
    lesser_role,
    load_scope,
    normal,
    store_scope,
)
from hotbed_proto.auth import KEY_SESSION, CreatedKey, Identity, Key, NewKey
from hotbed_proto.errors import Conflict, NotFound
from hotbed_proto.kit.database import Database

MAX_KEYS_PER_OWNER = 1000
NOTE_USE_EVERY_S = 3600.0  # recording a use costs a write to a memory card

_WITH_OWNERS = """SELECT keys.*, users.role AS owner_role, users.printers AS owner_printers,
                         users.created AS owner_created
                  FROM keys LEFT JOIN users ON users.name = user"""


class NamedKeys:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def all(self) -> list[Key]:
        return [
            _key(row) for row in await self._database.rows(f"{_WITH_OWNERS} ORDER BY keys.rowid")
        ]

    async def create(self, new: NewKey) -> CreatedKey:
        name, printers = checked_name(new.name, "A key's name"), store_scope(new.printers)
        id, secret, owner = secrets.token_hex(6), keys.random_key(), new.user and normal(new.user)

        def insert(db: sqlite3.Connection) -> Key:
            [count] = db.execute("SELECT count(*) FROM keys WHERE user IS ?", [owner]).fetchone()
            if count >= MAX_KEYS_PER_OWNER:
                raise Conflict(f"One owner may have {MAX_KEYS_PER_OWNER} keys; revoke some")
            values = (id, keys.fingerprint(secret), name, new.role, printers, owner, time.time())
            db.execute("INSERT INTO keys VALUES (?, ?, ?, ?, ?, ?, ?, NULL)", values)
            return _key(db.execute(f"{_WITH_OWNERS} WHERE id = ?", [id]).fetchone())

        try:
            return CreatedKey(await self._database.transaction(insert), secret)
        except sqlite3.IntegrityError:
            raise NotFound(f"There is no user {str(owner)[:80]}") from None

    async def keep_in_file(self, file: Path, new: NewKey) -> None:
        """Create a new key, unless the file already holds one that works."""
        try:
            secret = (await asyncio.to_thread(file.read_text)).strip()
        except FileNotFoundError:
            secret = ""
        if not await self.identify(keys.fingerprint(secret)):
            keys.write_private(file, (await self.create(new)).secret, replace=True)

    async def revoke(self, id: str) -> Key:
        row = await self._database.row(f"{_WITH_OWNERS} WHERE id = ?", [id])
        if row is None or not await self._database.execute("DELETE FROM keys WHERE id = ?", [id]):
            raise NotFound("There is no key with this id")
        return _key(row)

    async def identify(self, fingerprint: str) -> Identity | None:
        row = await self._database.row(f"{_WITH_OWNERS} WHERE fingerprint = ?", [fingerprint])
        if row is None:
            return None
        key, session = _key(row), KEY_SESSION + fingerprint
        created = row["owner_created"] or 0.0
        return Identity(key.role, key.user, session, created, key.printers, key.name)

    async def note_use(self, fingerprint: str) -> None:
        now = time.time()
        await self._database.execute(
            "UPDATE keys SET last_used = ? WHERE fingerprint = ? AND coalesce(last_used, 0) < ?",
            (now, fingerprint, now - NOTE_USE_EVERY_S),
        )


def _key(row: sqlite3.Row) -> Key:
    """With the rights that it has now, which never exceed its owner's."""
    given = row["role"], load_scope(row["printers"])
    role = lesser_role(given[0], row["owner_role"] or "admin")
    printers = common_scope(given[1], load_scope(row["owner_printers"]))
    is_limited = role != given[0] or given[1] not in (None, printers)
    facts = row["user"], row["created"], row["last_used"]
    return Key(row["id"], row["name"], role, printers, *facts, is_limited)
