"""The links, judged by real Spoolman, by Home Assistant, and by Moonraker on the same printer."""

import asyncio
import json
import os
import sqlite3
import subprocess
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import httpx
import pytest
from moonraker_peer import moonraker

from harness.alerts import send
from harness.gcode import HEAT_AND_HOME, tube
from harness.links import Inbox, start_with
from harness.mosquitto import Bystander, Mosquitto, play_tasmota
from harness.peers import peer
from harness.ports import free_port
from harness.stack import frozen
from harness.waiting import until

LAUNCHER = Path(__file__).parents[1] / "harness/home_assistant_launcher.py"

pytestmark = [pytest.mark.peer, pytest.mark.timeout(500)]


class Spoolman:
    def __init__(self, folder):
        self._source = peer("SPOOLMAN", "a checkout of Spoolman, with a folder client_v2/build")
        self._python = Path(peer("SPOOLMAN_PYTHON", "a Python that has Spoolman's libraries"))
        self.folder, self._port = folder, free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        self.http = httpx.Client(base_url=f"{self.url}/api/v1", trust_env=False, timeout=60)

    async def start(self):
        environ = os.environ | {
            "PATH": f"{self._python.parent}:{os.environ['PATH']}",
            "SPOOLMAN_DIR_DATA": str(self.folder),
            "EXTERNAL_DB_URL": "",  # or it downloads a list of filaments
        }
        command = [self._python, "-m", "uvicorn", "spoolman.main:app", "--port", str(self._port)]
        self.process = subprocess.Popen(  # noqa: ASYNC220 - it returns at once
            command, cwd=self._source, env=environ, stdout=subprocess.DEVNULL
        )
        await until(self._answers, 120, 0.2)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def used(self, spool):
        return round(self.http.get(f"/spool/{spool}").json()["used_length"], 3)

    def _answers(self):
        with suppress(httpx.TransportError):
            return self.http.get("/health").is_success
        return False


@pytest.fixture
async def spoolman(tmp_path):
    """With the spools 1, 2 and 3."""
    server = Spoolman(tmp_path / "spoolman")
    await server.start()
    pla = server.http.post("/filament", json={"density": 1.24, "diameter": 1.75, "weight": 1000})
    for _ in range(3):
        server.http.post("/spool", json={"filament_id": pla.json()["id"]}).raise_for_status()
    yield server
    server.kill()
    server.http.close()


@pytest.fixture
async def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    await broker.start()
    yield broker
    broker.kill()


def feed(mm):
    return f"G1 E-1 F1800\nG1 E1\nG1 E{mm} F600\nM400\n"


