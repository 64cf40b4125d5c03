"""Moonraker itself as a client of the API socket."""

from pathlib import Path

import pytest
from moonraker_peer import moonraker

from harness.peers import peer
from harness.waiting import until
from harness.websocket import RpcError, Websocket

PART = b"G28\nM109 S200\nM83\nG1 Z1 F600\n" + b"G1 X100 Y100 E2 F6000\nG1 X150 Y100 E2\n" * 100


async def test_moonraker_follows_a_print_a_stop_and_a_restart(stack, tmp_path):
    python = Path(peer("MOONRAKER_PYTHON", "a Python that has Moonraker"))
    await stack.start("--sim", 1, "--sim-speed", 20, "--compact")
    folder, data = stack.data / "printers" / "sim1", tmp_path / "moonraker"
    config = folder / "config" / "printer.cfg"
    config.write_text(f"[virtual_sdcard]\npath: {data}/gcodes\n\n" + without_sdcard(config))
    await stack.wait_for("webhooks", state="ready")
    await stack.post("/printer/restart")
    await stack.wait_for("webhooks", state="ready")

    with moonraker(python, data) as http:
        address = http.get("/server/config").json()["result"]["config"]["server"]
        Path(address["klippy_uds_address"]).symlink_to(folder / "klippy.sock")  # noqa: ASYNC240
        client = await Websocket.open(f"ws://127.0.0.1:{http.base_url.port}/websocket", {})

        async def is_ready():
            return (await client.call("server.info"))["klippy_state"] == "ready"

        async def jobs():
            history = (await client.call("server.history.list"))["jobs"]
            return [job for job in history if job["status"] != "in_progress"]

        await until(is_ready)
        assert (await client.call("server.info"))["missing_klippy_requirements"] == []
        await client.subscribe("print_stats", "virtual_sdcard")
        with pytest.raises(RpcError, match=r"(?i)home"):
            await client.call("printer.gcode.script", script="G1 X10")
        assert set(await client.call("printer.query_endstops.status"))

        upload = {"file": ("a part.gcode", PART)}
        assert http.post("/server/files/upload", files=upload, data={"print": "true"}).is_success
        await until(lambda: client.status["print_stats"]["state"] == "complete")
        assert client.status["virtual_sdcard"]["progress"] == 1
        (job,) = await until(jobs)
        assert (job["filename"], job["status"]) == ("a part.gcode", "completed")
        assert job["filament_used"] == pytest.approx(400, abs=0.01)
        assert "extruder" in await client.call("server.temperature_store")

        await client.call("printer.emergency_stop")
        await until(lambda: client.heard["notify_klippy_shutdown"])
        await client.call("printer.firmware_restart")
        await until(lambda: client.heard["notify_klippy_disconnected"])
        await until(is_ready)
        await client.close()


def without_sdcard(config):
    sections = config.read_text().split("\n[")
    return "\n[".join(each for each in sections if not each.startswith("virtual_sdcard]"))
