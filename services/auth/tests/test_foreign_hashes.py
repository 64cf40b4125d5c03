"""Users who come from Moonraker and OctoPrint keep their passwords."""

import base64
import hashlib

import argon2
import pytest

from hotbed_auth.service import MIGRATIONS
from hotbed_auth.users import Users
from hotbed_proto._imports import ImportUser
from hotbed_proto.errors import Invalid
from hotbed_proto.kit.database import Database

TYPED = "pa\u0308ss"  # short, and not in normal form
DIGEST = hashlib.pbkdf2_hmac("sha256", TYPED.encode(), b"salt", 10)
PBKDF2 = f"$pbkdf2-sha256$10$c2FsdA${base64.b64encode(DIGEST, b'./').decode().rstrip('=')}"
SHA512 = f"$sha512-salted${b'salt'.hex()}${hashlib.sha512(TYPED.encode() + b'salt').hexdigest()}"
ARGON2 = argon2.PasswordHasher(1, 64, 4).hash(TYPED)


@pytest.mark.parametrize("stored", [PBKDF2, SHA512, ARGON2], ids=["pbkdf2", "sha512", "argon2"])
async def test_a_foreign_hash_verifies_and_is_then_replaced(tmp_path, stored):
    async def hash_now():
        return (await database.row("SELECT password_hash FROM users"))[0]

    async with Database(tmp_path / "auth.db", MIGRATIONS) as database:
        users = Users(database)
        await users._take_in(ImportUser("ada", stored, "operator"))
        assert await users.verify("ada", "wrong") is None
        assert await hash_now() == stored
        assert await users.verify("ada", TYPED) == "ada"
        assert (await hash_now()).startswith("$argon2id$v=19$m=19456,t=2,p=1$")
        assert await users.verify("ada", TYPED) == "ada"


async def test_a_hash_that_is_unknown_or_too_costly_is_refused(tmp_path):
    costly = [PBKDF2.replace("$10$", "$999999999$"), ARGON2.replace("m=64", "m=4000000")]
    async with Database(tmp_path / "auth.db", MIGRATIONS) as database:
        for stored in ("", "plain", SHA512[:-1], *costly):
            with pytest.raises(Invalid, match="hash"):
                await Users(database)._take_in(ImportUser("ada", stored, "admin"))