async def test_spoolman_gets_each_millimetre_once_through_every_outage(stack, spoolman):
    async def has(*lengths):
        async def is_reported():
            status = await stack.get("/server/spoolman/status")
            return not status["pending_reports"] and tuple(map(spoolman.used, (1, 2))) == lengths

        await until(is_reported, 150, 0.2)

    async def run_on_the_socket(script):
        reader, writer = await asyncio.open_unix_connection(
            stack.data / "printers/sim1/klippy.sock"
        )
        request = {"id": 1, "method": "gcode/script", "params": {"script": script}}
        writer.write(json.dumps(request).encode() + b"\x03")
        assert "result" in json.loads((await reader.readuntil(b"\x03"))[:-1])
        writer.close()

    def node_has_saved(mm):
        file = stack.data / "printers/sim1/filament.json"
        return file.exists() and any(run["mm"] == mm for run in json.loads(file.read_text()))

    await start_with(stack, {"spoolman": {"server": spoolman.url, "sync_rate": 1}})
    page = await stack.websocket()
    await stack.post("/server/spoolman/spool_id", spool_id=1)
    await stack.gcode(HEAT_AND_HOME + feed(40))
    await has(40, 0)

    spoolman.kill()
    await stack.upload("a.gcode", feed(30), print="true")
    await stack.wait_for("print_stats", state="complete")
    await until(
        lambda: [{"spoolman_connected": False}] in page.heard["notify_spoolman_status_changed"]
    )
    await stack.kill("farm")
    await spoolman.start()
    await until(stack.is_healthy)
    await has(70, 0)

    with stack.no_restarts():
        await stack.kill("nats")
        await run_on_the_socket(feed(20) + "SET_ACTIVE_SPOOL ID=2\n" + feed(10))
        await until(lambda: node_has_saved(100))
        await stack.kill("motion-sim1")
    await until(stack.is_healthy)
    await has(90, 10)
    await stack.wait_for("webhooks", state="error")  # its heater was on when the node died
    await stack.post("/printer/firmware_restart")

    # A locked database holds a report up inside Spoolman, and the farm dies before it is answered.
    await stack.wait_until_ready()
    with closing(sqlite3.connect(spoolman.folder / "spoolman.db")) as lock:
        lock.execute("BEGIN IMMEDIATE")
        await stack.gcode(HEAT_AND_HOME + feed(5))
        with closing(sqlite3.connect(f"file:{stack.data}/farm/farm.db?mode=ro", uri=True)) as farm:
            await until(lambda: farm.execute("SELECT * FROM spoolman_reports").fetchall())
        await stack.kill("farm")
        await until(stack.is_healthy)
    await has(90, 15)

    with frozen(spoolman.process.pid):
        await stack.upload("b.gcode", HEAT_AND_HOME + feed(7), print="true")
        await stack.wait_for("print_stats", state="complete", filename="b.gcode")
    await has(90, 22)

    await page.call("server.spoolman.proxy", request_method="DELETE", path="/v1/spool/2")
    await until(lambda: page.heard["notify_active_spool_set"][-1] == [{"spool_id": None}])


def conf(sections):
    return "".join(
        f"[{name}]\n" + "".join(f"{key}: {value}\n" for key, value in options.items())
        for name, options in sections.items()
    )


