"""Who gets in: keys, logins, one-shot tokens, trusted networks, and the end of each."""

import asyncio
import json
import logging
import re
from unittest.mock import AsyncMock

import pytest
from gateway_client import PASSWORD, RpcError
from websockets.exceptions import InvalidStatus

from harness.waiting import PATIENCE_S, until
from hotbed_gateway.kit import sockets
from hotbed_gateway.kit.credentials import Credentials
from hotbed_gateway.settings import GatewaySettings
from hotbed_proto import auth

INFO = "/printers/one/server/info"
SOCKET = "/printers/one/websocket"


@pytest.fixture
def no_grace(monkeypatch):
    monkeypatch.setattr(sockets, "CLOSE_GRACE_S", 0)


async def result(reply):
    reply = await reply
    assert reply.status_code == 200, reply.text
    return reply.json()["result"]


async def status(reply):
    return (await reply).status_code


async def test_loopback_is_not_trusted_and_a_wrong_key_is_no_key(gateway):
    for headers in ({}, {"X-Api-Key": "x" * 32}, {"Authorization": "Bearer a.b.c"}):
        reply = await gateway.stranger.get(INFO, headers=headers)
        assert (reply.status_code, reply.json()["error"]["code"]) == (401, 401)
    assert await status(gateway.http.get(INFO)) == 200


async def test_a_proxy_s_basic_header_may_stand_beside_the_key(gateway):
    assert await status(gateway.http.get(INFO, auth=("proxy", "secret"))) == 200


async def test_a_bad_key_on_the_upgrade_gives_401(gateway):
    with pytest.raises(InvalidStatus) as refusal:
        await gateway.socket(SOCKET, {"X-Api-Key": "x" * 32})
    assert refusal.value.response.status_code == 401


async def test_a_socket_signs_in_by_key_by_token_or_by_password(gateway):
    token = (await gateway.add_user("ada", "viewer"))["Authorization"].split()[1]
    for method, params in [
        ("server.connection.identify", {"api_key": gateway.key}),
        ("server.connection.identify", {"access_token": token}),
        ("access.login", {"username": "ada", "password": PASSWORD}),
    ]:
        socket = await gateway.socket(SOCKET, {})
        with pytest.raises(RpcError, match="Unauthorized") as refusal:
            await socket.call("server.connection.identify", client_name="fluidd")
        assert refusal.value.code == -32602  # with -32601 Fluidd would show no login form
        await socket.send(method, **params)
        assert await socket.call("server.info")  # without waiting for the sign-in's reply


async def test_a_one_shot_token_opens_one_request_or_one_socket(gateway):
    viewer = gateway.client(await gateway.add_user("ada", "viewer"))
    token = await result(viewer.get("/access/oneshot_token"))
    assert re.fullmatch("[A-Z2-7]{32}", token)
    assert (await result(gateway.stranger.get(f"/access/user?token={token}")))["role"] == "viewer"
    assert await status(gateway.stranger.get(f"/access/user?token={token}")) == 401
    token = await result(viewer.get("/access/oneshot_token"))
    socket = await gateway.socket(f"{SOCKET}?token={token}", {})
    assert (await socket.call("access.get_user"))["username"] == "ada"


async def test_login_refresh_and_logout(gateway):
    await gateway.add_user("ada", "operator")
    form = {"username": "ada", "password": PASSWORD}
    assert await status(gateway.stranger.post("/access/login", json=form | {"password": ""})) == 401
    login = await result(gateway.stranger.post("/access/login", json=form))
    stale = gateway.client({"Authorization": "Bearer long.since.expired"})
    renewal = {"refresh_token": login["refresh_token"]}
    token = (await result(stale.post("/access/refresh_jwt", json=renewal)))["token"]
    ada = gateway.client({"Authorization": f"Bearer {token}"})
    assert await result(ada.post("/access/logout")) == {
        "username": "ada",
        "action": "user_logged_out",
    }
    assert await status(ada.get(INFO)) == 401
    assert await status(stale.post("/access/refresh_jwt", json=renewal)) == 401


@pytest.mark.usefixtures("no_grace")
async def test_a_socket_that_logs_out_stays_open_and_the_session_s_others_close(gateway):
    headers = await gateway.add_user("ada", "viewer")
    leaving, other = await gateway.socket(SOCKET, headers), await gateway.socket(SOCKET, headers)
    await leaving.call("access.logout")
    await other.reading
    assert other.notifications("notify_user_logged_out") == [[{"username": "ada"}]]
    with pytest.raises(RpcError, match="Unauthorized"):
        await leaving.call("server.info")
    await leaving.call("access.login", username="ada", password=PASSWORD)
    assert await leaving.call("server.info")


@pytest.mark.usefixtures("no_grace")
async def test_deleting_a_user_closes_their_sockets_and_only_admins_hear_of_users(gateway):
    headers = await gateway.add_user("ada", "operator")
    admin, ada = await gateway.socket(SOCKET), await gateway.socket(SOCKET, headers)
    await gateway.add_user("bob", "viewer")
    await until(lambda: [{"username": "bob"}] in admin.notifications("notify_user_created"))
    await admin.call("access.delete_user", username="ada")
    assert await status(gateway.stranger.get(INFO, headers=headers)) == 401
    await ada.reading
    assert await admin.notified("notify_user_deleted") == [[{"username": "ada"}]]
    assert ada.notifications("notify_user_created") == []


