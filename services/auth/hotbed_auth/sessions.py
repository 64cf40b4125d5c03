"""Sessions, and their tokens. A token is valid only while its session lasts."""

import asyncio
import base64
import secrets
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

import jwt
from msgspec.structs import replace

from hotbed_auth import keys
from hotbed_auth.named_keys import NamedKeys
from hotbed_auth.rights import load_scope
from hotbed_proto.auth import KEY_SESSION, Credential, Identity, Login, Proof
from hotbed_proto.errors import NoSpace, RateLimited, Unauthorized
from hotbed_proto.kit.database import Database

SESSION_LIFETIME_S = 90 * 24 * 3600
ACCESS_TOKEN_LIFETIME_S = 3600
ONE_SHOT_LIFETIME_S = 5.0
MAX_SESSIONS_PER_USER = 100
MAX_ONE_SHOTS = 10_000
# the prefix of a session that is not stored, and ends when the password changes
PASSWORD_SESSION = "password:"

TokenKind = Literal["access_token", "refresh_token", "cookie"]


class Sessions:
    def __init__(
        self,
        database: Database,
        data_dir: Path,
        signing_key: bytes,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._database = database
        self._data_dir = data_dir
        self._signing_key = signing_key
        self._clock = clock
        self._named_keys = NamedKeys(database)
        self._one_shots: dict[str, tuple[Identity, float]] = {}  # oldest first
        self._unstored: dict[
            str, str
        ] = {}  # sessions that could not be written to disk, and what each depends on
        self._noting: dict[str, asyncio.Task[None]] = {}

    @classmethod
    async def open(cls, database: Database, data_dir: Path) -> Self:
        # valid only for this run, if the database is unusable
        signing_key = secrets.token_bytes(32)
        with suppress(NoSpace):
            if row := await database.row("SELECT value FROM secrets WHERE name = 'tokens'"):
                signing_key = row[0]
            else:
                await database.execute("INSERT INTO secrets VALUES ('tokens', ?)", [signing_key])
        return cls(database, data_dir, signing_key)

    async def check(self, credential: Credential) -> Proof:
        if credential.kind == "one_shot":
            identity, deadline = self._one_shots.pop(credential.secret, (None, 0.0))
            if identity is None or self._clock() > deadline:
                raise Unauthorized("The one-shot token is unknown, used or expired")
            return Proof(await self.as_of_now(identity))
        if credential.kind == "key":
            if holder := await self.holder_of(credential.secret):
                return Proof(holder)
            raise Unauthorized("Invalid API key")
        if credential.kind == "rr_session":
            raise Unauthorized("Invalid token")
        session, expires = self._read_token(credential.secret, credential.kind)
        return Proof(await self._require(session), expires)

    async def as_of_now(self, identity: Identity) -> Identity:
        """Refresh an identity, since its role may have changed or its session may have ended."""
        return await self._require(identity.session) if identity.session else identity

    async def holder_of(self, key: str) -> Identity | None:
        """Who the admin key or a named key stands for."""
        fingerprint = keys.fingerprint(key)
        holder = await self.identify(KEY_SESSION + fingerprint) if key else None
        if holder and holder.key and fingerprint not in self._noting:
            self._noting[fingerprint] = asyncio.create_task(self._note_use(fingerprint))
        return holder

    async def _note_use(self, fingerprint: str) -> None:
        """Record a key's use in the background, because the caller may need an emergency stop."""
        try:
            with suppress(NoSpace):
                await self._named_keys.note_use(fingerprint)
        finally:
            del self._noting[fingerprint]

    async def by_password(self, user: str) -> Identity:
        """A session for a client that sends its password again and again."""
        row = await self._database.row("SELECT password_hash FROM users WHERE name = ?", [user])
        return await self._require(f"{PASSWORD_SESSION}{row and keys.fingerprint(row[0])}:{user}")

    def is_admin_key(self, secret: str) -> bool:
        return bool(secret) and keys.fingerprint(secret) == self._key_fingerprint()

    async def start(self, user: str | None, key: str | None = None) -> Login:
        """Start a user's session.

        With no user, start one for the given key, or else the admin key.
        """
        session, now = secrets.token_hex(16), time.time()
        fingerprint = None if user else keys.fingerprint(key) if key else self._key_fingerprint()
        row = (session, user, fingerprint, now + SESSION_LIFETIME_S)

        def insert(db: sqlite3.Connection) -> None:
            db.execute(
                "DELETE FROM sessions WHERE expires < ? OR id IN (SELECT id FROM sessions"
                " WHERE user IS ? AND key_fingerprint IS ?"
                " ORDER BY expires DESC LIMIT -1 OFFSET ?)",
                (now, user, fingerprint, MAX_SESSIONS_PER_USER - 1),
            )
            db.execute("INSERT INTO sessions VALUES (?, ?, ?, ?)", row)

        try:
            await self._database.transaction(insert)
        except NoSpace:  # keep it in memory, so that people can still sign in to stop a printer
            basis = (
                (await self.by_password(user)).session if user else f"{KEY_SESSION}{fingerprint}"
            )
            self._unstored[session] = basis
            if len(self._unstored) > MAX_ONE_SHOTS:
                del self._unstored[next(iter(self._unstored))]
        return await self._tokens(session, now + SESSION_LIFETIME_S)

    async def refresh(self, refresh_token: str) -> Login:
        return await self._tokens(*self._read_token(refresh_token, "refresh_token"))

    async def end(self, session: str) -> None:
        if not self._unstored.pop(session, None):
            await self._database.execute("DELETE FROM sessions WHERE id = ?", [session])

    async def replace_key(self, keep_session: str) -> str:
        old, key = self._key_fingerprint(), keys.replace_admin_key(self._data_dir)
        await self._database.execute(
            "UPDATE sessions SET key_fingerprint = ? WHERE id = ? AND key_fingerprint = ?",
            (keys.fingerprint(key), keep_session, old),
        )
        return key

    def one_shot(self, identity: Identity) -> str:
        now = self._clock()
        while self._one_shots and self._one_shots[oldest := next(iter(self._one_shots))][1] < now:
            del self._one_shots[oldest]
        if len(self._one_shots) >= MAX_ONE_SHOTS:
            raise RateLimited(f"{MAX_ONE_SHOTS} one-shot tokens are waiting to be used")
        token = base64.b32encode(secrets.token_bytes(20)).decode()
        self._one_shots[token] = (identity, now + ONE_SHOT_LIFETIME_S)
        return token

    async def identify(self, session: str) -> Identity | None:
        """Whose session this is, or None if it is over."""
        if basis := self._unstored.get(session):
            holder = await self.identify(basis)
            return replace(holder, session=session) if holder else None
        if session.startswith(KEY_SESSION):
            fingerprint = session.removeprefix(KEY_SESSION)
            if fingerprint == self._key_fingerprint():
                return Identity("admin", session=session)
            return await self._named_keys.identify(fingerprint)
        if session.startswith(PASSWORD_SESSION):
            fingerprint, _, name = session.removeprefix(PASSWORD_SESSION).partition(":")
            row = await self._database.row("SELECT * FROM users WHERE name = ?", [name])
            unchanged = row and keys.fingerprint(row["password_hash"]) == fingerprint
            return _identity(row, session) if row and unchanged else None
        row = await self._database.row(
            "SELECT * FROM sessions LEFT JOIN users ON user = name WHERE id = ? AND expires > ?",
            (session, time.time()),
        )
        if row is None:
            return None
        if row["user"] is not None:
            return _identity(row, session)
        holder = await self.identify(KEY_SESSION + row["key_fingerprint"])
        return replace(holder, session=session) if holder else None

    async def _require(self, session: str) -> Identity:
        identity = await self.identify(session)
        if identity is None:
            raise Unauthorized("The session has ended; sign in again")
        return identity

    def _key_fingerprint(self) -> str:
        return keys.fingerprint(keys.admin_key(self._data_dir))

    async def _tokens(self, session: str, expires: float) -> Login:
        identity = await self._require(session)
        now = time.time()
        access_expires = min(expires, now + ACCESS_TOKEN_LIFETIME_S)

        def sign(kind: TokenKind, until: float) -> str:
            claims = {"sid": session, "aud": kind, "username": identity.user, "exp": int(until)}
            return jwt.encode(claims, self._signing_key, "HS256")

        return Login(
            identity,
            sign("access_token", access_expires),
            sign("refresh_token", expires),
            sign("cookie", expires),
            int(expires - now),
            int(access_expires),
        )

    def _read_token(self, token: str, kind: TokenKind) -> tuple[str, float]:
        try:
            claims = jwt.decode(token, self._signing_key, ["HS256"], audience=kind)
        except jwt.ExpiredSignatureError:
            raise Unauthorized("The token has expired") from None
        except jwt.InvalidTokenError:
            raise Unauthorized("Invalid token") from None
        return claims["sid"], claims["exp"]


def _identity(user: sqlite3.Row, session: str) -> Identity:
    printers = load_scope(user["printers"])
    return Identity(user["role"], user["name"], session, user["created"], printers)
