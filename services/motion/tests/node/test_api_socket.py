"""Klipper's API socket. Requests and replies are those of its API_Server document."""

import asyncio
from contextlib import suppress

import pytest
from fake_driver import FakeDriver

from harness.waiting import until
from hotbed_motion.node.doors import api_socket
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.service import Context, run_service
from hotbed_proto.kit.settings import Settings

DUMP = ("adxl345/dump_adxl345", {"sensor": "adxl345", "response_template": {"key": 1}})


@pytest.fixture
async def client(driver, open_socket):
    return await open_socket()


async def is_hung_up(client):
    with suppress(ConnectionError):
        await client.reader.read()
    return True


async def test_info_has_klippers_fields(client):
    info = (await client.ask("info", {"client_info": {"version": "v1"}}))["result"]
    assert (info["state"], info["state_message"]) == ("ready", "Printer is ready")
    texts = "klipper_path config_file software_version hostname cpu_info python_path log_file"
    assert all(info[field] for field in texts.split())


async def test_every_listed_endpoint_answers(driver, client, open_socket):
    names = (await client.ask("list_endpoints"))["result"]["endpoints"]
    assert set(names) >= {
        *("info", "emergency_stop", "register_remote_method", "query_endstops/status"),
        *("objects/list", "objects/query", "objects/subscribe", "adxl345/dump_adxl345"),
        *("gcode/help", "gcode/script", "gcode/subscribe_output"),
        *("gcode/restart", "gcode/firmware_restart"),
        *("pause_resume/pause", "pause_resume/resume", "pause_resume/cancel"),
    }
    params = {"objects": {}, "script": "G90", "remote_method": "beep", "sensor": "adxl345"}
    for name in names:
        await until(lambda: driver.state != "startup")
        driver.enter("ready")
        assert isinstance((await (await open_socket()).ask(name, params))["result"], dict), name


@pytest.mark.parametrize(
    ("method", "params", "cause"),
    [
        ("gcode/script", {"script": "FAIL"}, "Must home axis first"),
        ("gcode/script", {}, "script"),
        ("gcode/script", [], "params"),
        ("objects/query", {"objects": {"toolhead": "position"}}, "objects"),
        ("objects/query", {"objects": dict.fromkeys(map(str, range(10_001)))}, "10000"),
        ("objects/subscribe", {"objects": {}, "response_template": 5}, "response_template"),
        ("adxl345/dump_adxl345", {"sensor": "other"}, "no such sensor"),
        ("no/such", {}, "no/such"),
        (5, {}, "method"),
    ],
)
async def test_an_error_names_its_cause(client, method, params, cause):
    error = (await client.ask(method, params))["error"]
    assert error["error"] == "WebRequestError"
    assert cause in error["message"]


async def test_junk_and_requests_with_no_id_get_no_reply(driver, client):
    client.writer.write(b"\x03{nope\x03[1]\x03\xff\xfe\x03" + b'{"a":' * 100_000 + b"\x03")
    client.send("gcode/script", {"script": "G90"})
    client.send("gcode/script", {"script": "G91"}, id=None)
    client.send("gcode/script", {"script": "M83"}, id={"any": ["type"]})
    assert await client.receive() == {"id": {"any": ["type"]}, "result": {}}
    assert driver.ran == ["G90", "G91", "M83"]


async def test_a_waiting_script_holds_up_no_other_request(driver, client, monkeypatch):
    monkeypatch.setattr(api_socket, "MAX_UNANSWERED", 2)
    client.send("gcode/script", {"script": "M190 S60"})
    listed = (await client.ask("objects/list"))["result"]["objects"]
    assert listed[: len(driver.fields)] == list(driver.fields)
    client.send("gcode/script", {"script": "G28"})
    assert "already waiting" in (await client.ask("info"))["error"]["message"]
    await client.ask("gcode/script", {"script": "M112"})
    assert driver.stops == ["M112"]
    assert await client.ask("emergency_stop") == {"result": {}}


async def test_a_subscriber_hears_its_fields_in_its_template(driver, client):
    await client.ask("objects/subscribe", {"objects": {"toolhead": None}})
    params = {"objects": {"extruder": ["target"]}, "response_template": {"key": 345}}
    reply = await client.ask("objects/subscribe", params)
    assert reply["result"]["status"] == {"extruder": {"target": 0}}
    driver.set("toolhead", homed_axes="xyz")
    driver.set("extruder", target=200.0, power=1.0)
    update = await client.receive()
    assert update["params"].pop("eventtime") > reply["result"]["eventtime"]
    assert update == {"key": 345, "params": {"status": {"extruder": {"target": 200}}}}


async def test_output_comes_before_its_scripts_reply(client):
    await client.ask("gcode/subscribe_output", {"response_template": {"key": 345}})
    client.send("gcode/script", {"script": "SAY hello"}, id=1)
    assert await client.receive() == {"params": {"response": "// hello"}, "key": 345}
    assert await client.receive() == {"id": 1, "result": {}}


async def test_remote_methods_and_streams_last_as_long_as_their_client(driver, client):
    params = {"response_template": {"action": "run_beep"}, "remote_method": "paneldue_beep"}
    assert await client.ask("register_remote_method", params) == {"result": {}}
    assert await client.ask(*DUMP) == {"result": {"header": ["time", "x_acceleration"]}}
    assert driver.host.call_remote_method("paneldue_beep", {"frequency": 300})
    driver.streams[0]({"data": [[1.5, 9561.4]]})
    assert await client.receive() == {"action": "run_beep", "params": {"frequency": 300}}
    assert await client.receive() == {"key": 1, "params": {"data": [[1.5, 9561.4]]}}
    client.writer.close()
    await until(lambda: not driver.streams)
    assert not driver.host.call_remote_method("paneldue_beep", {})


@pytest.mark.parametrize("limit", [("MAX_UNREAD_S", 0.01), ("MAX_UNREAD_BYTES", 2**20)])
async def test_a_client_that_stops_reading_is_dropped(
    driver, client, open_socket, monkeypatch, limit
):
    monkeypatch.setattr(api_socket, "MAX_UNREAD_S", 1e9)
    monkeypatch.setattr(api_socket, "MAX_UNREAD_BYTES", 1e12)
    monkeypatch.setattr(api_socket, *limit)
    await client.ask(*DUMP)
    client.writer.transport.pause_reading()

    def is_dropped():
        for send in driver.streams:
            send({"data": "x" * 300_000})
        return not driver.streams

    await until(is_dropped)
    assert "result" in await (await open_socket()).ask("info")


async def test_an_endless_request_ends_its_connection(client):
    client.writer.write(b"x" * (api_socket.MAX_REQUEST_BYTES + 10))
    assert await is_hung_up(client)


async def test_a_restart_is_answered_and_then_closes_the_socket(driver, client):
    assert await client.ask("gcode/firmware_restart") == {"result": {}}
    assert await is_hung_up(client)
    assert driver.ran == ["FIRMWARE_RESTART"]


async def test_it_serves_with_no_bus_and_under_any_path(tmp_path, nats_server, open_socket):
    nats_server.kill()
    data_dir = tmp_path / ("long" * 30)
    context = Context(Bus(nats_server.url, "motion-one"), data_dir, Settings(data_dir, environ={}))
    driver = FakeDriver()
    service = asyncio.create_task(run_service(driver.serve, context))
    await until(context.ready.is_set)
    client = await open_socket(data_dir / "printers/one")
    assert await client.ask("gcode/script", {"script": "G28"}) == {"result": {}}
    service.cancel()
    await asyncio.wait([service])
    assert not (data_dir / "printers/one/klippy.sock").exists()
