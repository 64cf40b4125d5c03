"""Sessions, and the tokens that name them. A token is good only while its session lasts."""

import base64
import secrets
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal, Self

import jwt

from hotbed_auth import keys
from hotbed_proto.auth import KEY_SESSION, Credential, Identity, Login, Proof
from hotbed_proto.database import Database
from hotbed_proto.errors import RateLimited, Unauthorized

SESSION_LIFETIME_S = 90 * 24 * 3600
ACCESS_TOKEN_LIFETIME_S = 3600
ONE_SHOT_LIFETIME_S = 5.0
MAX_SESSIONS_PER_USER = 100
MAX_ONE_SHOTS = 10_000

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
        self._one_shots: dict[str, tuple[Identity, float]] = {}  # oldest first

    @classmethod
    async def open(cls, database: Database, data_dir: Path) -> Self:
        await database.execute(
            "INSERT OR IGNORE INTO secrets VALUES ('tokens', ?)", [secrets.token_bytes(32)]
        )
        [(signing_key,)] = await database.rows("SELECT value FROM secrets WHERE name = 'tokens'")
        return cls(database, data_dir, signing_key)

    async def check(self, credential: Credential) -> Proof:
        expires = None
        if credential.kind == "one_shot":
            identity, deadline = self._one_shots.pop(credential.secret, (None, 0.0))
            if identity is None or self._clock() > deadline:
                raise Unauthorized("The one-shot token is unknown, used or expired")
            if not identity.session:
                return Proof(identity)
            session = identity.session
        elif credential.kind == "key":
            if not self.is_admin_key(credential.secret):
                raise Unauthorized("Invalid API key")
            session = KEY_SESSION + self._key_fingerprint()
        else:
            session, expires = self._read_token(credential.secret, credential.kind)
        return Proof(await self._require(session), expires)

    def is_admin_key(self, secret: str) -> bool:
        return bool(secret) and keys.fingerprint(secret) == self._key_fingerprint()

    async def start(self, user: str | None) -> Login:
        """Start a session for a user, or with None for the holder of the admin key."""
        session, now = secrets.token_hex(16), time.time()
        row = (session, user, None if user else self._key_fingerprint(), now + SESSION_LIFETIME_S)

        def insert(db: sqlite3.Connection) -> None:
            db.execute(
                "DELETE FROM sessions WHERE expires < ? OR id IN (SELECT id FROM sessions"
                " WHERE user IS ? ORDER BY expires DESC LIMIT -1 OFFSET ?)",
                (now, user, MAX_SESSIONS_PER_USER - 1),
            )
            db.execute("INSERT INTO sessions VALUES (?, ?, ?, ?)", row)

        await self._database.transaction(insert)
        return await self._tokens(session, now + SESSION_LIFETIME_S)

    async def refresh(self, refresh_token: str) -> Login:
        return await self._tokens(*self._read_token(refresh_token, "refresh_token"))

    async def end(self, session: str) -> None:
        await self._database.execute("DELETE FROM sessions WHERE id = ?", [session])

    async def replace_key(self, keep_session: str) -> str:
        key = keys.replace_admin_key(self._data_dir)
        await self._database.execute(
            "UPDATE sessions SET key_fingerprint = ? WHERE id = ? AND user IS NULL",
            (keys.fingerprint(key), keep_session),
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
        fingerprint = self._key_fingerprint()
        if session == KEY_SESSION + fingerprint:
            return Identity("admin", session=session)
        row = await self._database.row(
            "SELECT user, role, created FROM sessions LEFT JOIN users ON user = name"
            " WHERE id = ? AND expires > ? AND (user IS NOT NULL OR key_fingerprint = ?)",
            (session, time.time(), fingerprint),
        )
        if row is None:
            return None
        if row["user"] is None:
            return Identity("admin", session=session)
        return Identity(row["role"], row["user"], session, row["created"])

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

        def sign(kind: TokenKind, until: float) -> str:
            claims = {"sid": session, "aud": kind, "username": identity.user, "exp": int(until)}
            return jwt.encode(claims, self._signing_key, "HS256")

        return Login(
            identity,
            sign("access_token", min(expires, now + ACCESS_TOKEN_LIFETIME_S)),
            sign("refresh_token", expires),
            sign("cookie", expires),
            int(expires - now),
        )

    def _read_token(self, token: str, kind: TokenKind) -> tuple[str, float]:
        try:
            claims = jwt.decode(token, self._signing_key, ["HS256"], audience=kind)
        except jwt.ExpiredSignatureError:
            raise Unauthorized("The token has expired") from None
        except jwt.InvalidTokenError:
            raise Unauthorized("Invalid token") from None
        return claims["sid"], claims["exp"]
