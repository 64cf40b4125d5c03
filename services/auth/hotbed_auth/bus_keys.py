"""The bus's keys, and the JWTs that nats-server checks.

Every key is derived from one secret, a name, and the number of times that name has been revoked. So
minting stores nothing, and always gives the same key.
"""

import base64
import hashlib
import hmac
import secrets
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import nkeys

from hotbed_auth.bus_rights import rights_of
from hotbed_auth.keys import write_private
from hotbed_proto.errors import Invalid

SYSTEM = "system"  # the user by which auth tells the server of a revocation
NEVER = 2**33  # a revocation voids all that was issued before its time, so this covers any clock
UNLIMITED = dict.fromkeys(("subs", "data", "payload"), -1)

CREDS = """\
-----BEGIN NATS USER JWT-----
{jwt}
------END NATS USER JWT------

-----BEGIN USER NKEY SEED-----
{seed}
------END USER NKEY SEED------
"""


class _Stored(msgspec.Struct):
    secret: bytes
    # the issue time of the account's JWT; it only rises, as the server keeps the newest
    issued: int
    revocations: dict[str, int] = {}


class BusKeys:
    def __init__(self, data_dir: Path) -> None:
        self._file = data_dir / "auth" / "bus.json"
        if not self._file.exists():
            with suppress(FileExistsError):
                self._write(_Stored(secrets.token_bytes(32), int(time.time())), replace=False)
        try:
            self._stored = msgspec.json.decode(self._file.read_bytes(), type=_Stored)
        except msgspec.DecodeError as error:
            raise Invalid(f"{self._file} is damaged ({error}); restore it from a backup") from None
        self._operator = self._key(nkeys.PREFIX_BYTE_OPERATOR, "operator")
        self._farm = self._key(nkeys.PREFIX_BYTE_ACCOUNT, "farm account")
        self._system = self._key(nkeys.PREFIX_BYTE_ACCOUNT, "system account")

    @property
    def system_account(self) -> str:
        return _public(self._system)

    def operator_jwt(self) -> str:
        claims = {"type": "operator", "system_account": self.system_account}
        return self._sign(self._operator, self._operator, "hotbed", claims)

    def account_jwts(self) -> dict[str, str]:
        """The accounts' JWTs, by public key."""
        claims = {"type": "account", "limits": {**UNLIMITED, "conn": -1, "leaf": -1}}
        system = self._sign(self._operator, self._system, "system", claims, issued=2)
        return {_public(self._farm): self.farm_jwt(), self.system_account: system}

    def farm_jwt(self) -> str:
        storage = dict.fromkeys(("mem_storage", "disk_storage", "streams", "consumer"), -1)
        claims = {
            "type": "account",
            "limits": {**UNLIMITED, **storage, "conn": -1, "leaf": -1},
            "revocations": {
                _public(self._user(identity, generation)): NEVER
                for identity, count in self._stored.revocations.items()
                for generation in range(count)
            },
        }
        return self._sign(self._operator, self._farm, "farm", claims, self._stored.issued)

    def user(self, identity: str) -> tuple[str, Any]:
        """A user's JWT, and its key pair."""
        key = self._user(identity, self._stored.revocations.get(identity, 0))
        claims: dict[str, Any] = {"type": "user", **UNLIMITED}
        if identity == SYSTEM:
            claims |= {"pub": {"allow": ["$SYS.REQ.CLAIMS.UPDATE"]}, "sub": {"allow": ["_INBOX.>"]}}
            return self._sign(self._system, key, identity, claims), key
        rights = rights_of(identity)
        claims |= {"pub": {"allow": rights.publish}, "sub": {"allow": rights.subscribe}}
        return self._sign(self._farm, key, identity, claims), key

    def credentials(self, identity: str) -> str:
        jwt, key = self.user(identity)
        return CREDS.format(jwt=jwt, seed=key.seed.decode())

    def _leaf_credentials(self, *, of_system: bool) -> str:
        """A leaf node carries everyone's messages, so these allow every subject."""
        name = "system leaf" if of_system else "farm leaf"
        key = self._user(name, 0)
        claims = {"type": "user", **UNLIMITED, "allowed_connection_types": ["LEAFNODE"]}
        jwt = self._sign(self._system if of_system else self._farm, key, name, claims)
        return CREDS.format(jwt=jwt, seed=key.seed.decode())

    def revoke(self, identity: str) -> None:
        old = self._stored
        revocations = old.revocations | {identity: old.revocations.get(identity, 0) + 1}
        new = _Stored(old.secret, max(old.issued + 1, int(time.time())), revocations)
        self._write(new, replace=True)
        self._stored = new

    def _write(self, stored: _Stored, *, replace: bool) -> None:
        write_private(self._file, msgspec.json.encode(stored).decode(), replace=replace)

    def _user(self, identity: str, generation: int) -> Any:
        return self._key(nkeys.PREFIX_BYTE_USER, f"{identity} {generation}")

    def _key(self, kind: int, name: str) -> Any:
        seed = hmac.digest(self._stored.secret, name.encode(), "sha256")
        return nkeys.from_seed(nkeys.encode_seed(seed, kind))

    def _sign(
        self, issuer: Any, subject: Any, name: str, claims: dict[str, Any], issued: int = 1
    ) -> str:
        body = {"iat": issued, "iss": _public(issuer), "sub": _public(subject), "name": name}
        body["nats"] = {**claims, "version": 2}
        body["jti"] = hashlib.sha256(msgspec.json.encode(body)).hexdigest()[:16]
        parts = ({"typ": "JWT", "alg": "ed25519-nkey"}, body)
        signed = b".".join(base64url(msgspec.json.encode(part)) for part in parts)
        return b".".join([signed, base64url(issuer.sign(signed))]).decode()


def base64url(data: bytes) -> bytes:
    return base64.urlsafe_b64encode(data).rstrip(b"=")


def _public(key: Any) -> str:
    return str(key.public_key.decode())
