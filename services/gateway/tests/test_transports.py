"""HTTP and JSON-RPC as such: arguments, batches, errors, limits, and the gateway's own life."""

import asyncio
import json
from contextlib import suppress
from socket import create_server

import httpx
import pytest
from gateway_client import RpcError, free_ports
from hypothesis import given, strategies as st
from websockets.exceptions import InvalidStatus

import hotbed_gateway.service
from harness.waiting import until
from hotbed_gateway import uvicorn_protocols
from hotbed_gateway.kit import sockets
from hotbed_gateway.kit.wire import dump_json, load_json
from hotbed_gateway.moonraker.arguments import named_values
from hotbed_gateway.moonraker.clients import broadcast
from hotbed_gateway.moonraker.registry import METHODS, Method
from hotbed_proto.errors import Invalid

DISMISS = "/server/announcements/dismiss"  # its refusal quotes the argument that it got
NAME = "a b+c&d=é#%\U0001f525"

texts = st.text(list(NAME + '\0\n"\\[{'))
json_values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**53), 2**53) | texts,
    lambda inner: st.lists(inner) | st.dictionaries(texts, inner),
    max_leaves=10,
)


def request(method, id=None, **params):
    return {"jsonrpc": "2.0", "method": method, "params": params} | (
        {} if id is None else {"id": id}
    )


@given(json_values)
def test_json_means_what_it_means_to_the_standard_library(value):
    assert load_json(json.dumps(value)) == value == json.loads(dump_json(value))


def test_json_may_be_nested_64_deep():
    assert load_json("[" * 64 + "1" + "]" * 64)
    for depth in (65, 100_000):
        with pytest.raises(Invalid):
            load_json("[" * depth + "]" * depth)


def test_a_query_may_give_its_arguments_types():
    fields = [("a:int", "5"), ("b:bool", "True"), ("c:json", "[1]"), ("d", "5"), ("e:f", "x")]
    assert named_values(fields) == {"a": 5, "b": True, "c": [1], "d": "5", "e:f": "x"}
    with pytest.raises(Invalid, match="a is not a valid int"):
        named_values([("a:int", "five")])


async def test_an_argument_arrives_unchanged_by_every_way_of_sending_it(gateway):
    argument = {"entry_id": NAME}
    for way in (
        {"params": argument},
        {"data": argument},
        {"json": argument},
        {"files": {"entry_id": (None, NAME)}},
        {"content": json.dumps(argument)},
        {"content": json.dumps(argument).encode("utf-8-sig")},
    ):
        error = (await gateway.http.post(DISMISS, **way)).json()["error"]
        assert error == {"code": 404, "message": f"There is no announcement {NAME}"}, way


async def test_a_bad_request_gets_an_error_that_names_the_cause(gateway):
    as_json = {"Content-Type": "application/json"}
    for verb, path, extra, status, cause in [
        ("POST", DISMISS, {}, 400, "entry_id"),
        ("POST", DISMISS, {"json": {"entry_id": 5}}, 400, "entry_id"),
        ("POST", DISMISS, {"json": [1]}, 400, "JSON object"),
        ("POST", DISMISS, {"content": "{", "headers": as_json}, 400, "Invalid JSON"),
        ("POST", DISMISS + "?entry_id=%ff", {}, 400, "UTF-8"),
        ("POST", DISMISS, {"content": "a&" * 3000}, 400, "2000 arguments"),
        ("POST", DISMISS, {"content": "x" * (2**20 + 1)}, 413, "1048576"),
        ("GET", DISMISS, {}, 405, "Not Allowed"),
        ("GET", "/server/nothing", {}, 404, "Not Found"),
        ("GET", "/printers/three/server/info", {}, 404, "no printer three"),
        ("GET", "/printers/one.*/server/info", {}, 404, "no printer one.*"),
        ("GET", "/printer/info", {}, 503, "one is not connected"),
    ]:
        reply = await gateway.http.request(verb, path, **extra)
        assert (reply.status_code, reply.json()["error"]["code"]) == (status, status), cause
        assert cause in reply.json()["error"]["message"]


async def test_broken_json_rpc_gets_the_standard_s_codes_and_the_socket_goes_on(gateway):
    socket = await gateway.socket()
    for text, code, id in [
        ("{", -32700, None),
        ("[" * 100 + "]" * 100, -32700, None),
        ("5", -32600, None),
        ("[]", -32600, None),
        (json.dumps([request("server.info", 1)] * 1001), -32600, None),
        ('{"method": "server.info", "id": "a"}', -32600, "a"),
        (json.dumps(request("server.nothing", "b")), -32601, "b"),
        (json.dumps(request("server.info", "c") | {"params": [1]}), -32602, "c"),
    ]:
        reply = await socket.exchange(text)
        assert (reply["error"]["code"], reply["id"]) == (code, id), text
    assert (await socket.exchange(json.dumps(request("server.info", 0)).encode()))["id"] == 0


async def test_a_batch_is_answered_in_order_without_its_notifications(gateway):
    batch = [request("access.info", 0), request("server.info"), request("nothing", 1), 7]
    over_socket = await (await gateway.socket()).exchange(json.dumps(batch))
    assert [(reply["id"], "result" in reply) for reply in over_socket] == [
        (0, True),
        (1, False),
        (None, False),
    ]
    assert (await gateway.http.post("/server/jsonrpc", json=batch)).json() == over_socket


def add_method(monkeypatch, name, handler):
    monkeypatch.setitem(METHODS, name, Method(handler, METHODS["server.info"].needs))


