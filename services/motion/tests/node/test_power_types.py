"""Tasmota, Shelly, Home Assistant and GPIO. Moonraker must send a plug the same requests."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
from moonraker_peer import moonraker

from harness.peers import peer
from harness.waiting import until
from hotbed_motion.node.power import _gpio, _since_boot, switches
from hotbed_proto.computer import POWER_DEVICES, POWER_STATE, SET_POWER, PowerQuery, SetPower
from hotbed_proto.contract import Empty
from hotbed_proto.errors import CommandFailed, Invalid
from hotbed_proto.printer import PRINT_START, StartPrint


class AnyPlug(BaseHTTPRequestHandler):
    """One relay, behind the HTTP APIs of all three makers."""

    def do_GET(self):
        plug, url = self.server, urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        plug.requests.append((self.command, url.path, query, self.headers["Authorization"], body))
        wanted = query.get("turn") or query.get("cmnd", "").partition(" ")[2]
        wanted = wanted or url.path.partition("/turn_")[2]
        plug.on = {"on": True, "off": False}.get(wanted, plug.on)
        word = "on" if plug.on else "off"
        answer = {"POWER2": word.upper(), "ison": plug.on, "state": word}
        answer["timer_remaining"] = int(query.get("timer", 0))
        self.send_response(plug.status)
        self.end_headers()
        self.wfile.write(plug.answer or json.dumps(answer).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def plug():
    server = ThreadingHTTPServer(("127.0.0.1", 0), AnyPlug)
    server.on, server.status, server.answer, server.requests = False, 200, b"", []
    server.address = f"127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def start(start_node, tmp_path):
    async def start(devices):
        (tmp_path / "hotbed.toml").write_text(
            "".join(
                f"power.one.{name}.{option} = {json.dumps(value)}\n"
                for name, options in devices.items()
                for option, value in options.items()
            )
        )
        return await start_node()

    return start


def devices(plug):
    tasmota = {"type": "tasmota", "address": plug.address, "password": "a&b c", "output_id": 2}
    shelly = {"type": "shelly", "address": plug.address, "password": "p@ss:w/rd"}
    home = {"type": "homeassistant", "address": "127.0.0.1", "port": plug.server_port}
    home |= {"device": "light.desk", "domain": "light", "token": "abc.def", "status_delay": 0}
    slow = {"slow_tasmota": tasmota | {"timer": 3}, "slow_shelly": shelly | {"timer": 3}}
    return {"tasmota": tasmota, "shelly": shelly, "home": home} | slow


async def states(printer):
    return {each.status for each in (await printer.call(POWER_DEVICES, Empty())).devices}


async def wait_for(printer, state):
    async def is_so():
        return await states(printer) == {state}

    await until(is_so)


@pytest.mark.slow
async def test_each_plug_gets_the_requests_that_moonraker_sends(start, printer, plug, tmp_path):
    async def trial(switch):
        outcomes = {}
        for name in devices(plug):
            plug.on, plug.requests = False, []
            answers = [await switch(name, action) for action in ("on", "off")]
            distinct = {json.dumps(each, sort_keys=True) for each in plug.requests}
            outcomes[name] = answers, distinct
        return outcomes

    async def ours(name, action):
        await printer.call(POWER_STATE, PowerQuery(name))  # Moonraker asks before it switches
        return (await printer.call(SET_POWER, SetPower(name, action))).status

    async def theirs(name, action):
        reply = http.post("/machine/device_power/device", json={"device": name, "action": action})
        return reply.json()["result"][name]

    def is_settled():
        listed = http.get("/machine/device_power/devices").json()["result"]["devices"]
        return {each["status"] for each in listed} == {"off"}

    python = Path(peer("MOONRAKER_PYTHON", "a Python that has Moonraker"))
    sections = "".join(
        f"[power {name}]\n" + "".join(f"{key}: {value}\n" for key, value in options.items())
        for name, options in devices(plug).items()
    )
    # It would quote the colon before a port, so it is given the port in a way that it leaves alone.
    launch = "import moonraker.components.power as p; p.quote = lambda s: s\n"
    with moonraker(python, tmp_path / "moonraker", sections=sections, prelude=launch) as http:
        await until(is_settled)
        expected = await trial(theirs)
    plug.on = False
    await start(devices(plug))
    await wait_for(printer, "off")
    assert await trial(ours) == expected
    assert {tuple(answers) for answers, _ in expected.values()} == {("on", "off")}


@pytest.mark.parametrize(
    ("name", "status", "answer", "cause"),
    [
        ("tasmota", 200, b'{"WARNING": "Need user"}', "refused the password"),
        ("tasmota", 200, b'{"Command": "Unknown"}', "no output 2"),
        ("shelly", 401, b"", "refused the password"),
        ("shelly", 200, b"<html>", "not JSON"),
        ("home", 200, b'{"state": "unavailable"}', "'unavailable'"),
        ("home", 404, b"", "status 404"),
    ],
)
async def test_a_wrong_answer_is_an_error_that_names_it(
    start, printer, plug, name, status, answer, cause
):
    await start({name: devices(plug)[name]})
    plug.status, plug.answer = status, answer
    with pytest.raises(CommandFailed, match=cause):
        await printer.call(SET_POWER, SetPower(name, "on"))
    assert await states(printer) == {"error"}


async def test_a_shelly_with_a_timer_is_not_switched_on_by_off(start, printer, plug):
    await start({"mains": devices(plug)["slow_shelly"]})
    await printer.call(SET_POWER, SetPower("mains", "off"))
    assert not plug.on


async def test_an_address_cannot_carry_a_query(start, plug):
    with pytest.raises(Invalid, match="address"):
        await start({"mains": {"type": "shelly", "address": "a/?turn=on"}})


@pytest.fixture
def reboot(tmp_path, monkeypatch):
    boot_id = tmp_path / "boot_id"
    boot_id.write_text("first")
    monkeypatch.setattr(_since_boot, "BOOT_ID", boot_id)
    return lambda: boot_id.write_text("second")


async def test_the_initial_state_is_set_once_for_each_boot(start, printer, plug, reboot):
    power = {"mains": devices(plug)["shelly"] | {"initial_state": "off"}}
    plug.on = True
    driver = await start(power)
    await until(lambda: not plug.on)
    await printer.call(SET_POWER, SetPower("mains", "on"))
    await driver.service.stop()

    power["mains"]["poll_interval"] = 1
    plug.requests.clear()
    driver = await start(power)
    await until(lambda: len(plug.requests) >= 2)
    assert plug.on
    await driver.service.stop()

    reboot()
    await start(power)
    await until(lambda: not plug.on)


async def test_a_plug_that_comes_late_does_not_cut_a_print(
    start, printer, plug, library, folder, monkeypatch
):
    monkeypatch.setattr(switches, "_RETRY_S", 0.01)
    plug.on, plug.status = True, 503
    await start({"mains": devices(plug)["shelly"] | {"initial_state": "off"}})
    library.add("part.gcode", b"G28\n")
    await printer.call(PRINT_START, StartPrint("part.gcode"))
    plug.status = 200
    await until((folder / "power-v1.json").exists)
    assert plug.on


@pytest.fixture
def levels(monkeypatch):
    """Each level that line 4 of chip 1 was driven to."""
    driven = []

    class Pin:
        def __init__(self, path, line, direction, label):
            assert (path, line) == ("/dev/gpiochip1", 4)
            self.write = driven.append
            self.write({"high": True, "low": False}[direction])

    monkeypatch.setattr(_gpio, "GPIO", Pin)
    return driven


async def test_a_pin_keeps_its_level_when_the_node_restarts(start, printer, levels, reboot):
    power = {"relay": {"type": "gpio", "pin": "!gpiochip1/gpio4"}}
    driver = await start(power)
    await wait_for(printer, "off")
    await printer.call(SET_POWER, SetPower("relay", "on"))
    await driver.service.stop()
    driver = await start(power)
    await until(lambda: len(levels) == 3)
    await driver.service.stop()
    reboot()
    await start(power)
    await until(lambda: len(levels) == 4)
    assert levels == [True, False, False, True]


async def test_a_pin_with_a_timer_is_a_button(start, printer, levels):
    await start({"key": {"type": "gpio", "pin": "gpiochip1/gpio4", "timer": 0.01}})
    await wait_for(printer, "off")
    await printer.call(SET_POWER, SetPower("key", "on"))
    await until(lambda: levels == [False, True, False])


async def test_a_missing_chip_is_named(start, printer):
    await start({"relay": {"type": "gpio", "pin": "gpiochip999/gpio4"}})
    with pytest.raises(CommandFailed, match=r"/dev/gpiochip999.*No such file"):
        await printer.call(SET_POWER, SetPower("relay", "on"))
