"""The node's computer and its power switches. Shutdown and reboot get stand-in commands."""

import asyncio
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from harness.waiting import until
from hotbed_motion.node.computer import _voltage, load
from hotbed_motion.node.computer.load import throttling
from hotbed_proto import computer
from hotbed_proto.computer import POWER_DEVICES, POWER_STATE, SET_POWER, PowerQuery, SetPower
from hotbed_proto.contract import Empty
from hotbed_proto.errors import CommandFailed, Conflict, Forbidden, Invalid, NotFound
from hotbed_proto.printer import PRINT_START, StartPrint


@pytest.fixture
def plug():
    """A smart plug. `/on` and `/off` work it, and each path answers with its state."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.requests.append((self.command, self.path, self.headers["Authorization"], body))
            server.on = {"/on": True, "/off": False}.get(self.path, server.on)
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write(json.dumps({"POWER": "ON" if server.on else "OFF"}).encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.on, server.status, server.requests = False, 200, []
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def start_with_plug(start_node, plug, tmp_path):
    async def start(options=""):
        url = f"http://admin:hunter2@127.0.0.1:{plug.server_port}"
        (tmp_path / "hotbed.toml").write_text(f"""
            [power.one.mains]
            type = "http"
            on_url = "{url}/on"
            off_url = "{url}/off"
            status_url = "{url}/status"
            response_template = "{{http_request.last_response().json().POWER | lower}}"
            {options}
        """)
        return await start_node()

    return start


async def test_system_info_and_load_describe_this_computer(driver, printer):
    info = await printer.call(computer.SYSTEM_INFO, Empty())
    assert info["cpu_info"]["cpu_count"] == os.cpu_count()
    stats = await printer.call(computer.PROC_STATS, computer.StatsQuery())
    assert stats.system_memory["total"] == pytest.approx(info["cpu_info"]["total_memory"], rel=0.01)
    assert 0 < stats.moonraker_stats[-1].memory < stats.system_memory["total"]
    assert 0 <= stats.system_cpu_usage["cpu"] <= 100


def test_a_raspberry_pi_that_lacks_power_says_so():
    assert throttling("50005").flags == [
        "Under-Voltage Detected",
        "Currently Throttled",
        "Previously Under-Volted",
        "Previously Throttled",
    ]


async def test_a_pi_5_remembers_undervoltage_that_nobody_saw(
    start_node, printer, tmp_path, monkeypatch, caplog
):
    async def flags():
        return (await printer.call(computer.PROC_STATS, computer.StatsQuery())).throttled_state

    async def has_recovered():
        return (await flags()).flags == ["Previously Under-Volted"]

    for number, name in enumerate(["other_volt", "rpi_volt"]):
        (folder := tmp_path / f"hwmon{number}").mkdir()
        (folder / "name").write_text(f"{name}\n")
        (folder / "in0_lcrit_alarm").write_text(f"{1 - number}\n")
    monkeypatch.setattr(_voltage, "MONITORS", tmp_path)
    monkeypatch.setattr(_voltage, "FIRMWARE", str(tmp_path / "none"))
    monkeypatch.setattr(_voltage, "LOOK_S", 0.01)
    monkeypatch.setattr(load, "THROTTLING", str(tmp_path / "none"))
    monkeypatch.setattr(load, "MIN_INTERVAL_S", 0)
    await start_node()
    assert (await flags()).flags == []
    (folder / "in0_lcrit_alarm").write_text("1\n")
    await until(lambda: "voltage is too low" in caplog.text)
    (folder / "in0_lcrit_alarm").write_text("0\n")
    await until(has_recovered)


async def test_the_computer_halts_only_as_allowed(start_node, printer, library, tmp_path):
    mark = tmp_path / "rebooted"
    driver = await start_node(node={"reboot_command": ["touch", str(mark)]})
    with pytest.raises(Forbidden, match="shutdown_command"):
        await printer.call(computer.SHUTDOWN, Empty())
    assert not driver.host.call_remote_method("shutdown_machine", {})
    library.add("part.gcode", b"G28\n")
    library.open.clear()
    starting = asyncio.create_task(printer.call(PRINT_START, StartPrint("part.gcode")))
    await until(lambda: library.reads)
    with pytest.raises(Conflict):
        await printer.call(computer.REBOOT, Empty())
    library.open.set()
    await starting
    with pytest.raises(Conflict):
        await printer.call(computer.REBOOT, Empty())
    assert not mark.exists()
    driver.finish()
    await printer.call(computer.REBOOT, Empty())
    assert mark.exists()


async def test_a_halt_that_fails_says_why(start_node, printer):
    await start_node(node={"shutdown_command": ["sh", "-c", "echo no rights >&2; exit 3"]})
    with pytest.raises(CommandFailed, match="3: no rights"):
        await printer.call(computer.SHUTDOWN, Empty())


async def test_a_plug_is_worked_and_announced(start_with_plug, plug, printer, bus):
    heard = []
    await bus.subscribe(
        computer.POWER_CHANGED.of("one"), lambda device: heard.append(device.status)
    )
    await start_with_plug()
    assert (await printer.call(SET_POWER, SetPower("mains", "toggle"))).status == "on"
    assert plug.requests[-1] == ("GET", "/on", "Basic YWRtaW46aHVudGVyMg==", b"")
    plug.on = False
    assert (await printer.call(POWER_STATE, PowerQuery("mains"))).status == "off"
    plug.status = 401
    with pytest.raises(CommandFailed, match="401"):
        await printer.call(SET_POWER, SetPower("mains", "on"))
    await until(lambda: heard[-3:] == ["on", "off", "error"])
    with pytest.raises(NotFound):
        await printer.call(POWER_STATE, PowerQuery("lamp"))


async def test_a_template_shapes_the_request(start_with_plug, plug, printer):
    await start_with_plug('''request_template = """
        {% do http_request.set_method("POST") %}
        {% do http_request.set_body({"wanted": command}) %}
        {% do http_request.send() %}"""''')
    await printer.call(SET_POWER, SetPower("mains", "on"))
    method, path, _, body = plug.requests[-1]
    assert (method, path, json.loads(body)) == ("POST", "/on", {"wanted": "on"})


async def test_a_plug_follows_the_printers_life(start_with_plug, plug, printer, library):
    driver = await start_with_plug("""
        on_when_job_queued = true
        restart_klipper_when_powered = true
        restart_delay = 0
        locked_while_printing = true
        off_when_shutdown = true
    """)
    driver.enter("error")
    library.add("part.gcode", b"G28\n")
    await printer.call(PRINT_START, StartPrint("part.gcode"))
    assert (plug.on, driver.ran) == (True, ["FIRMWARE_RESTART"])
    with pytest.raises(Conflict, match="locked"):
        await printer.call(SET_POWER, SetPower("mains", "off"))
    driver.emergency_stop("a heater ran away")
    await until(lambda: not plug.on)


async def test_a_cut_that_fails_is_tried_again(start_with_plug, plug, printer, monkeypatch):
    monkeypatch.setattr("hotbed_motion.node.power.switches._RETRY_S", 0.01)
    driver = await start_with_plug("off_when_shutdown = true")
    await printer.call(SET_POWER, SetPower("mains", "on"))
    plug.status = 503
    driver.emergency_stop("a heater ran away")
    await until(lambda: [path for _, path, *_ in plug.requests].count("/off") >= 3)


async def test_a_pin_is_a_switch_that_macros_can_work_too(start_node, printer, tmp_path):
    async def states():
        return [device.status for device in (await printer.call(POWER_DEVICES, Empty())).devices]

    (tmp_path / "hotbed.toml").write_text(
        '[power.one.light]\ntype = "klipper_device"\nobject_name = "output_pin lamp"'
    )
    driver = await start_node()
    with pytest.raises(CommandFailed, match="output_pin lamp"):
        await printer.call(SET_POWER, SetPower("light", "on"))
    driver.set("output_pin lamp", value=0.0)
    await printer.call(SET_POWER, SetPower("light", "on"))
    assert await states() == ["on"]
    assert driver.host.call_remote_method("set_device_power", {"device": "light", "state": "off"})
    await until(lambda: len(driver.ran) == 2)
    assert driver.ran == ["SET_PIN PIN=lamp VALUE=1", "SET_PIN PIN=lamp VALUE=0"]


async def test_a_misspelt_power_option_is_named(start_with_plug):
    with pytest.raises(Invalid, match=r"power\.one\.mains.*locked_when_printing"):
        await start_with_plug("locked_when_printing = true")
