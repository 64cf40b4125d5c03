"""Notifiers, MQTT, sensors and a plug on a real stack, with real Apprise and Mosquitto."""

import base64
import json
from contextlib import ExitStack, closing

import httpx
import pytest

from harness.gcode import HEAT_AND_HOME, tube
from harness.links import PICTURE, Inbox, start_with
from harness.mosquitto import PASSWORD, Bystander, Mosquitto, play_tasmota
from harness.stack import frozen
from harness.waiting import until

TOKEN = "very-secret-token"
PRESENCE = "sim1/moonraker/status"
METER = '{% set it = payload|fromjson %}{set_result("power", it["Power"])}'


def settings(broker, inbox):
    mqtt = {"status_objects": {"webhooks": ["state"], "heater_bed": ["target"]}}
    mqtt |= {"enable_moonraker_api": True, "api_role": "operator", "home_assistant": True}
    url = f"json://{inbox.address}"
    return {
        "spoolman": {"server": f"http://ada:{TOKEN}@{inbox.address}/hang"},
        "mqtt": broker.settings | mqtt,
        "notifiers.phone": {
            "url": f"{url}/phone?+Token={TOKEN}",
            "events": ["*"],
            "title": "{printer_name}",
            "body": "{event_name} {event_args[1].filename}",
            "camera": "*",
        },
        "notifiers.macro": {
            "url": f"{url}/macro?format=html",
            "events": ["gcode"],
            "body": "<i>{event_message}</i>",
            "body_format": "html",
            "attach": f"http://{inbox.address}/gone?key={TOKEN}\nauth/admin.key\n"
            f"http://{inbox.address}/camera?action=snapshot",
        },
        "notifiers.stuck": {"url": f"{url}/hang/{TOKEN}", "events": ["*"]},
        "notifiers.wrong": {"url": f"nonsense://{TOKEN}", "events": ["*"]},
        "notifiers.others": {"url": f"{url}/others", "events": ["*"], "printers": ["ender"]},
        "sensors.meter": {
            "type": "mqtt",
            "state_topic": "tele/plug",
            "state_response_template": METER,
            "parameter_power": {"units": "W"},
        },
        "power.sim1.plug": {
            "type": "mqtt",
            "command_topic": "cmnd/plug",
            "command_payload": "{command}",
            "query_topic": "cmnd/plug",
            "state_topic": "stat/plug",
            "state_timeout": 10,
        },
    }


@pytest.fixture
async def world(stack, tmp_path):
    with ExitStack() as ending:
        broker, inbox = Mosquitto(tmp_path), ending.enter_context(closing(Inbox()))
        await broker.start()
        ending.callback(broker.kill)
        client = ending.enter_context(closing(Bystander(broker)))
        play_tasmota(client)
        # Run at each connection, this would heat the bed.
        stale = {"jsonrpc": "2.0", "method": "printer.gcode.script", "id": "stale"}
        client.publish(
            "sim1/moonraker/api/request", stale | {"params": {"script": "M140 S9"}}, True
        )
        await start_with(stack, settings(broker, inbox))
        await until(lambda: client.json(PRESENCE) == [{"server": "online"}])
        yield broker, inbox, client


async def test_the_links_work_and_none_holds_up_a_print(stack, world):
    """One test, because a stack is slow to start."""
    broker, inbox, client = world
    page = await stack.websocket()
    await only_what_works_is_claimed(stack)
    await the_broker_gets_status_and_serves_the_api(stack, client)
    await macros_notify_and_publish(stack, page, inbox, client)
    await a_sensor_and_a_plug_are_followed(stack, page, client)

    await stack.post(
        "/server/webcams/item", name="Top", stream_url=f"http://{inbox.address}/camera"
    )
    with frozen(broker.process.pid):  # Spoolman and one notifier hang all along
        job = f"{HEAT_AND_HOME}CALL WHAT=PUBLISH\nSET_ACTIVE_SPOOL ID=7\n{tube(1)}PAUSE\nG4 P1\n"
        await stack.upload("a&b.gcode", job, print="true")
        await until(lambda: len(inbox.at("/phone")) == 2)
        await stack.post("/printer/print/resume")
        await stack.wait_for("print_stats", state="complete")
    await until(lambda: inbox.at("/phone")[-1]["message"].startswith("complete"))
    told = [each["message"] for each in inbox.at("/phone") if "resumed" not in each["message"]]
    assert told == [f"{event} a&b.gcode" for event in ("started", "paused", "complete")]
    assert (inbox.at("/phone")[-1]["title"], attached(inbox.at("/phone")[-1])) == (
        "sim1",
        [PICTURE],
    )
    assert not inbox.at("/others")
    owed = [{"spool_id": 7, "filament_used": pytest.approx(50 * 0.033)}]

    async def is_booked():
        return (await stack.get("/server/spoolman/status"))["pending_reports"] == owed

    await until(is_booked)
    assert page.heard["notify_active_spool_set"] == [[{"spool_id": 7}]]

    await the_links_come_back_with_the_broker(stack, broker, client)
    shown = [await stack.get(f"/server/{path}") for path in ("info", "config", "notifiers/list")]
    logs = "".join(file.read_text() for file in stack.data.glob("**/logs/*") if file.is_file())
    assert "[notifiers.wrong]" in logs
    assert not [secret for secret in (TOKEN, PASSWORD) if secret in json.dumps(shown) + logs]
    with stack.no_restarts():
        await stack.kill("farm")
        await until(lambda: client.json(PRESENCE)[-1] == {"server": "offline"})  # its last will
        assert "spoolman" in (await stack.get("/server/info"))["components"]


