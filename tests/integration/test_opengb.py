"""Every method and event of OpenGB's spec."""

import sqlite3
from contextlib import closing
from datetime import datetime

import pytest
import websockets

from harness.gcode import ENDLESS
from harness.opengb import OpenGb
from harness.waiting import until
from harness.websocket import RpcError


@pytest.fixture
async def gb(printer):
    client = await OpenGb.of(printer)
    yield client
    await client.close()


@pytest.mark.shared_stack
async def test_moves_heat_and_overrides(printer, gb, assert_board_is_at):
    assert await gb.call("set_temp", bed=105, nozzle1=206, nozzle2=203) is True
    await gb.hears("temp_update", bed_target=105, nozzle1_target=206, nozzle2_target=0)
    assert await gb.call("home_head", x=True, y=True, z=False) is True
    await printer.wait_for("toolhead", homed_axes="xy")
    await gb.call("home_head", x=False, y=False, z=True)
    assert await gb.call("move_head_absolute", x=105, y=80, z=20) is True
    assert await gb.call("move_head_relative", x=13.2, y=-2, z=0.03) is True
    await gb.hears("position_update", x=118.2, y=78, z=20.03)
    await printer.wait_for("extruder", can_extrude=True)
    assert await gb.call("unretract_filament", head=0, length=8, rate=300) is True
    assert await gb.call("retract_filament", head=0, length=5, rate=300) is True
    await assert_board_is_at({"x": 118.2, "y": 78, "z": 20.03, "e": 3})
    for kind in ("extrude", "speed"):
        assert await gb.call(f"set_{kind}_override", percent=120) is True
        await gb.hears(f"{kind}_override_change", percent=120)
    assert await gb.call("set_fan_speed", fan=1, percent=75) is True
    await gb.hears("fan_speed_change", fan=0, percent=75)
    gb.heard["steppers_update"].clear()
    for method, enabled in (("disable_steppers", False), ("enable_steppers", True)):
        assert await gb.call(method) is True
        await gb.hears("steppers_update", enabled=enabled)
    status = (await gb.call("get_status"))["status"]
    assert status.pop("temp").keys() == {
        f"{h}_{s}" for h in ("bed", "nozzle1", "nozzle2") for s in ("current", "target")
    }
    assert status == {
        "progress": {"current": 0, "total": 0},
        "state": 20,
        "position": {"x": 118.2, "y": 78, "z": 20.03},
        "steppers": {"enabled": True},
        "extrude_override": {"percent": 120},
        "speed_override": {"percent": 120},
        "fan_speed": {"0": 75},
    }
    assert await gb.call("emergency_stop") is True
    await gb.hears("state_change", old="READY", new="ERROR")


@pytest.mark.shared_stack
async def test_files_keep_their_ids_and_print(printer, gb):
    file = await gb.call("put_gcode_file", name="test_cube.gco", payload=ENDLESS)
    assert (file["name"], file["size"]) == ("test_cube.gco", len(ENDLESS))
    assert abs(datetime.fromisoformat(file["uploaded"]) - datetime.now()).total_seconds() < 600
    assert await gb.call("get_gcode_files") == {"gcode_files": [file]}
    await printer.post("/server/files/move", source="gcodes/test_cube.gco", dest="gcodes/b.gco")
    assert await gb.call("get_gcode_file", id=file["id"]) == file | {"name": "b.gco"}

    assert await gb.call("print_gcode_file", id=file["id"]) is True
    await gb.hears("state_change", old="READY", new="EXECUTING")
    await gb.hears("progress_update", total_lines=ENDLESS.count("\n"))
    steps = {
        "pause_print": "PAUSED",
        "resume_print": "EXECUTING",
        "filament_swap_begin": "FILAMENT_SWAP",
        "filament_swap_complete": "EXECUTING",
        "cancel_print": "READY",
    }
    for method, state in steps.items():
        assert await gb.call(method) is True
        await gb.hears("state_change", new=state)
    assert await gb.call("delete_gcode_file", id=file["id"]) is True

    for code, method, params in (
        (404, "get_gcode_file", {"id": file["id"]}),
        (-32601, "levitate", {}),
        (-32602, "set_speed_override", {"percent": "fast\nM104 S300"}),
        (409, "filament_swap_complete", {}),
    ):
        with pytest.raises(RpcError) as refusal:
            await gb.call(method, **params)
        assert refusal.value.code == code
    await gb._connection.send('{"jsonrpc": "2.0", "method"')
    await gb.hears("error", code=-32700)
    disk = (await gb.call("get_filesystem_utilization"))["/"]
    assert disk["utilized_percent"] == round(100 * disk["utilized_bytes"] / disk["total_bytes"], 1)
    assert 0 < disk["free_bytes"] < disk["total_bytes"]


async def test_counters_add_up_across_a_restart(printer):
    async def lifetime():
        return (await printer.http.get("/farm/printers/sim1/usage")).json()["lifetime"]

    async def has_counted():
        return (await lifetime()).get("heater_bed", 0) > 1

    await printer.gcode("M140 S40")
    await until(has_counted)
    before = await lifetime()
    await printer.stop()
    with closing(sqlite3.connect(printer.data / "farm/farm.db")) as db, db:
        db.execute("INSERT INTO usage VALUES ('sim1', 'an earlier run', 'printing', 46 * 60)")
    await printer.start("--compact", "--sim", 1)
    assert (await lifetime())["heater_bed"] >= before["heater_bed"]
    gb = await OpenGb.of(printer)
    counters = (await gb.call("get_counters"))["counters"]
    await gb.close()
    assert (counters["printer_print_mins"], counters["nozzle_2_up_mins"], len(counters)) == (
        46,
        0,
        12,
    )


@pytest.mark.shared_stack
async def test_only_an_operator_may_send_a_large_file(printer, gb):
    payload = "G1 X10 Y10 ; a comment\n" * 300_000
    uploaded = await gb.call("put_gcode_file", name="large.gcode", payload=payload)
    assert uploaded["size"] == len(payload) > 6 * 2**20
    assert (await printer.http.get("/server/files/gcodes/large.gcode")).text == payload

    async with websockets.connect(f"ws://127.0.0.1:{printer.port}/ws", proxy=None) as stranger:
        with pytest.raises(websockets.ConnectionClosedError):
            await send_and_receive(stranger, payload)


async def send_and_receive(socket, text):
    await socket.send(text)
    return await socket.recv()
