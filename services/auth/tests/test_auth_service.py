import asyncio
import sqlite3
import time

import jwt
import pytest

from hotbed_auth import keys
from hotbed_auth.passwords import FAILURES_PER_ADDRESS, FAILURES_PER_USER
from hotbed_auth.service import MIGRATIONS, Auth, run
from hotbed_auth.sessions import Sessions
from hotbed_auth.throttle import Throttle
from hotbed_auth.users import Users
from hotbed_proto import auth
from hotbed_proto.auth import Credential, Identity, LogIn, NewUser
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Invalid, RateLimited, Unauthorized
from hotbed_proto.kit.database import Database

PASSWORD = "correct horse"


@pytest.fixture
async def service(start_service):
    return await start_service(run, "auth")


@pytest.fixture
async def call(service, connect):
    return (await connect("gateway")).call


@pytest.fixture
async def ada(call):
    return await call(auth.CREATE_USER, NewUser("ada", PASSWORD, "operator"))


async def is_valid(call, kind, secret):
    try:
        return bool(await call(auth.CHECK, Credential(kind, secret)))
    except Unauthorized:
        return False


async def test_the_admin_key_and_nothing_like_it_is_an_admin(call, tmp_path):
    key = keys.admin_key(tmp_path)
    assert (await call(auth.CHECK, Credential("key", key))).identity.role == "admin"
    for near in ("", key[:-1], key + "0", key.swapcase()):
        assert not await is_valid(call, "key", near)


async def test_an_emptied_key_file_lets_nobody_in(call, tmp_path):
    (tmp_path / "auth/admin.key").write_text("")
    assert not await is_valid(call, "key", "")
    with pytest.raises(Unauthorized):
        await call(auth.LOG_IN, LogIn("", " ", "10.0.0.1"))


async def test_a_login_outlasts_a_restart(service, start_service, call, ada):
    await service.stop()
    await start_service(run, "auth")
    identity = (await call(auth.CHECK, Credential("access_token", ada.access_token))).identity
    assert (identity.user, identity.role) == ("ada", "operator")


async def test_a_token_serves_only_its_own_purpose(call, ada):
    assert await is_valid(call, "cookie", ada.cookie)
    assert not await is_valid(call, "access_token", ada.refresh_token)
    assert not await is_valid(call, "access_token", ada.cookie)
    with pytest.raises(Unauthorized):
        await call(auth.REFRESH, auth.Secret(ada.access_token))


async def test_an_access_token_lasts_an_hour_and_must_bear_our_signature(call, ada, tmp_path):
    claims = jwt.decode(ada.access_token, options={"verify_signature": False})
    assert time.time() < claims["exp"] <= time.time() + 3600
    with sqlite3.connect(tmp_path / "auth/auth.db") as db:
        [(ours,)] = db.execute("SELECT value FROM secrets")
    assert await is_valid(call, "access_token", jwt.encode(claims, ours))
    assert not await is_valid(call, "access_token", jwt.encode(claims | {"exp": 1}, ours))
    assert not await is_valid(call, "access_token", jwt.encode(claims, b"x" * 32))
    assert not await is_valid(call, "access_token", jwt.encode(claims, None, "none"))


async def test_a_logout_ends_every_token_of_that_session_alone(call, ada):
    other = await call(auth.LOG_IN, LogIn("ada", PASSWORD, "10.0.0.1"))
    one_shot = await call(auth.ONE_SHOT, ada.identity)
    await call(auth.LOG_OUT, auth.SessionId(ada.identity.session))
    assert not await is_valid(call, "access_token", ada.access_token)
    assert not await is_valid(call, "cookie", ada.cookie)
    assert not await is_valid(call, "one_shot", one_shot.secret)
    with pytest.raises(Unauthorized):
        await call(auth.REFRESH, auth.Secret(ada.refresh_token))
    assert await is_valid(call, "access_token", other.access_token)


async def test_a_new_user_of_an_old_name_does_not_inherit_its_sessions(call, ada):
    await call(auth.DELETE_USER, auth.UserName("ada"))
    await call(auth.CREATE_USER, NewUser("ada", PASSWORD, "admin"))
    assert not await is_valid(call, "access_token", ada.access_token)


