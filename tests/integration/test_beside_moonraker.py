"""Real Moonraker and hotbed, each with a printer, are asked every method that Moonraker has.

Whatever differs must be in the table of docs/reference/moonraker.md, and nothing else may be.
"""

import asyncio
import os
import re
from contextlib import AsyncExitStack, closing
from fnmatch import fnmatchcase
from pathlib import Path

import httpx
from moonraker_peer import moonraker

from harness.links import PICTURE, WebServer, toml
from harness.moonraker_tour import PLUG, Tour
from harness.mosquitto import PASSWORD, USER, Mosquitto
from harness.peers import peer
from harness.programs import CHECKOUT
from harness.shapes import differences
from harness.stack import SHORT_KEEP_ALIVE
from harness.systemd import Systemd
from harness.waiting import PATIENCE_S, until
from hotbed_gateway.app import build_app
from hotbed_gateway.moonraker.registry import METHODS

PRELUDE = (CHECKOUT / "tests/harness/moonraker_prelude.py").read_text()
MANUAL = (CHECKOUT / "docs/reference/moonraker.md").read_text()
MACRO = '[gcode_macro PAGE]\ngcode: {action_call_remote_method("page", who="me")}\n'


class Devices(WebServer):
    """A camera, a plug for each server, and as much of Spoolman as the tour needs."""

    def __init__(self):
        self._plugs = {}
        super().__init__()

    def answer(self, verb, path, body):
        plug, _, order = path.rpartition("/")
        if order in ("on", "off"):
            self._plugs[plug] = order
        return 200, PICTURE if path == "/camera" else {
            "id": 1,
            "state": self._plugs.get(plug, "off"),
        }


def declared_differences():
    """Each pair of a method and a place in its reply, as patterns."""
    table = MANUAL.partition("## Where hotbed differs from Moonraker")[2].partition("\n## ")[0]
    return {
        (name, place)
        for names, places in re.findall(r"(?m)^\| (`.*?) \| (.*?) \|", table)
        for name in re.findall("`(.*?)`", names)
        for place in re.findall("`(.*?)`", places) or [places]
    }


def links(broker, devices, side):
    """Both servers take these options, under the same names."""
    url = f"http://{devices.address}"
    return {
        "spoolman": {"server": url},
        "mqtt": {
            "address": "127.0.0.1",
            "port": broker.port,
            "username": USER,
            "password": PASSWORD,
        },
        "notifier": {"url": f"json://{devices.address}/", "body_format": "text"},
        "sensor": {
            "type": "mqtt",
            "state_topic": "meter",
            "state_response_template": '{set_result("power", payload|float)}',
        },
        "power": {
            "type": "http",
            **{f"{verb}_url": f"{url}/{side}/{verb}" for verb in ("on", "off", "status")},
            "response_template": "{http_request.last_response().json().state}",
        },
    }


def moonraker_conf(options):
    sections = {
        **{name: options[name] for name in ("spoolman", "mqtt")},
        "notifier phone": options["notifier"] | {"events": "error"},
        "sensor meter": options["sensor"],
        f"power {PLUG}": options["power"],
        "update_manager": {"enable_system_updates": False},
    }
    return "".join(
        f"[{name}]\n" + "".join(f"{key}: {value}\n" for key, value in each.items())
        for name, each in sections.items()
    )


def hotbed_toml(options, releases):
    halts = {"shutdown_command": ["true"], "reboot_command": ["true"]}
    return toml(
        {
            **{name: options[name] for name in ("spoolman", "mqtt")},
            "notifiers.phone": options["notifier"] | {"events": ["error"]},
            "sensors.meter": options["sensor"],
            f"power.sim1.{PLUG}": options["power"],
            "node": {"services": ["crowsnest"], **halts},
            "updates": {"source": str(releases)},
        }
    )


async def start_printers(stack, data):
    """sim1 is hotbed's own. Moonraker drives sim2 through its API socket."""
    await stack.start("--sim", 2, "--sim-speed", 20, "--compact")
    await stack.wait_until_ready()
    for name, more in (("sim1", ""), ("sim2", f"[virtual_sdcard]\npath: {data}/gcodes\n")):
        config = stack.data / "printers" / name / "config/printer.cfg"
        config.write_text(
            re.sub(r"(?s)\n(?=#\*#|\Z)", f"\n{MACRO}{more}\n", config.read_text(), count=1)
        )
        await stack.post(f"/printers/{name}/printer/restart")
    await stack.wait_for("gcode_macro PAGE")
    await stack.wait_until_ready()
    data.mkdir()
    (data / "klippy.sock").symlink_to(stack.data / "printers/sim2/klippy.sock")


