"""Real Home Assistant, as a client through its Moonraker integration, and as the host of a plug."""

import io
import re
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
from PIL import Image

from harness.links import toml
from harness.peers import peer
from harness.ports import free_port
from harness.programs import running, ustreamer
from harness.sliced_file import sliced_file
from harness.stack import SHORT_KEEP_ALIVE, frozen
from harness.waiting import until

pytestmark = [pytest.mark.peer, pytest.mark.timeout(500)]

SERVER = Path(__file__).parents[1] / "harness" / "home_assistant_server.py"


class Home:
    def __init__(self, http, process, log, token):
        self.http, self.process, self.log, self.token = http, process, log, token
        self.port = http.base_url.port

    async def post(self, path, **body):
        return (await self.http.post(path, json=body)).raise_for_status().json()

    async def act(self, entity, action, **data):
        await self.post(f"/services/{entity.split('.')[0]}/{action}", entity_id=entity, **data)

    async def states(self):
        return {it["entity_id"]: it["state"] for it in (await self.http.get("/states")).json()}

    async def shows(self, entity, pattern):
        async def matches():
            return re.fullmatch(pattern, (await self.states()).get(entity, ""))

        await until(matches, poll_s=0.25)

    async def fill_in(self, kind, handler, **answers):
        """One of the forms behind "Add integration" and "Configure"."""
        form = await self.post(f"/config/config_entries/{kind}", handler=handler)
        return await self.post(f"/config/config_entries/{kind}/{form['flow_id']}", **answers)


@pytest.fixture
async def home(tmp_path):
    python = peer("HOME_ASSISTANT_PYTHON", "a Python that has homeassistant")
    integration = Path(peer("HOME_ASSISTANT_MOONRAKER", "a checkout of moonraker-home-assistant"))
    (tmp_path / "custom_components").symlink_to(integration / "custom_components")
    port, token, log = free_port(), tmp_path / "token", tmp_path / "log"
    command = [python, "-IB", SERVER, tmp_path, str(port)]
    with log.open("a") as output, running(command, stderr=output, env={}) as process:
        await until(lambda: process.poll() or (token.exists() and token.read_text()), 180)
        assert not process.poll(), log.read_text()
        async with httpx.AsyncClient(
            base_url=f"http://127.0.0.1:{port}/api",
            headers={"Authorization": f"Bearer {token.read_text()}"},
            timeout=120,
            trust_env=False,
            limits=SHORT_KEEP_ALIVE,
        ) as http:
            home = Home(http, process, log, token.read_text())
            yield home
            with suppress(httpx.TransportError):  # shown if the test has failed
                print(await home.states(), log.read_text()[-8000:])


