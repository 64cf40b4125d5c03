"""Moonraker's `printer.*` and its notifications, before real nodes."""

import asyncio
import json

import pytest
from fake_driver import FakeDriver
from gateway_client import RpcError, free_ports

from harness.waiting import until
from hotbed_gateway.moonraker import clients
from hotbed_proto import farm

UPDATE = "notify_status_update"


@pytest.fixture
async def start_node(start_service):
    async def start(name):
        driver = FakeDriver()
        driver.service = await start_service(driver.serve, f"motion-{name}")
        return driver

    return start


@pytest.fixture
async def node(start_node):
    return await start_node("one")


def changes(socket):
    return [status for status, _eventtime in socket.notifications(UPDATE)]


async def test_a_prefix_a_port_and_the_root_each_reach_their_own_printer(
    start_gateway, start_node, connect
):
    main, own = free_ports(2)
    gateway = await start_gateway({"one": {}, "two": {"port": own}}, port=main)
    one, two = await start_node("one"), await start_node("two")
    at_own = gateway.client({"X-Api-Key": gateway.key}, own)
    await gateway.http.post("/printer/gcode/script?script=root")
    await gateway.http.post("/printers/two/printer/gcode/script?script=prefix")
    await at_own.post("/printer/gcode/script?script=port")
    await (await gateway.socket(port=own)).call("printer.gcode.script", script="socket")
    assert (one.ran, two.ran) == (["root"], ["prefix", "port", "socket"])
    # Mainsail would look for /webcam/ on port 80 if either were the port of its page.
    named = (await at_own.get("/server/config")).json()["result"]["config"]["server"]
    assert (named["port"], named["ssl_port"]) == (main, main)

    async def root_is_two():
        await gateway.http.post("/printer/gcode/script?script=moved")
        return "moved" in two.ran

    opened_before = await gateway.socket()
    await (await connect("cli")).call(farm.MAKE_FIRST, farm.OfPrinter("two"))
    await until(root_is_two)
    await opened_before.call("printer.gcode.script", script="stays")
    assert one.ran[-1] == "stays"


async def test_commands_keep_their_order(gateway, node):
    socket = await gateway.socket()
    lines = [f"G1 X{n}" for n in range(200)]
    replies = [await socket.send("printer.gcode.script", script=line) for line in lines]
    assert {reply["result"] for reply in await asyncio.gather(*replies)} == {"ok"}
    assert node.ran == lines


async def test_a_refused_command_is_a_400_with_the_printer_s_words(gateway, node):
    reply = await gateway.http.post("/printer/gcode/script?script=FAIL")
    assert reply.json() == {"error": {"code": 400, "message": "Must home axis first"}}


@pytest.mark.parametrize(
    "stop", [("printer.emergency_stop", {}), ("printer.gcode.script", {"script": "m112"})]
)
async def test_a_stop_passes_a_socket_that_is_full_of_waiting_commands(
    gateway, node, monkeypatch, stop
):
    monkeypatch.setattr("hotbed_gateway.kit.jsonrpc.MAX_UNANSWERED", 3)
    socket = await gateway.socket()
    for _ in range(3):
        await socket.send("printer.gcode.script", script="M190")
    with pytest.raises(RpcError, match="unanswered"):
        await socket.call("printer.info")
    assert await socket.call(stop[0], **stop[1]) == "ok"
    assert len(node.stops) == 1
    await socket.notified("notify_klippy_shutdown")


async def test_a_stop_passes_the_rest_of_its_batch(gateway, node):
    wait = {"jsonrpc": "2.0", "method": "printer.gcode.script", "params": {"script": "M190"}}
    stop = {"jsonrpc": "2.0", "method": "printer.emergency_stop"}
    replies = await (await gateway.socket()).exchange(json.dumps([wait | {"id": 1}, stop]))
    assert (len(node.stops), node.ran) == (1, [])
    assert "error" in replies[0]


async def test_a_stop_needs_neither_auth_nor_the_farm(gateway, node):
    await gateway.http.get("/printer/info")
    await gateway.auth.stop()
    await gateway.farm.stop()
    assert (await gateway.http.post("/printer/emergency_stop")).json() == {"result": "ok"}
    assert len(node.stops) == 1


async def test_a_command_runs_although_its_sender_hangs_up(gateway, node):
    socket = await gateway.socket()
    await socket.send("printer.gcode.script", script="M104 S0")
    await socket.connection.close()
    await until(lambda: node.ran == ["M104 S0"])


async def test_each_client_hears_what_it_last_subscribed_to_and_nothing_else(gateway, node):
    target, twin, moves, silent = [await gateway.socket() for _ in range(4)]
    stranger = await gateway.socket(headers={})
    await target.call("printer.objects.subscribe", objects={"toolhead": None})
    for socket in (target, twin):
        first = await socket.call("printer.objects.subscribe", objects={"extruder": ["target"]})
        assert first["status"] == {"extruder": {"target": 0.0}}
    await moves.call("printer.objects.subscribe", objects={"toolhead": []})
    node.set("extruder", target=200.0, temperature=30.0)
    node.set("toolhead", homed_axes="xyz")
    await until(lambda: changes(target) and changes(twin) and changes(moves))
    await silent.call("printer.gcode.script", script="SAY done")
    assert await silent.notified("notify_gcode_response") == [["// done"]]
    await stranger.call("access.info")
    assert changes(target) == changes(twin) == [{"extruder": {"target": 200.0}}]
    assert changes(moves) == [{"toolhead": {"homed_axes": "xyz"}}]
    assert changes(silent) == []
    assert len(stranger.received) == 1