def as_hotbed(value):
    """Moonraker's entry for its own updates is the model for ours. We have none for Klipper."""
    if isinstance(value, list):
        return list(map(as_hotbed, value))
    if isinstance(value, dict) and "version_info" in value:
        return value | {"version_info": {"hotbed": value["version_info"]["moonraker"]}}
    return value


def compare(api, theirs, ours):
    """Yields (method, place, what)."""
    our_routes = {
        f"{verb} {route.path}"
        for route in build_app().routes
        for verb in getattr(route, "methods", ())
    }
    served = {route.split()[1] for route in {*api["routes"], *our_routes}}
    unloaded = {path[1:].replace("/", ".") for path in set(api["in_source"]) - served}
    for name in sorted({*api["methods"], *unloaded} - set(METHODS)):
        yield name, "absent", "hotbed has no such method"
    for route in sorted(set(api["routes"]) - our_routes):
        yield route.split()[1][1:].replace("/", "."), route.split()[0], f"hotbed has no {route}"
    for name in sorted({*api["methods"], *unloaded} & set(METHODS) - set(theirs.replies)):
        yield name, "not called", "add it to the tour"
    for name, replies in theirs.replies.items():
        for their, our in zip(replies, ours.replies[name], strict=True):
            if their.get("error") != our.get("error"):
                yield name, "status", f"{their!r:.150} there, {our!r:.150} here"
            elif "result" in their:
                yield from (
                    (name, *each) for each in differences(as_hotbed(their["result"]), our["result"])
                )
    for name, heard in theirs.client.heard.items():
        found = differences(as_hotbed(heard), ours.client.heard[name], "params")
        yield from ((name, *each) for each in found)


async def test_every_method_of_moonraker_answers_in_the_same_shape(stack, tmp_path, monkeypatch):
    python, data = Path(peer("MOONRAKER_PYTHON", "a Python that has Moonraker")), tmp_path / "peer"
    path, broker = os.environ["PATH"], Mosquitto(tmp_path)

    def use_own_systemd(name):
        monkeypatch.setenv("PATH", f"{Systemd(tmp_path / name, 'crowsnest').folder}:{path}")

    async with AsyncExitStack() as undo:
        devices = undo.enter_context(closing(Devices()))
        await broker.start()
        undo.callback(broker.kill)
        options, releases = links(broker, devices, "ours"), tmp_path / "releases"
        for folder in (releases, stack.data):
            folder.mkdir(mode=0o700)
        (releases / "hotbed-0.0.1-py3-none-any.whl").touch()
        (stack.data / "hotbed.toml").write_text(hotbed_toml(options, releases))
        use_own_systemd("ours")
        await start_printers(stack, data)
        use_own_systemd("theirs")
        monkeypatch.setenv("HOME", str(data))
        options = links(broker, devices, "theirs")
        peers = undo.enter_context(
            moonraker(python, data, sections=moonraker_conf(options), prelude=PRELUDE)
        )
        http = httpx.AsyncClient(
            base_url=peers.base_url, timeout=PATIENCE_S, trust_env=False, limits=SHORT_KEEP_ALIVE
        )
        await undo.enter_async_context(http)
        assert peers.get("/server/info").json()["result"]["failed_components"] == []

        async def is_ready():  # by then it has the printer's endpoints, and its subscriptions
            return (await http.get("/server/temperature_store")).json()["result"]

        await until(is_ready)
        api = peers.get("/server/api_list").json()["result"]
        camera = f"http://{devices.address}/camera"
        theirs, ours = Tour(http, camera, "theirs"), Tour(stack.http, camera, "ours")
        async with asyncio.timeout(4 * PATIENCE_S), asyncio.TaskGroup() as group:
            for tour in (theirs, ours):
                undo.push_async_callback(tour.close)
                group.create_task(tour.run())

    declared, used, undeclared = declared_differences(), set(), {}
    for name, place, what in compare(api, theirs, ours):
        rows = {row for row in declared if fnmatchcase(name, row[0]) and fnmatchcase(place, row[1])}
        used |= rows
        if not rows:
            undeclared[name, place] = f"{name} {place}: {what}"
    assert not undeclared, "\n".join(undeclared.values())
    assert not declared - used, "these no longer differ"
