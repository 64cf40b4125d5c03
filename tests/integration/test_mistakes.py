"""What people get wrong is answered clearly, and costs them nothing."""

import asyncio
import json
from contextlib import suppress

import httpx
import pytest

from harness.stack import hotbed
from harness.waiting import PATIENCE_S, until
from harness.websocket import RpcError


async def refusal(stack, script):
    response = await stack.http.post("/printer/gcode/script", params={"script": script})
    assert response.status_code == 400
    return response.json()["error"]["message"].lower()


@pytest.mark.shared_stack
async def test_without_a_key_one_can_only_identify(printer):
    async with httpx.AsyncClient(
        base_url=printer.url, timeout=PATIENCE_S, trust_env=False
    ) as stranger:
        for headers in ({}, {"X-Api-Key": "0" * 32}):
            assert (await stranger.get("/printer/info", headers=headers)).status_code == 401
        assert (await stranger.post("/printer/gcode/script?script=M140 S60")).status_code == 401
        assert (await stranger.get("/health")).status_code == 200
    page = await printer.websocket(signed_in=False)
    with pytest.raises(RpcError):
        await page.call("printer.gcode.script", script="M140 S60")
    with pytest.raises(RpcError):
        await page.subscribe("heater_bed")
    assert (await printer.status("heater_bed"))["target"] == 0
    client = {"client_name": "test", "version": "1", "type": "web", "url": "http://localhost"}
    await page.call("server.connection.identify", api_key=printer.key, **client)
    assert (await page.call("printer.info"))["state"] == "ready"


@pytest.mark.shared_stack
async def test_a_refused_move_moves_nothing_and_the_next_one_runs(printer, assert_board_is_at):
    assert "home" in await refusal(printer, "G1 X50")
    await printer.gcode("G28\nG1 X50 Y60 Z7 F6000")
    assert "out of range" in await refusal(printer, "G1 X351")
    assert "temp" in await refusal(printer, "G1 X70 E5")
    await assert_board_is_at({"x": 50, "y": 60, "z": 7, "e": 0})
    await printer.gcode("G91\nG1 X1")
    await assert_board_is_at({"x": 51, "y": 60, "z": 7, "e": 0})


@pytest.mark.shared_stack
async def test_a_print_passes_an_unknown_command_and_stops_at_a_bad_move(
    printer, assert_board_is_at
):
    page = await printer.websocket()
    content = b"G28\nFROBNICATE\nG1 X20 Y30 Z4 F6000\nG1 X999\nG1 X40\n"
    await printer.upload("bad.gcode", content)
    await printer.post("/printer/print/start", filename="bad.gcode", force=True)
    assert "out of range" in (await printer.wait_for("print_stats", state="error"))["message"]
    await until(lambda: any("Unknown command" in line for line in page.console))
    assert any("FROBNICATE" in line for line in page.console)
    await assert_board_is_at({"x": 20, "y": 30, "z": 4, "e": 0})


@pytest.mark.shared_stack
async def test_a_broken_config_is_named_by_file_and_line_until_it_is_mended(printer):
    config = printer.data / "printers" / "sim1" / "config" / "printer.cfg"
    good = config.read_text()
    line = good.splitlines().index("max_accel: 5000") + 1
    config.write_text(good.replace("max_accel: 5000", "max_accel: fast"))
    await printer.post("/printer/restart")
    message = (await printer.wait_for("webhooks", state="error"))["state_message"]
    assert f"printer.cfg:{line}" in message
    assert "max_accel" in message
    checked = hotbed("check", config, "--json")
    assert checked.returncode == 1
    assert [error["line"] for error in json.loads(checked.stdout)["errors"]] == [line]

    config.write_text(good)
    await printer.post("/printer/restart")
    await printer.wait_for("webhooks", state="ready")
    assert hotbed("check", config).returncode == 0


async def test_a_cut_off_upload_leaves_the_old_file_and_nothing_else(printer):
    def is_big(file):
        with suppress(FileNotFoundError):  # it goes at any moment
            return ".db" not in file.name and file.stat().st_size > 100_000
        return False

    def big_files():
        return list(filter(is_big, (printer.data / "files").rglob("*")))

    await printer.upload("part.gcode", b"G28\n")
    new = {"file": ("part.gcode", b"G1 X1\n" * 500_000)}
    request = printer.http.build_request("POST", "/server/files/upload", files=new)
    half = request.read()[:2_000_000]

    # The form ends too soon.
    form_type = {"Content-Type": request.headers["Content-Type"]}
    response = await printer.http.post("/server/files/upload", content=half, headers=form_type)
    assert response.status_code == 400

    # The connection breaks.
    _, writer = await asyncio.open_connection("127.0.0.1", printer.port)
    head = "".join(f"{name}: {value}\r\n" for name, value in request.headers.items())
    writer.write(f"POST /server/files/upload HTTP/1.1\r\n{head}\r\n".encode() + half)
    await until(big_files)
    writer.transport.abort()

    await until(lambda: not big_files())
    assert (await printer.http.get("/server/files/gcodes/part.gcode")).content == b"G28\n"
    assert [file["path"] for file in await printer.get("/server/files/list")] == ["part.gcode"]