async def test_a_prints_first_lines_wait_while_clients_look_up_its_file(gateway, node, monkeypatch):
    monkeypatch.setattr(clients, "_METADATA_S", 3600)
    socket = await gateway.socket()
    await socket.call("printer.objects.subscribe", objects={"print_stats": None, "extruder": None})
    node.set("print_stats", filename="a.gcode")
    await until(lambda: changes(socket))
    for word in ("one", "two"):
        await socket.call("printer.gcode.script", script=f"SAY {word}")
    node.set("extruder", target=200.0)
    await until(lambda: len(changes(socket)) == 2)
    assert "notify_gcode_response" not in str(socket.received)

    node.enter("shutdown")
    await socket.notified("notify_klippy_shutdown")
    assert await socket.notified("notify_gcode_response") == [["// one"], ["// two"]]


async def test_the_cause_of_a_shutdown_comes_before_its_news(gateway, node):
    socket = await gateway.socket()
    await socket.call("printer.objects.subscribe", objects={"webhooks": None})
    node.enter("shutdown")
    await socket.notified("notify_klippy_shutdown")
    before, _, _ = str(socket.received).partition("notify_klippy_shutdown")
    assert "Printer is in shutdown" in before


async def test_http_subscribes_the_caller_s_own_sockets(gateway, node):
    named, unnamed = await gateway.socket(), await gateway.socket()
    others = await gateway.socket(headers=await gateway.add_user("ada", "viewer"))
    path = "/printer/objects/subscribe"
    id, others_id = [(await s.call("server.websocket.id"))["websocket_id"] for s in (named, others)]
    await gateway.http.post(f"{path}?connection_id={id}&toolhead")
    await gateway.http.post(f"{path}?extruder=target")
    assert (await gateway.http.post(f"{path}?connection_id={others_id}&toolhead")).is_error
    node.set("extruder", target=200.0)
    node.set("toolhead", homed_axes="xyz")
    await until(lambda: changes(named) and changes(unnamed))
    assert changes(named) == [{"extruder": {"target": 200.0}, "toolhead": {"homed_axes": "xyz"}}]
    assert changes(unnamed) == [{"extruder": {"target": 200.0}}]
    assert changes(others) == []


async def test_the_old_gcode_object_follows_the_position_and_the_work(gateway, node):
    node.set("gcode", commands={"G1": {}})
    node.set("gcode_move", gcode_position=[1, 2, 3, 0], speed=25)
    node.set("idle_timeout", state="Ready")
    reply = await gateway.http.get("/printer/objects/query?gcode&toolhead=status&nothing=x")
    assert reply.json()["result"]["status"] == {
        "gcode": {
            "commands": {"G1": {}},
            "gcode_position": [1, 2, 3, 0],
            "speed": 25,
            "busy": False,
        },
        "toolhead": {"status": "Ready"},
        "nothing": {"x": None},
    }
    socket = await gateway.socket()
    await socket.call("printer.objects.subscribe", objects={"gcode": ["gcode_position", "busy"]})
    node.set("gcode_move", gcode_position=[9, 2, 3, 0], speed=50)
    node.set("idle_timeout", state="Printing")
    await until(
        lambda: {"gcode": {"gcode_position": [9, 2, 3, 0], "busy": True}} in changes(socket)
    )


async def test_a_restart_is_told_as_a_disconnection_and_then_as_ready(gateway, node):
    socket = await gateway.socket()
    assert (await socket.call("server.info"))["klippy_state"] == "ready"
    socket.received.clear()
    await socket.call("printer.firmware_restart")
    await socket.notified("notify_klippy_ready")
    told = [message["method"] for message in socket.received if "klippy" in str(message)]
    assert told == ["notify_klippy_disconnected", "notify_klippy_ready"]


async def test_a_subscription_outlives_its_node(gateway, node, start_node):
    socket = await gateway.socket()
    node.set("extruder", target=200.0)
    await socket.call("printer.objects.subscribe", objects={"extruder": ["target"]})
    await node.service.stop()
    await socket.notified("notify_klippy_disconnected")
    info = await socket.call("server.info")
    assert (info["klippy_connected"], info["klippy_state"]) == (False, "disconnected")
    with pytest.raises(RpcError) as refusal:
        await socket.call("printer.objects.subscribe", objects={})
    assert refusal.value.code == 503
    await start_node("one")
    await until(lambda: changes(socket)[-1:] == [{"extruder": {"target": 0.0}}])


async def test_a_socket_with_nothing_to_hear_is_kept_alive(start_gateway, monkeypatch):
    monkeypatch.setattr(clients, "KEEP_ALIVE_S", 0.05)
    socket = await (await start_gateway()).socket()
    assert await socket.notified("notify_keep_alive")


async def test_a_stop_is_not_refused_for_its_body(gateway, node):
    broken = {"content": "{", "headers": {"Content-Type": "application/json"}}
    assert (await gateway.http.post("/printer/emergency_stop", **broken)).is_success
    assert len(node.stops) == 1


async def test_a_huge_integer_in_a_macro_s_variable_reaches_the_client(gateway, node):
    node.set("gcode_macro M", value=10**30)
    socket = await gateway.socket()
    reply = await socket.call("printer.objects.query", objects={"gcode_macro M": None})
    assert reply["status"] == {"gcode_macro M": {"value": 10**30}}
