"""Users and their passwords."""

import asyncio
import sqlite3
import time
from contextlib import suppress

import argon2
from msgspec import UNSET

from hotbed_auth import _foreign_hashes
from hotbed_auth.rights import MAX_NAME_LENGTH, checked_name, load_scope, normal, store_scope
from hotbed_proto._imports import ImportUser
from hotbed_proto.auth import ChangeUser, NewUser, User
from hotbed_proto.errors import Conflict, Invalid, NoSpace, NotFound
from hotbed_proto.kit.database import Database

MIN_PASSWORD_LENGTH = 8
MAX_PASSWORD_LENGTH = 1024


class Users:
    def __init__(self, database: Database) -> None:
        self._database = database
        # OWASP's minimum for argon2id, and one hash at a time, since the server may have only 512
        # MB.
        self._hasher = argon2.PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
        self._hashing = asyncio.Lock()

    async def all(self) -> list[User]:
        return [
            _user(row) for row in await self._database.rows("SELECT * FROM users ORDER BY name")
        ]

    async def create(self, new: NewUser) -> str:
        """Returns the name as it is stored."""
        return await self._add(new, await self._hash_new(new.password))

    async def _take_in(self, user: ImportUser) -> str:
        _foreign_hashes.check(user.password_hash)
        return await self._add(user, user.password_hash)

    async def _add(self, new: NewUser | ImportUser, password_hash: str) -> str:
        name, printers = checked_name(new.name, "A user name"), store_scope(new.printers)
        if name.startswith("_"):
            raise Invalid("Names that start with _ are reserved for keys and trusted addresses")
        row = (name, password_hash, new.role, time.time(), printers)
        try:
            await self._database.execute("INSERT INTO users VALUES (?, ?, ?, ?, ?)", row)
        except sqlite3.IntegrityError:
            raise Conflict(f"The user {name} already exists") from None
        return name

    async def delete(self, name: str) -> None:
        if not await self._database.execute("DELETE FROM users WHERE name = ?", [normal(name)]):
            raise _unknown(name)

    async def change(self, change: ChangeUser, keep_session: str = "") -> User:
        name = normal(change.name)
        columns: dict[str, str | None] = {}
        if change.role is not UNSET:
            columns["role"] = change.role
        if change.printers is not UNSET:
            columns["printers"] = store_scope(change.printers)
        if change.password is not UNSET:
            columns["password_hash"] = await self._hash_new(change.password)

        def store(db: sqlite3.Connection) -> User:
            had_an_admin = _has_an_admin(db)
            for column, value in columns.items():
                db.execute(f"UPDATE users SET {column} = ? WHERE name = ?", (value, name))
            if change.keep_an_admin and had_an_admin and not _has_an_admin(db):
                raise Conflict(
                    f"{name} is the only admin of all printers; make someone else one first"
                )
            if "password_hash" in columns:
                db.execute("DELETE FROM sessions WHERE user = ? AND id <> ?", (name, keep_session))
            if row := db.execute("SELECT * FROM users WHERE name = ?", [name]).fetchone():
                return _user(row)
            raise _unknown(name)

        return await self._database.transaction(store)

    async def _drop_grants(self, printer: str) -> None:
        """Remove a printer from users' and keys' roles.

        A role left with no printers keeps an empty list, because null means all printers.
        """

        def store(db: sqlite3.Connection) -> None:
            for table in ("users", "keys"):
                db.execute(
                    f"""UPDATE {table} SET printers = (
                            SELECT json_group_array(value) FROM json_each(printers)
                            WHERE value != :name)
                        WHERE :name IN (SELECT value FROM json_each(printers))""",
                    {"name": printer},
                )

        await self._database.transaction(store)

    async def set_password(self, name: str, password: str, keep_session: str) -> None:
        await self.change(ChangeUser(name, password=password), keep_session)

    async def verify(self, name: str, password: str) -> str | None:
        """The user's stored name, if this is their password."""
        name = normal(name)
        row = await self._database.row("SELECT password_hash FROM users WHERE name = ?", [name])
        if row is None:
            await self._hash(password)  # so that the response time doesn't reveal which users exist
            return None
        stored = row[0]
        is_ours = stored.startswith("$argon2") and not self._hasher.check_needs_rehash(stored)
        # Other programs hashed the password as it was typed.
        forms = {normal(password)} if is_ours else {normal(password), password}
        # This is made for a wrong password too, since a foreign hash may take no time at all.
        renewed = "" if is_ours else await self._hash(normal(password))
        async with self._hashing:
            if not await asyncio.to_thread(lambda: any(self._matches(stored, f) for f in forms)):
                return None
        if renewed:
            with suppress(NoSpace):  # the old hash still works
                sql = "UPDATE users SET password_hash = ? WHERE name = ? AND password_hash = ?"
                await self._database.execute(sql, (renewed, name, stored))
        return name

    def _matches(self, stored: str, password: str) -> bool:
        if not stored.startswith("$argon2"):
            return _foreign_hashes.matches(stored, password)
        try:
            return self._hasher.verify(stored, password)
        except argon2.exceptions.VerificationError:
            return False

    async def _hash_new(self, password: str) -> str:
        if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
            raise Invalid(
                f"A password has {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters"
            )
        return await self._hash(normal(password))

    async def _hash(self, password: str) -> str:
        async with self._hashing:
            return await asyncio.to_thread(self._hasher.hash, password)


def _has_an_admin(db: sqlite3.Connection) -> bool:
    sql = "SELECT 1 FROM users WHERE role = 'admin' AND printers IS NULL"
    return bool(db.execute(sql).fetchone())


def _unknown(name: str) -> NotFound:
    return NotFound(f"There is no user {name[:MAX_NAME_LENGTH]}")


def _user(row: sqlite3.Row) -> User:
    return User(row["name"], row["role"], row["created"], load_scope(row["printers"]))