async def test_moonraker_does_the_same_on_the_same_printer(stack, spoolman, broker, tmp_path):
    ending = ExitStack()
    inbox = ending.enter_context(closing(Inbox()))
    client = ending.enter_context(closing(Bystander(broker)))
    play_tasmota(client)
    body = "{event_name}: {event_message}"
    body += "{% for it in event_args[1:] %}{it.state} {it.filename}{% endfor %}"
    template = (
        '{% set it = payload|fromjson %}{set_result("power", it.Power)}{set_result("v", it.V)}'
    )
    sensor = {"type": "mqtt", "state_topic": "tele", "state_response_template": template}
    plug = {"type": "mqtt", "command_topic": "cmnd/plug", "command_payload": "{command}"}
    plug |= {"query_topic": "cmnd/plug", "state_topic": "stat/plug"}
    mqtt = broker.settings | {"publish_split_status": True, "enable_moonraker_api": True}
    ours = {
        "spoolman": {"server": spoolman.url, "sync_rate": 1},
        "mqtt": mqtt | {"api_role": "operator", "status_objects": {"heater_bed": ["target"]}},
        "notifiers.macro": {"url": f"json://{inbox.address}/ours", "events": ["*"], "body": body},
        "sensors.meter": sensor | {"parameter_power": {"units": "W"}},
        "power.sim1.plug": plug,
    }
    theirs = {
        "spoolman": ours["spoolman"],
        "mqtt": mqtt | {"instance_name": "theirs", "status_objects": "heater_bed=target"},
        "notifier macro": {"url": f"json://{inbox.address}/theirs", "events": "*", "body": body},
        "sensor meter": sensor | {"parameter_power": "units=W"},
        "power plug": plug,
    }
    await start_with(stack, ours)
    (tmp_path / "m").mkdir()
    (tmp_path / "m/klippy.sock").symlink_to(stack.data / "printers/sim1/klippy.sock")
    python = Path(peer("MOONRAKER_PYTHON", "a Python that has Moonraker"))
    # With Spoolman, it would fetch that project's announcements.
    prelude = "import moonraker.components.announcements as a\n"
    prelude += "a.Announcements.register_feed = lambda *_: None\n"

    async def both(method, **params):
        request = {"jsonrpc": "2.0", "method": method, "params": params, "id": 1}
        replies = [await stack.http.post("/server/jsonrpc", json=request)]
        replies.append(http.post("/server/jsonrpc", json=request))
        return [each.json().get("result") or each.json()["error"]["code"] for each in replies]

    async def same(method, **params):
        first, second = await both(method, **params)
        assert first == second, method
        return first

    with ending:
        http = ending.enter_context(
            moonraker(python, tmp_path / "m", sections=conf(theirs), prelude=prelude)
        )
        await until(lambda: client.json("theirs/klipper/state/heater_bed/target"))
        await until(
            lambda: http.get("/server/spoolman/status").json()["result"]["spoolman_connected"]
        )
        await same("server.spoolman.status")
        await same("server.spoolman.post_spool_id", spool_id=1)
        await same("server.spoolman.get_spool_id")
        for request in (
            {"path": "/v1/spool/1"},
            {"path": "/v1/spool", "query": "limit=2"},
            {"path": "/v1/spool/99"},
            {"path": "/v1/spool/99", "use_v2_response": True},
            {"path": "/spool"},
        ):
            await same("server.spoolman.proxy", request_method="GET", **request)
        first, second = await both(
            "server.spoolman.proxy", request_method="GET", path="/v1/spool", use_v2_response=True
        )
        assert (
            first["response_headers"]["X-Total-Count"]
            == second["response_headers"]["X-Total-Count"]
        )
        assert first | {"response_headers": 0} == second | {"response_headers": 0}
        http.post("/server/spoolman/spool_id", json={"spool_id": 2})

        client.publish("tele", {"Power": 87, "V": "229.5"})
        await until(lambda: http.get("/server/sensors/measurements").json()["result"]["meter"])
        await same("server.sensors.list")
        await same("server.sensors.info", sensor="meter", extended=True)
        first, second = await both("server.notifiers.list")
        assert first["notifiers"][0].keys() == second["notifiers"][0].keys()
        for payload in ("text", 1.5, True, {"a": [1]}):
            await same("server.mqtt.publish", topic="t", payload=payload, retain=True, qos=1)
            assert (await same("server.mqtt.subscribe", topic="t"))["payload"] == payload
        await until(lambda: len(client.heard["t"]) == 8)
        assert client.json("sim1/moonraker/status") == client.json("theirs/moonraker/status")
        await same("server.mqtt.subscribe", topic="silent", timeout=0.1)
        for action in ("on", "off"):
            await same("machine.device_power.post_device", device="plug", action=action)
        await same("machine.device_power.devices")
        for id, method in enumerate(("server.sensors.list", "no.such.method"), 1):
            assert await client.ask("sim1", id, method) == await client.ask("theirs", id, method)

        job = f"M140 S40\n{HEAT_AND_HOME}{tube(20)}{feed(9)}PAUSE\n{tube(40)}M400\n"
        await stack.upload("a.gcode", job, print="true")
        await until(lambda: len(inbox.at("/theirs")) == 2)
        await stack.gcode("CALL WHAT=NOTIFY\nCALL WHAT=PUBLISH")
        await until(lambda: len(inbox.at("/theirs")) == len(inbox.at("/ours")) == 3)
        await stack.post("/printer/print/resume")
        await until(lambda: len(inbox.at("/theirs")) == len(inbox.at("/ours")) == 5)
        assert inbox.at("/ours") == inbox.at("/theirs")
        assert client.json("sim1/alert") == client.json("theirs/alert") == [[True]]
        for instance in ("sim1", "theirs"):
            updates = client.json(f"{instance}/klipper/state/heater_bed/target")
            assert (list(updates[-1]), updates[-1]["value"]) == (["eventtime", "value"], 40)
        await until(lambda: spoolman.used(1) == spoolman.used(2) == round(3000 * 0.033 + 9, 3))


