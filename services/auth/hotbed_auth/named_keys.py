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


class NamedKeys:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def all(self) -> list[Key]:
        return [_key(row) for row in await self._database.rows("SELECT * FROM keys ORDER BY rowid")]

    async def create(self, new: NewKey) -> CreatedKey:
        name, printers = checked_name(new.name, "A key's name"), store_scope(new.printers)
        id, secret, owner = secrets.token_hex(6), keys.random_key(), new.user and normal(new.user)

        def insert(db: sqlite3.Connection) -> Key:
            [count] = db.execute("SELECT count(*) FROM keys WHERE user IS ?", [owner]).fetchone()
            if count >= MAX_KEYS_PER_OWNER:
                raise Conflict(f"One owner may have {MAX_KEYS_PER_OWNER} keys; revoke some")
            values = (id, keys.fingerprint(secret), name, new.role, printers, owner, time.time())
            sql = "INSERT INTO keys VALUES (?, ?, ?, ?, ?, ?, ?, NULL) RETURNING *"
            return _key(db.execute(sql, values).fetchall()[0])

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
        row = await self._database.row("DELETE FROM keys WHERE id = ? RETURNING *", [id])
        if row is None:
            raise NotFound("There is no key with this id")
        return _key(row)

    async def identify(self, fingerprint: str) -> Identity | None:
        """The key's current rights, which never exceed its owner's."""
        row = await self._database.row(
            "SELECT keys.*, users.role AS owner_role, users.printers AS owner_printers,"
            " users.created AS owner_created"
            " FROM keys LEFT JOIN users ON users.name = user WHERE fingerprint = ?",
            [fingerprint],
        )
        if row is None:
            return None
        return Identity(
            lesser_role(row["role"], row["owner_role"] or "admin"),
            row["user"],
            KEY_SESSION + fingerprint,
            row["owner_created"] or 0.0,
            common_scope(load_scope(row["printers"]), load_scope(row["owner_printers"])),
            row["name"],
        )

    async def note_use(self, fingerprint: str) -> None:
        now = time.time()
        await self._database.execute(
            "UPDATE keys SET last_used = ? WHERE fingerprint = ? AND coalesce(last_used, 0) < ?",
            (now, fingerprint, now - NOTE_USE_EVERY_S),
        )


def _key(row: sqlite3.Row) -> Key:
    printers = load_scope(row["printers"])
    return Key(
        row["id"], row["name"], row["role"], printers, row["user"], row["created"], row["last_used"]
    )