async def test_a_new_key_signs_out_the_old_one_s_browsers_but_the_caller(call, ada, tmp_path):
    old = keys.admin_key(tmp_path)
    kept, other = [await call(auth.LOG_IN, LogIn("", old, "10.0.0.1")) for _ in range(2)]
    new = await call(auth.REPLACE_KEY, auth.SessionId(kept.identity.session))
    assert new.secret == keys.admin_key(tmp_path) != old
    assert not await is_valid(call, "key", old)
    assert not await is_valid(call, "cookie", other.cookie)
    assert await is_valid(call, "cookie", kept.cookie)
    assert await is_valid(call, "cookie", ada.cookie)


async def test_passwords_are_stored_only_as_argon2id(call, ada, tmp_path):
    stored = b"".join(file.read_bytes() for file in (tmp_path / "auth").iterdir())
    assert b"$argon2id$" in stored
    assert PASSWORD.encode() not in stored


async def test_names_and_passwords_match_in_either_unicode_form(call):
    await call(auth.CREATE_USER, NewUser("zo\u00eb'; --", "caf\u00e9 cr\u00e8me", "viewer"))
    login = await call(auth.LOG_IN, LogIn("zoe\u0308'; --", "cafe\u0301 cre\u0300me", "10.0.0.1"))
    assert login.identity.user == "zo\u00eb'; --"


async def test_a_bad_or_taken_name_and_a_short_password_are_refused(call, ada):
    for name in ("", " ada", "a\nb", "x" * 65, "_TRUSTED_USER_"):
        with pytest.raises(Invalid):
            await call(auth.CREATE_USER, NewUser(name, PASSWORD, "viewer"))
    with pytest.raises(Invalid, match="8 to"):
        await call(auth.CREATE_USER, NewUser("bob", "short", "viewer"))
    with pytest.raises(Conflict):
        await call(auth.CREATE_USER, NewUser("ada", PASSWORD, "admin"))
    users = (await call(auth.LIST_USERS, Empty())).users
    assert [(user.name, user.role) for user in users] == [("ada", "operator")]


async def test_an_address_gets_ten_guesses_even_all_at_once(call, ada, tmp_path):
    guesses = [call(auth.LOG_IN, LogIn("ada", f"guess {n}", "10.0.0.9")) for n in range(15)]
    refusals = [type(error) for error in await asyncio.gather(*guesses, return_exceptions=True)]
    assert refusals == [Unauthorized] * 10 + [RateLimited] * 5
    with pytest.raises(RateLimited):
        await call(auth.LOG_IN, LogIn("ada", PASSWORD, "10.0.0.9"))
    assert await call(auth.LOG_IN, LogIn("ada", PASSWORD, "10.0.0.1"))
    assert await call(auth.LOG_IN, LogIn("", keys.admin_key(tmp_path), "10.0.0.9"))


async def test_the_service_can_be_put_together_from_its_released_parts(start_service, connect):
    async def run_own(context):
        keys.ensure_admin_key(context.data_dir)
        async with Database(context.data_dir / "own.db", MIGRATIONS) as db:
            await Auth(context, Users(db), await Sessions.open(db, context.data_dir)).serve()
            await context.serve_forever()

    await start_service(run_own, "auth")
    call = (await connect("gateway")).call
    ada = await call(auth.CREATE_USER, NewUser("ada", PASSWORD, "operator"))
    assert await is_valid(call, "access_token", ada.access_token)
    assert (FAILURES_PER_ADDRESS, FAILURES_PER_USER) == (10, 50)


def test_failures_are_forgotten_after_ten_minutes_and_successes_at_once():
    now = 0.0
    throttle = Throttle(2, lambda: now)
    for _ in range(5):
        throttle.count("a")
        throttle.forgive("a")
    throttle.count("a")
    assert throttle.wait_s("a") == 0
    now = 100.0
    throttle.count("a")
    assert throttle.wait_s("a") == 500
    now = 600.0
    assert throttle.wait_s("a") == 0


async def test_a_one_shot_token_works_once_within_five_seconds(tmp_path):
    now = 0.0
    sessions = Sessions(None, tmp_path, b"", lambda: now)
    prompt, late = [Credential("one_shot", sessions.one_shot(Identity("viewer"))) for _ in range(2)]
    now = 4.9
    assert (await sessions.check(prompt)).identity.role == "viewer"
    with pytest.raises(Unauthorized):
        await sessions.check(prompt)
    now = 5.1
    with pytest.raises(Unauthorized):
        await sessions.check(late)