async def test_home_assistant_finds_the_printer_and_pauses_it(stack, broker, tmp_path):
    def shows(**wanted):
        file = tmp_path / "states.json"
        states = json.loads(file.read_text()) if file.exists() else {}
        return all(states.get(f"sensor.sim1_{key}") == value for key, value in wanted.items())

    python = peer("HOME_ASSISTANT_PYTHON", "a Python that has homeassistant and paho-mqtt")
    mqtt = {"home_assistant": True, "enable_moonraker_api": True, "api_role": "operator"}
    await start_with(stack, {"mqtt": broker.settings | mqtt | {"mqtt_protocol": "v5"}})
    launcher = [
        python,
        "-I",
        LAUNCHER,
        tmp_path,
        json.dumps(broker.settings),
    ]
    home = await asyncio.create_subprocess_exec(*launcher, stdin=subprocess.PIPE)
    try:
        await until(lambda: shows(state="ready", print_state="standby", file="unknown"), 120)
        await stack.upload("ü {{1}}.gcode", HEAT_AND_HOME + tube(600), print="true")
        await until(
            lambda: shows(print_state="printing", file="ü {{1}}.gcode", extruder_target="200.0")
        )
        home.stdin.write(b"button.sim1_pause\n")
        await until(lambda: shows(print_state="paused"))
        print((tmp_path / "states.json").read_text())
        with stack.no_restarts():
            await stack.kill("motion-sim1")
            await until(lambda: shows(state="disconnected", extruder_temperature="unknown"))
            await stack.kill("farm")
            await until(lambda: shows(state="unavailable"))
    finally:
        home.kill()
        await home.wait()


async def test_spoolmans_spools_and_the_farms_own_are_one_stock(stack, spoolman):
    async def spools():
        return {each["id"]: each for each in (await stack.http.get("/farm/spools")).json()}

    async def agrees():
        ours, theirs = await spools(), spoolman.http.get("/spool").json()
        left = {each["id"]: pytest.approx(each["remaining_weight"], abs=0.002) for each in theirs}
        return {id: each["weight_left"] for id, each in ours.items() if id != own["id"]} == left

    kind = {"material": "PETG", "color_hex": "C8102E", "density": 1.27, "diameter": 1.75}
    kind = spoolman.http.post("/filament", json=kind | {"weight": 750, "price": 30}).json()
    red = spoolman.http.post("/spool", json={"filament_id": kind["id"]}).json()["id"]
    await start_with(stack, {"spoolman": {"server": spoolman.url, "sync_rate": 1}})
    own = await send(stack, "/farm/spools", material="PLA")
    await until(agrees)
    await stack.post("/server/spoolman/spool_id", spool_id=red)
    changes = (f"SET_ACTIVE_SPOOL ID={each}\n" for each in (own["id"], 1))
    content = HEAT_AND_HOME + feed(30) + "".join(each + feed(20) for each in changes)
    await stack.upload("library/part.gcode", content)
    needs = {"material": "petg", "colour": "red"}
    await send(stack, "/farm/queue", path="library/part.gcode", needs=needs)
    await send(stack, "/farm/printers/sim1/bed")
    await stack.wait_for("print_stats", state="complete")
    await until(lambda: (spoolman.used(red), spoolman.used(1)) == (30, 20))
    await until(agrees)

    (past,) = (await stack.http.get("/farm/history")).json()["prints"]
    uses = [(use["spool_id"], round(use["mm"], 3), use["price_per_kg"]) for use in past["spools"]]
    assert uses == [(red, 30, 40), (own["id"], 20, None), (1, 20, None)]
    used_g = spoolman.http.get(f"/spool/{red}").json()["used_weight"]
    assert past["spools"][0]["milligrams"] == round(1000 * used_g)
    (job,) = (await stack.get("/server/history/list"))["jobs"]
    assert {each["provider"]: each["value"] for each in job["auxiliary_data"]}["spoolman"] == [
        red,
        1,
    ]

    spoolman.http.patch(f"/spool/{red}", json={"remaining_weight": 12})
    spoolman.http.delete("/spool/2")
    await until(agrees)
    spoolman.kill()
    await send(stack, f"/farm/spools/{red}/load", printer="sim1")
    assert (await stack.http.get("/farm/printers/sim1")).json()["loaded"]["left_g"] == 12
