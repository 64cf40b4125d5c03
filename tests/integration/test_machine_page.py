"""What Mainsail's Machine page does to a real node: services, logs, agents and upgrades."""

import os

import pytest

from harness.gcode import ENDLESS
from harness.links import start_with
from harness.systemd import Systemd
from harness.versions import OFFLINE_PIP, make_wheel
from harness.waiting import until
from harness.websocket import RpcError

STOPPED = {"active_state": "inactive", "sub_state": "dead"}


async def test_services_logs_and_an_agents_method_beside_a_print(stack, tmp_path, monkeypatch):
    systemd = Systemd(tmp_path / "bin", "crowsnest", "KlipperScreen", "klipper-mcu", "sshd")
    monkeypatch.setenv("PATH", f"{systemd.folder}:{os.environ['PATH']}")
    listed = ["crowsnest", "KlipperScreen", "klipper-mcu", "absent"]
    await start_with(stack, {"node": {"services": listed, "services_use_sudo": True}})
    client, agent = await stack.websocket(), await stack.websocket()

    def hears(news):
        return until(lambda: [news] in client.heard["notify_service_state_changed"])

    info = (await client.call("machine.system_info"))["system_info"]
    assert set(info["available_services"]) == {*listed, "klipper", "moonraker"}
    assert info["service_state"]["absent"]["sub_state"] == "not-found"
    assert "update_manager" not in (await client.call("server.info"))["components"]
    systemd.set("KlipperScreen", "failed failed")
    await hears({"KlipperScreen": {"active_state": "failed", "sub_state": "failed"}})

    await client.call("machine.services.stop", service="klipper")
    await hears({"klipper": STOPPED})
    await client.call("machine.services.start", service="klipper")
    await stack.wait_until_ready()

    await agent.call("server.connection.identify", client_name="pager", type="agent")
    await agent.call("connection.register_remote_method", method_name="page")
    await stack.kill("motion-sim1")  # the new node knows of no method
    await until(lambda: agent.heard["notify_klippy_disconnected"])
    await stack.wait_until_ready()
    await stack.gcode(
        """SET_GCODE_VARIABLE MACRO=CALL VARIABLE=calls VALUE="{'P': ['page', {'n': 1}]}" """
    )
    await stack.gcode("CALL WHAT=P")
    assert await until(lambda: agent.heard["page"]) == [{"n": 1}]

    await stack.upload("long.gcode", ENDLESS, print="true")
    await stack.wait_for("print_stats", state="printing")
    refusals = {
        ("restart", "klipper"): "would end the print",
        ("stop", "klipper"): "would end the print",
        ("stop", "klipper-mcu"): "would end the print",
        ("stop", "sshd"): "may not be controlled",
        ("start", "absent"): "not found",
        ("stop", "moonraker"): "only be restarted",
    }
    for (action, service), why in refusals.items():
        with pytest.raises(RpcError, match=why):
            await client.call(f"machine.services.{action}", service=service)
    await client.call("machine.services.stop", service="crowsnest")
    await hears({"crowsnest": STOPPED})
    await client.call("machine.services.restart", service="KlipperScreen")
    assert [line.split(maxsplit=3)[3] for line in systemd.sudo_log] == [
        "start absent.service",
        "stop crowsnest.service",
        "restart KlipperScreen.service",
    ]

    rolled = await client.call("server.logs.rollover")
    assert rolled == {"rolled_over": ["moonraker", "klipper"], "failed": {}}
    assert "crowsnest" in (await stack.http.get("/server/files/logs/klippy.log.1")).text
    new_log = await stack.http.get("/server/files/klippy.log")
    assert new_log.is_success
    assert "crowsnest" not in new_log.text

    await client.call("machine.services.restart", service="moonraker")
    await client.wait_closed()
    await stack.wait_for("print_stats", state="printing")


async def test_the_update_panel_upgrades_under_a_print(stack, tmp_path):
    source = tmp_path / "releases"
    source.mkdir()
    environ = {"HOTBED_UPDATES_SOURCE": str(source), **OFFLINE_PIP}
    await stack.start("--sim", 1, "--compact", **environ)
    await stack.wait_until_ready()
    client = await stack.websocket()

    async def panel(method="status"):
        status = await client.call(f"machine.update.{method}")
        return status["version_info"]["hotbed"] | {"busy": status["busy"]}

    def ending():
        return [news for (news,) in client.heard["notify_update_response"] if news["complete"]]

    assert "update_manager" in (await client.call("server.info"))["components"]
    assert (await panel("refresh"))["anomalies"] == ["the source of updates offers no release"]
    await stack.upload("long.gcode", ENDLESS, print="true")
    await stack.wait_for("print_stats", state="printing")
    node = stack.pids()["motion-sim1"]

    make_wheel(source, "90.10")
    (source / "hotbed-90.9-py3-none-any.whl").touch()
    assert (await panel("refresh"))["remote_version"] == "v90.10.0"
    await client.call("machine.update.client", name="hotbed")
    with pytest.raises(RpcError, match="already under way"):
        await client.call("machine.update.full")
    await client.wait_closed()
    assert "installing into" in client.heard["notify_update_response"][0][0]["message"]
    await until(stack.is_healthy)
    client = await stack.websocket()

    async def is_done():
        return not (await panel())["busy"]

    await until(is_done, poll_s=0.25)
    assert all(news["message"] == "The upgrade is complete." for news in ending())
    after = await panel()
    assert after["version"] == "v90.10.0"
    assert ["node runs" in line for line in after["anomalies"]] == [True]
    assert stack.pids()["motion-sim1"] == node
    await stack.wait_for("print_stats", state="printing")