async def test_a_fault_of_ours_is_logged_and_not_shown(gateway, monkeypatch, caplog):
    async def faulty(call):
        raise KeyError("innards")

    add_method(monkeypatch, "test.faulty", faulty)
    with pytest.raises(RpcError) as failure:
        await (await gateway.socket()).call("test.faulty")
    assert failure.value.code == 500
    assert "innards" in caplog.text
    assert "innards" not in str(failure.value)


async def test_a_client_that_stops_reading_is_dropped_and_others_miss_nothing(gateway, monkeypatch):
    async def tell_all(call):
        broadcast(call.gateway, None, "notify_test", "x" * 2**20)
        return len(list(call.gateway.sockets))

    add_method(monkeypatch, "test.tell_all", tell_all)
    stuck, reading = await gateway.socket(), await gateway.socket()
    stuck.connection.transport.pause_reading()
    told = 1
    while await reading.call("test.tell_all") == 2:
        told += 1
        assert told < 100
    assert len(reading.notifications("notify_test")) == told
    stuck.connection.transport.abort()


async def test_an_oversized_message_closes_the_socket(gateway):
    socket = await gateway.socket()
    await socket.connection.send("x" * (2**20 + 1))
    await socket.reading
    assert socket.connection.close_code in (1009, 1006)  # a reset may overtake the close frame
    assert await (await gateway.socket()).call("server.info")


async def test_anonymous_sockets_are_limited_and_crowd_out_no_user(gateway, monkeypatch):
    monkeypatch.setattr(sockets, "MAX_ANONYMOUS_PER_ADDRESS", 3)
    for _ in range(3):
        await gateway.socket(headers={})
    with pytest.raises(InvalidStatus, match="429"):
        await gateway.socket(headers={})
    assert await (await gateway.socket()).call("server.info")


@pytest.mark.parametrize("filler_bytes, timeout_s", [(2**20, 1000), (0, 0.05)])
async def test_a_head_that_never_ends_is_cut_off(gateway, monkeypatch, filler_bytes, timeout_s):
    monkeypatch.setattr(uvicorn_protocols, "HEAD_TIMEOUT_S", timeout_s)
    reader, writer = await asyncio.open_connection("127.0.0.1", gateway.port)
    writer.write(b"GET /health HTTP/1.1\r\nX-Filler: " + b"x" * filler_bytes)
    with suppress(ConnectionError):
        assert b" 200 " not in await reader.read()  # until the gateway hangs up
    writer.close()


async def test_health_needs_no_key_and_names_what_is_not_up(gateway, start_service):
    async def idle(context):
        await context.serve_forever()

    reply = await gateway.stranger.get("/health")
    assert (reply.status_code, reply.json()["waiting_for"]) == (503, ["files", "metadata"])
    for name in ("files", "metadata"):
        await start_service(idle, name)
    assert (await gateway.stranger.get("/health")).status_code == 200


async def test_a_restart_drops_sockets_and_reads_the_settings_again(gateway, tmp_path):
    async def knows_the_name():
        with suppress(httpx.TransportError):
            reply = await gateway.http.get("/server/info", headers={"Host": "farm.example"})
            return reply.is_success

    socket = await gateway.socket()
    (tmp_path / "hotbed.toml").write_text('[gateway]\nallowed_host = ["farm.example"]')
    with pytest.raises(RpcError, match="allowed_host"):
        await socket.call("server.restart")
    (tmp_path / "hotbed.toml").write_text('[gateway]\nallowed_hosts = ["farm.example"]')
    assert await socket.call("server.restart") == "ok"
    await socket.reading
    assert socket.connection.close_code == 1006  # Mainsail reconnects after no other close
    await until(knows_the_name)


async def test_a_restart_that_could_not_listen_is_refused_with_the_cause(gateway, tmp_path):
    socket, (taken,) = await gateway.socket(), free_ports(1)
    (tmp_path / "empty.pem").touch()
    with create_server(("127.0.0.1", taken)):
        for settings, cause in [
            ('[gateway]\ntls_certificate = "absent.pem"', "absent.pem: No such file"),
            ('[gateway]\ntls_certificate = "empty.pem"', "not a matching pair"),
            (f"[printers.one]\nport = {taken}", f"port {taken}: Address already in use"),
        ]:
            (tmp_path / "hotbed.toml").write_text(settings)
            with pytest.raises(RpcError, match=cause):
                await socket.call("server.restart")
    assert await socket.call("server.websocket.id")


async def test_a_restart_that_fails_after_its_checks_keeps_the_old_settings(
    gateway, tmp_path, caplog
):
    socket = await gateway.socket()
    (tmp_path / "hotbed.toml").write_text('[gateway]\nhost = "127.0.0.2"')
    with create_server(("127.0.0.2", gateway.port)):
        await socket.call("server.restart")
        await until(
            lambda: "cannot listen on 127.0.0.2" in caplog.text or gateway.service.task.done()
        )
        await gateway.service.wait_ready()
    assert (await gateway.http.get("/server/info")).is_success


async def test_a_port_in_use_and_a_wrong_setting_are_named(gateway, start_service):
    free = free_ports(1)[0]
    for settings, printers, cause in [
        ({"port": gateway.port}, {}, f"port {gateway.port}"),
        ({"port": free}, {"one": {"port": free}}, "printer one"),
        ({"port": free, "trusted_networks": {"10.0.0/8": "admin"}}, {}, "10.0.0/8"),
        ({"port": free, "allowed_origins": ["*"]}, {}, "not an origin"),
    ]:
        with pytest.raises(Invalid, match=cause):
            await start_service(
                hotbed_gateway.service.run, "gateway", gateway=settings, printers=printers
            )