def attached(message):
    return [base64.b64decode(each["base64"]) for each in message["attachments"]]


async def only_what_works_is_claimed(stack):
    info = await stack.get("/server/info")
    assert {"spoolman", "notifier", "mqtt", "sensor"} <= set(info["components"])
    assert info["warnings"] == [
        "[notifiers.wrong] is not used: Apprise does not understand its `url`"
    ]
    listed = (await stack.get("/server/notifiers/list"))["notifiers"]
    assert [each["name"] for each in listed] == ["phone", "macro", "stuck"]
    user = {"username": "ada", "password": "correct horse", "role": "viewer"}
    token = (await stack.http.post("/access/user", json=user)).json()["result"]["token"]
    request = {"request_method": "DELETE", "path": "/v1/spool/1"}
    async with httpx.AsyncClient(
        headers={"Authorization": f"Bearer {token}"}, trust_env=False
    ) as ada:
        reply = await ada.post(f"{stack.url}/server/spoolman/proxy", json=request)
    assert reply.status_code == 403


async def the_broker_gets_status_and_serves_the_api(stack, client):
    heat = {"script": "M140 S41", "mqtt_timestamp": 5}
    assert (await client.ask("sim1", 1, "printer.gcode.script", **heat))["result"] == "ok"
    assert (await client.ask("sim1", 2, "printer.gcode.script", **heat))["error"]["code"] == -10000
    assert (await client.ask("sim1", 3, "machine.reboot"))["error"]["code"] == 403
    assert (await client.ask("sim1", 4, "access.get_api_key"))["error"]["code"] == -32601
    assert [each["id"] for each in client.json("sim1/moonraker/api/response")] == [1, 2, 3, 4]
    update = {"heater_bed": {"target": 41}}
    await until(lambda: client.json("sim1/klipper/status")[-1]["status"] == update)
    await until(lambda: client.json("sim1/hotbed/state")[-1].get("heater_bed_target") == 41)
    (entity,) = client.json("homeassistant/sensor/hotbed_sim1/heater_bed_target/config")
    assert entity["state_topic"] == "sim1/hotbed/state"

    await stack.http.post(
        "/server/mqtt/publish", json={"topic": "a", "payload": [1], "retain": True}
    )
    assert await stack.post("/server/mqtt/subscribe", topic="a") == {"topic": "a", "payload": [1]}
    for topic in ("a/#", "other/moonraker/api/request"):
        assert (
            await stack.http.post("/server/mqtt/publish", json={"topic": topic})
        ).status_code == 400


async def macros_notify_and_publish(stack, page, inbox, client):
    await stack.gcode("CALL WHAT=NOTIFY\nCALL WHAT=NOBODY\nCALL WHAT=PUBLISH")
    (message,) = await until(lambda: inbox.at("/macro"))
    assert message["message"] == "<i>Change &lt;b&gt;it&lt;/b&gt;</i>"
    assert attached(message) == [PICTURE]  # neither the missing picture, nor the key
    await until(lambda: client.json("sim1/alert") == [[True]])
    await until(lambda: any("has no notifier 'nobody'" in line for line in page.console))


async def a_sensor_and_a_plug_are_followed(stack, page, client):
    client.publish("tele/plug", "not JSON")
    client.publish("tele/plug", {"Power": 87})
    await until(lambda: page.heard["notify_sensor_update"] == [[{"meter": {"power": 87}}]])
    info = await stack.get("/server/sensors/info", sensor="meter", extended=True)
    assert info["parameter_info"] == [{"units": "W", "name": "power"}]
    assert set((await stack.get("/server/sensors/measurements"))["meter"]["power"]) == {87}

    switched = await stack.post("/machine/device_power/device", device="plug", action="on")
    assert (switched, client.heard["stat/plug"][-1]) == ({"plug": "on"}, "ON")
    client.publish("cmnd/plug", "off")  # someone else
    await until(lambda: plug_is(stack, "off"))


async def plug_is(stack, state):
    return (await stack.get("/machine/device_power/devices"))["devices"][0]["status"] == state


async def the_links_come_back_with_the_broker(stack, broker, client):
    broker.kill()
    await until(lambda: plug_is(stack, "error"))
    assert (await stack.get("/server/sensors/info", sensor="meter"))["values"] == {}
    assert (await stack.http.post("/server/mqtt/publish", json={"topic": "a"})).status_code == 503
    client.heard.clear()
    await broker.start()
    await until(lambda: plug_is(stack, "off"))
    await until(lambda: client.json("homeassistant/button/hotbed_sim1/pause/config"))
    assert (await client.ask("sim1", 5, "server.info"))["result"]["klippy_state"] == "ready"
