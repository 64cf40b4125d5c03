"""Users and their passwords."""

import asyncio
import sqlite3
import time
import unicodedata

import argon2

from hotbed_proto.auth import NewUser, User
from hotbed_proto.database import Database
from hotbed_proto.errors import Conflict, Invalid, NotFound

MAX_NAME_LENGTH = 64
MIN_PASSWORD_LENGTH = 8
MAX_PASSWORD_LENGTH = 1024


class Users:
    def __init__(self, database: Database) -> None:
        self._database = database
        # OWASP's least for argon2id, one hash at a time: the server may be a board with 512 MB.
        self._hasher = argon2.PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
        self._hashing = asyncio.Lock()

    async def all(self) -> list[User]:
        rows = await self._database.rows("SELECT name, role, created FROM users ORDER BY name")
        return [User(*row) for row in rows]

    async def create(self, new: NewUser) -> str:
        """Returns the name as it is stored."""
        name = _normal(new.name)
        if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
            raise Invalid(
                f"A user name has 1 to {MAX_NAME_LENGTH} printable characters, "
                "with no space at either end"
            )
        if name.startswith("_"):
            raise Invalid("Names that start with _ are kept for keys and trusted addresses")
        row = (name, await self._hash_new(new.password), new.role, time.time())
        try:
            await self._database.execute("INSERT INTO users VALUES (?, ?, ?, ?)", row)
        except sqlite3.IntegrityError:
            raise Conflict(f"The user {name} already exists") from None
        return name

    async def delete(self, name: str) -> None:
        if not await self._database.execute("DELETE FROM users WHERE name = ?", [_normal(name)]):
            raise NotFound(f"There is no user {name[:MAX_NAME_LENGTH]}")

    async def set_password(self, name: str, password: str, keep_session: str) -> None:
        password_hash = await self._hash_new(password)

        def store(db: sqlite3.Connection) -> None:
            db.execute("UPDATE users SET password_hash = ? WHERE name = ?", (password_hash, name))
            db.execute("DELETE FROM sessions WHERE user = ? AND id <> ?", (name, keep_session))

        await self._database.transaction(store)

    async def verify(self, name: str, password: str) -> str | None:
        """The user's stored name, if this is their password."""
        name, password = _normal(name), _normal(password)
        row = await self._database.row("SELECT password_hash FROM users WHERE name = ?", [name])
        if row is None:
            await self._hash(password)  # so that the delay doesn't tell who exists
            return None
        try:
            async with self._hashing:
                await asyncio.to_thread(self._hasher.verify, row[0], password)
        except argon2.exceptions.VerificationError:
            return None
        return name

    async def _hash_new(self, password: str) -> str:
        if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
            raise Invalid(
                f"A password has {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters"
            )
        return await self._hash(_normal(password))

    async def _hash(self, password: str) -> str:
        async with self._hashing:
            return await asyncio.to_thread(self._hasher.hash, password)


def _normal(text: str) -> str:
    """Keyboards differ in whether they send an accent as a character of its own."""
    return unicodedata.normalize("NFC", text)