@pytest.mark.usefixtures("no_grace")
async def test_a_revocation_through_another_gateway_is_heard_of(gateway, connect):
    headers = await gateway.add_user("ada", "operator")
    socket = await gateway.socket(SOCKET, headers)
    await (await connect("gateway")).call(auth.DELETE_USER, auth.UserName("ada"))
    await socket.reading
    assert await status(gateway.stranger.get(INFO, headers=headers)) == 401


@pytest.mark.parametrize("turns_between", range(4))
async def test_a_stop_that_comes_with_a_revocation_is_not_lost(turns_between):
    bus = AsyncMock()
    credentials = Credentials(bus, GatewaySettings(), sockets.Sockets())
    reviewing = asyncio.create_task(credentials.keep_reviewing())
    await until(lambda: bus.subscribe.await_count)
    _topic, hear = bus.subscribe.await_args.args

    hear(auth.Change("sessions_ended"))
    for _ in range(turns_between):
        await asyncio.sleep(0)
    reviewing.cancel()

    await asyncio.wait([reviewing], timeout=PATIENCE_S)
    assert reviewing.cancelled()


async def test_a_new_key_ends_the_old_one_at_once(gateway):
    asking, other = await gateway.socket(SOCKET), await gateway.socket(SOCKET)
    key = await asking.call("access.post_api_key")
    assert re.fullmatch("[A-Za-z0-9]{32}", key)
    assert await status(gateway.http.get(INFO)) == 401
    await other.reading
    assert await asking.call("access.get_api_key") == key


async def test_a_new_password_ends_the_user_s_other_sessions(gateway):
    first = gateway.client(await gateway.add_user("ada", "viewer"))
    socket = await gateway.socket(SOCKET, {})
    await socket.call("access.login", username="ada", password=PASSWORD)
    with pytest.raises(RpcError, match="Wrong"):
        await socket.call("access.user.password", password="guess", new_password="battery staple")
    assert await status(first.get(INFO)) == 200
    await socket.call("access.user.password", password=PASSWORD, new_password="battery staple")
    assert await status(first.get(INFO)) == 401
    assert await socket.call("access.login", username="ada", password="battery staple")


async def test_a_viewer_learns_no_key_and_no_other_user(gateway):
    await gateway.add_user("bob", "admin")
    socket = await gateway.socket(SOCKET, await gateway.add_user("ada", "viewer"))
    assert await socket.call("access.get_api_key") == ""
    assert [u["username"] for u in (await socket.call("access.users.list"))["users"]] == ["ada"]


async def test_with_auth_down_known_callers_go_on_and_new_ones_are_refused(gateway):
    unseen = await gateway.add_user("ada", "admin")
    await gateway.auth.stop()
    assert await status(gateway.http.get(INFO)) == 200
    assert await status(gateway.stranger.get(INFO, headers=unseen)) == 503


async def test_a_listed_network_has_its_role_but_not_through_a_proxy_or_a_page(start_gateway):
    gateway = await start_gateway(trusted_networks={"127.0.0.0/8": "viewer"})
    ask = gateway.stranger
    assert (await result(ask.get("/access/user")))["username"] == "_TRUSTED_USER_"
    assert await status(ask.post("/printers/one/printer/print/cancel")) == 403
    assert await status(ask.get(INFO, headers={"X-Forwarded-For": "127.0.0.1"})) == 401
    assert await status(ask.get(INFO, headers={"Referer": "http://site.example/"})) == 401


async def test_a_listed_proxy_is_believed_about_its_client_alone(start_gateway):
    gateway = await start_gateway(
        trusted_networks={"192.0.2.0/24": "viewer", "127.0.0.1": "admin"},
        trusted_proxies=["127.0.0.1"],
    )
    for chain, expected in [("192.0.2.7", 200), ("192.0.2.7, 198.51.100.1", 401), (None, 401)]:
        headers = {"X-Forwarded-For": chain} if chain else {}
        assert await status(gateway.stranger.get(INFO, headers=headers)) == expected


async def test_no_secret_reaches_a_log_or_a_metric(gateway, caplog):
    caplog.set_level(logging.WARNING, "httpx")
    caplog.set_level(logging.WARNING, "httpcore")
    caplog.set_level(logging.WARNING, "websockets.client")
    caplog.set_level(logging.DEBUG)
    bearer = await gateway.add_user("ada", "viewer")
    token = await result(gateway.http.get("/access/oneshot_token"))
    socket = await gateway.socket(f"{SOCKET}?token={token}", {})
    await socket.call("server.connection.identify", api_key=gateway.key)
    await socket.exchange(json.dumps({"password": PASSWORD})[:-1])
    await gateway.stranger.post(f"/access/login?username={PASSWORD}&password={PASSWORD}")
    await gateway.stranger.get(f"/no/such/route?token={token}", headers=bearer)
    await until(lambda: "login from" in caplog.text)
    metrics = await gateway.stranger.get(
        "/metrics", headers={"Authorization": f"Bearer {gateway.key}"}
    )
    assert 'route="server.connection.identify"' in metrics.text
    for secret in (gateway.key, token, "horse", bearer["Authorization"].split()[1]):
        assert secret not in caplog.text + metrics.text