@pytest.mark.parametrize("flag, name", [("--sim", "sim1"), ("--sim-marlin", "marlin1")])
async def test_the_moonraker_integration_follows_a_print(stack, home, tmp_path, flag, name):
    async def picture(entity):
        reply = (await home.http.get(f"/camera_proxy/{entity}")).raise_for_status()
        return Image.open(io.BytesIO(reply.content))

    with ustreamer(tmp_path) as camera:
        await stack.start(
            flag, 1, "--sim-speed", 4, "--compact", HOTBED_NODE_WEBCAM_PORTS=str(camera.port)
        )
        await stack.wait_until_ready()
        key = await stack.new_key("operator", name)
        where = {"url": "127.0.0.1", "port": str(stack.port), "printer_name": "Voron"}
        refused = await home.fill_in("flow", "moonraker", **where, api_key="x" * 32)
        assert refused["errors"] == {"url": "printer_connection_error"}
        home.log.write_text("")
        added = await home.fill_in("flow", "moonraker", **where, api_key=key)
        webcam = f"{stack.url}/webcam/?apikey={key}&action="
        await home.fill_in(
            "options/flow",
            added["result"]["entry_id"],
            polling_rate=1,
            thumbnail_port=str(stack.port),
            camera_stream_url=f"{webcam}stream",
            camera_snapshot_url=f"{webcam}snapshot",
        )
        await home.shows("sensor.voron_printer_state", "ready")
        await home.shows("camera.voron_webcam_2", "idle")
        assert (await picture("camera.voron_webcam_2")).format == "JPEG"

    await home.act("button.voron_home_all_axes", "press")
    await stack.wait_for("toolhead", homed_axes="xyz")
    await home.act("number.voron_bed_target", "set_value", value=45)
    await stack.wait_for("heater_bed", target=45)

    await stack.upload("hex nut ü.gcode", sliced_file(), print="true")
    await home.shows("sensor.voron_current_print_state", "printing")
    await home.shows("sensor.voron_filename", "hex nut ü.gcode")
    await home.shows("sensor.voron_extruder_temperature", r"21\d\.\d+")
    await home.shows("sensor.voron_slicer_print_duration_estimate", r"5\.\d+")  # hours
    await home.shows("sensor.voron_filament_used", r"0\.0?[1-9]\d*")  # metres
    assert (await picture("camera.voron_thumbnail")).size == (300, 300)
    unavailable = [name for name, state in (await home.states()).items() if state == "unavailable"]
    assert unavailable == ["camera.voron_webcam"]  # its guess, which the options have replaced
    for button, state in ("pause", "paused"), ("resume", "printing"), ("cancel", "cancelled"):
        await home.act(f"button.voron_{button}_print", "press")
        await stack.wait_for("print_stats", state=state)
        await home.shows("sensor.voron_current_print_state", state)
    await home.shows("sensor.voron_totals_jobs", "1")
    assert re.findall(r".*(?:ERROR|Traceback).*", home.log.read_text()) == []

    await home.act("button.voron_emergency_stop", "press")
    await home.shows("sensor.voron_printer_state", "shutdown")
    await stack.post("/printer/firmware_restart")
    await home.shows("sensor.voron_printer_state", "ready")


async def test_a_power_device_switches_an_entity(stack, home):
    async def device_is(name, state):
        async def matches():
            devices = (await stack.get("/machine/device_power/devices"))["devices"]
            return {each["device"]: each["status"] for each in devices}[name] == state

        await until(matches, poll_s=0.25)

    async def switch(name, action):
        arguments = {"device": name, "action": action}
        return await stack.http.post("/machine/device_power/device", params=arguments)

    plug = {"type": "homeassistant", "address": "127.0.0.1", "port": home.port, "token": home.token}
    plug |= {"device": "input_boolean.plug", "domain": "input_boolean", "poll_interval": 1}
    devices = {
        "plug": plug,
        "bad_token": plug | {"token": "wrong"},
        "bad_entity": plug | {"device": "input_boolean.none"},
        "bad_domain": plug | {"domain": "none"},
    }
    stack.data.mkdir(mode=0o700)
    tables = {f"power.sim1.{name}": options for name, options in devices.items()}
    (stack.data / "hotbed.toml").write_text(toml(tables))
    await stack.start("--sim", 1, "--compact")
    await stack.wait_until_ready()

    await device_is("plug", "off")
    for action, state in ("on", "on"), ("toggle", "off"):
        assert (await switch("plug", action)).json() == {"result": {"plug": state}}
        assert (await home.states())["input_boolean.plug"] == state
    for name, cause in (
        ("bad_token", "refused the password or the token"),
        ("bad_entity", "has no entity input_boolean.none"),
        ("bad_domain", "refused none.turn_on"),
    ):
        assert cause in (await switch(name, "on")).json()["error"]["message"]
    assert (await home.states())["input_boolean.plug"] == "off"
    await home.act("input_boolean.plug", "turn_on")
    await device_is("plug", "on")

    with frozen(home.process.pid):
        await device_is("plug", "error")
    await device_is("plug", "on")
