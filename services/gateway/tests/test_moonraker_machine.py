"""Moonraker's `machine.*`, before a real node."""

import os

import pytest
from fake_driver import FakeDriver

from harness.waiting import until

TWO = "/printers/two"


@pytest.fixture
async def node(start_service, tmp_path):
    (tmp_path / "hotbed.toml").write_text(
        '[power.two."case light"]\ntype = "klipper_device"\nobject_name = "output_pin lamp"'
    )
    driver = FakeDriver()
    driver.set("output_pin lamp", value=0.0)
    stand_in = ["touch", str(tmp_path / "rebooted")]
    await start_service(driver.serve, "motion-two", node={"reboot_command": stand_in})
    return driver


async def test_a_client_can_load_while_the_node_is_away(gateway):
    socket = await gateway.socket(f"{TWO}/websocket")
    assert "cpu_info" not in (await socket.call("machine.system_info"))["system_info"]
    assert (await socket.call("machine.proc_stats"))["throttled_state"] is None
    assert await socket.call("machine.device_power.devices") == {"devices": []}
    assert (await gateway.http.post(f"{TWO}/machine/reboot")).status_code == 503


async def test_a_client_hears_of_the_nodes_computer(node, gateway):
    socket = await gateway.socket(f"{TWO}/websocket")
    info = (await socket.call("machine.system_info"))["system_info"]
    assert info["cpu_info"]["cpu_count"] == os.cpu_count()
    stats = await socket.call("machine.proc_stats")
    assert (stats["moonraker_stats"][0]["mem_units"], stats["websocket_connections"]) == ("kB", 1)
    (update,), *_ = await socket.notified("notify_proc_stat_update")
    assert update["moonraker_stats"]["memory"] > 0
    assert "cpu" in update["system_cpu_usage"]


async def test_only_an_admin_halts_and_only_as_allowed(node, gateway, tmp_path):
    operator = gateway.client(await gateway.add_user("olga", "operator"))
    assert (await operator.post(f"{TWO}/machine/reboot")).status_code == 403
    assert (await gateway.http.post(f"{TWO}/machine/shutdown")).status_code == 403
    assert not (tmp_path / "rebooted").exists()
    assert (await gateway.http.post(f"{TWO}/machine/reboot")).json() == {"result": "ok"}
    assert (tmp_path / "rebooted").exists()


async def test_a_power_device_answers_in_every_form(node, gateway):
    on, off = {"case light": "on"}, {"case light": "off"}
    socket = await gateway.socket(f"{TWO}/websocket")
    power = f"{TWO}/machine/device_power"
    assert await socket.call("machine.device_power.on", **{"case light": None}) == on
    assert (await gateway.http.get(f"{power}/status?case%20light")).json() == {"result": on}
    toggle = {"device": "case light", "action": "toggle"}
    assert (await gateway.http.post(f"{power}/device", json=toggle)).json() == {"result": off}
    assert await socket.call("machine.device_power.get_device", device="case light") == off
    device = {
        "device": "case light",
        "status": "off",
        "locked_while_printing": False,
        "type": "klipper_device",
    }
    assert await socket.call("machine.device_power.devices") == {"devices": [device]}
    await until(lambda: [device] in socket.notifications("notify_power_changed"))
    assert (await gateway.http.post(f"{power}/on?other")).status_code == 404
    viewer = gateway.client(await gateway.add_user("vic", "viewer"))
    assert (await viewer.post(f"{power}/on?case%20light")).status_code == 403
