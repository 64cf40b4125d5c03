"""The examples of Moonraker's first API document, against the real stack.

Where one reply can't serve both that document and today's clients, today's form is expected. The
tests share one stack, and most run twice: over HTTP and over the websocket.
"""

import base64
import re
import secrets
import time
from contextlib import aclosing
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import pytest_asyncio

from harness.sliced_file import sliced_file
from harness.stack import Stack
from harness.waiting import until
from harness.websocket import RpcError, Websocket

in_shared_loop = pytest.mark.asyncio(loop_scope="module")

UPLOAD = "/server/files/upload"
EXAMPLES = {
    "printer.info": "GET /printer/info",
    "printer.emergency_stop": "POST /printer/emergency_stop",
    "printer.restart": "POST /printer/restart",
    "printer.firmware_restart": "POST /printer/firmware_restart",
    "printer.objects.list": "GET /printer/objects/list",
    "printer.objects.query": "GET /printer/objects/query",
    "printer.objects.subscribe": "POST /printer/objects/subscribe",
    "printer.query_endstops.status": "GET /printer/query_endstops/status",
    "server.info": "GET /server/info",
    "server.temperature_store": "GET /server/temperature_store",
    "server.gcode_store": "GET /server/gcode_store",
    "server.restart": "POST /server/restart",
    "printer.gcode.script": "POST /printer/gcode/script",
    "printer.gcode.help": "GET /printer/gcode/help",
    "printer.print.start": "POST /printer/print/start",
    "printer.print.pause": "POST /printer/print/pause",
    "printer.print.resume": "POST /printer/print/resume",
    "printer.print.cancel": "POST /printer/print/cancel",
    "machine.shutdown": "POST /machine/shutdown",
    "machine.reboot": "POST /machine/reboot",
    "server.files.list": "GET /server/files/list",
    "server.files.metadata": "GET /server/files/metadata",
    "server.files.get_directory": "GET /server/files/directory",
    "server.files.post_directory": "POST /server/files/directory",
    "server.files.delete_directory": "DELETE /server/files/directory",
    "server.files.move": "POST /server/files/move",
    "server.files.copy": "POST /server/files/copy",
    "server.files.delete_file": "DELETE /server/files/",
}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def farm():
    with TemporaryDirectory(prefix="hotbed-") as folder:
        stack = Stack(Path(folder, "data"))
        stack.data.mkdir()
        (stack.data / "hotbed.toml").write_text(
            f'[node]\nshutdown_command = ["touch", "{folder}/shutdown"]\n'
            f'reboot_command = ["touch", "{folder}/reboot"]\n'
        )
        async with aclosing(stack.http):
            try:
                yield await stack.start("--sim", 1, "--sim-speed", 20, "--compact")
            finally:
                print(stack.logs())
                await stack.stop()


@pytest_asyncio.fixture(loop_scope="module")
async def socket(farm):
    await farm.wait_for("webhooks", state="ready")
    socket = await farm.websocket()

    async def gateway_knows():
        return (await socket.call("server.info"))["klippy_state"] == "ready"

    await until(gateway_knows)
    socket.heard.clear()
    return socket


@pytest.fixture(params=["http", "websocket"])
def ask(request, farm, socket):
    async def over_http(method, **params):
        verb, path = EXAMPLES[method].split()
        if "objects" in params:
            params = {name: ",".join(fields) for name, fields in params["objects"].items()}
        if method == "server.files.delete_file":
            path += params.pop("path")
        reply = await farm.http.request(verb, path, params=params)
        if reply.is_error:
            assert reply.json()["error"]["code"] == reply.status_code
            raise RpcError(reply.json()["error"])
        return reply.json()["result"]

    return over_http if request.param == "http" else socket.call


@pytest.fixture
def folder():
    """A name that no other test uses."""
    return f"dir_{secrets.token_hex(4)}"


def test_the_table_has_every_method_of_the_document(shared):
    document = (shared / "specs/moonraker.txt").read_text()
    assert set(re.findall(r'method: "(\w+\.[\w.]+)"', document)) == set(EXAMPLES)
    assert all(f"`{command}" in document for command in EXAMPLES.values())


@in_shared_loop
async def test_what_the_printer_and_the_server_say_of_themselves(ask):
    info = await ask("printer.info")
    assert info["state"] == "ready"
    texts = "state_message hostname software_version cpu_info klipper_path python_path log_file"
    assert all(isinstance(info[name], str) for name in [*texts.split(), "config_file"])
    server = await ask("server.info")
    assert (server["klippy_connected"], server["klippy_state"]) == (True, "ready")
    assert "file_manager" in server["plugins"]
    assert {"gcode", "toolhead", "configfile"} <= {*(await ask("printer.objects.list"))["objects"]}
    assert (await ask("printer.gcode.help", script="ignored"))["RESTART"]


@in_shared_loop
async def test_a_query_gives_whole_objects_or_the_fields_named(ask):
    await ask("printer.gcode.script", script="G28\nG90\nG1 X10 Y20 Z30 F6000\nM104 S0\nM400")
    objects = {"gcode": ["gcode_position", "busy"], "toolhead": [], "extruder": ["target"]}
    reply = await ask("printer.objects.query", objects=objects)
    gcode, toolhead, extruder = (reply["status"][name] for name in objects)
    assert isinstance(reply["eventtime"], float)
    assert gcode.keys() == {"gcode_position", "busy"}
    assert gcode["gcode_position"][:3] == [10, 20, 30]
    assert toolhead["position"][:2] == [10, 20]
    assert (gcode["busy"], toolhead["status"]) in [(False, "Ready"), (True, "Printing")]
    assert extruder == {"target": 0}
    endstops = await ask("printer.query_endstops.status")
    assert list(endstops.values()) == ["open"] * 3


@in_shared_loop
async def test_a_subscription_s_updates_come_over_the_websocket(ask, socket):
    await ask("printer.gcode.script", script="M104 S0")
    objects = {"gcode": ["gcode_position", "busy"], "extruder": ["target"]}
    assert (await ask("printer.objects.subscribe", objects=objects))["status"].keys() == {*objects}
    await ask("printer.gcode.script", script="M104 S51")
    await until(lambda: socket.status["extruder"].get("target") == 51)
    await ask("printer.gcode.script", script="M104 S0")
    await until(lambda: socket.status["extruder"] == {"target": 0})


@in_shared_loop
async def test_a_response_is_told_and_stored(ask, socket):
    before = time.time()
    assert await ask("printer.gcode.script", script="RESPOND MSG=Hello") == "ok"
    await until(lambda: "echo: Hello" in socket.console)
    [last] = (await ask("server.gcode_store", count=1))["gcode_store"]
    assert last["message"] == "echo: Hello"
    assert before - 1 <= last["time"] <= time.time() + 1
    assert last in (await ask("server.gcode_store"))["gcode_store"]


@in_shared_loop
async def test_temperatures_are_stored_by_sensor(ask):
    async def stored():
        return (await ask("server.temperature_store")).get("heater_bed")

    bed = await until(stored)
    assert 0 < len(bed["temperatures"]) == len(bed["targets"]) == len(bed["powers"]) <= 1200
    assert 15 < bed["temperatures"][-1] < 70


@in_shared_loop
async def test_a_stop_and_both_restarts(ask, socket, farm):
    assert await ask("printer.emergency_stop") == "ok"
    assert (await ask("printer.info"))["state"] == "shutdown"
    for restart in ("printer.firmware_restart", "printer.restart"):
        socket.heard.clear()
        assert await ask(restart) == "ok"
        await until(lambda: socket.heard["notify_klippy_ready"])
        assert socket.heard["notify_klippy_disconnected"] == [None]
        assert (await ask("printer.info"))["state"] == "ready"


@in_shared_loop
async def test_a_print_starts_pauses_resumes_and_is_cancelled(ask, farm, folder):
    await farm.upload("my_print.gcode", sliced_file(), path=folder)
    assert await ask("printer.print.start", filename=f"{folder}/my_print.gcode") == "ok"
    await farm.wait_for("print_stats", state="printing", filename=f"{folder}/my_print.gcode")
    with pytest.raises(RpcError, match="print"):
        await ask("server.files.delete_directory", path=f"gcodes/{folder}", force=True)
    for action, state in [("pause", "paused"), ("resume", "printing"), ("cancel", "cancelled")]:
        assert await ask(f"printer.print.{action}") == "ok"
        await farm.wait_for("print_stats", state=state)


@in_shared_loop
async def test_an_upload_may_start_its_print(farm, socket, folder):
    reply = await farm.upload(f"{folder}.gcode", b"RESPOND MSG=printed\n", print="true")
    assert (reply["result"], reply["print_started"]) == (f"{folder}.gcode", True)
    await farm.wait_for("print_stats", state="complete", filename=f"{folder}.gcode")


@in_shared_loop
async def test_an_upload_is_announced_listed_described_and_downloaded(ask, farm, socket, folder):
    content, name = sliced_file() + f"; {folder}\n".encode(), f"{folder}/my_print.gcode"
    assert (await farm.upload("my_print.gcode", content, path=folder))["print_started"] is False
    assert (await farm.http.get(f"/server/files/gcodes/{name}")).content == content
    item = (await changed(socket, "upload_file"))["item"]
    assert (item["root"], item["path"], item["size"]) == ("gcodes", name, len(content))
    described = {"size": len(content), "modified": item["modified"]}
    for listing in (await ask("server.files.list"), await ask("server.files.list", root="gcodes")):
        assert any((described | {"filename": name}).items() <= f.items() for f in listing)
    [file] = (await ask("server.files.get_directory", path=f"gcodes/{folder}"))["files"]
    assert (described | {"filename": "my_print.gcode"}).items() <= file.items()

    told = socket.heard["notify_metadata_update"]
    [[announced]] = await until(lambda: [each for each in told if each[0]["filename"] == name])
    for metadata in (announced, await ask("server.files.metadata", filename=name)):
        expected = described | {
            "slicer": "PrusaSlicer",
            "slicer_version": "2.9.0",
            "first_layer_height": 0.3,
            "first_layer_bed_temp": 60,
            "first_layer_extr_temp": 215,
            "layer_height": 0.2,
            "object_height": 0.3,
            "estimated_time": 20_000,
            "filament_total": 20_000,
        }
        assert {field: metadata.get(field) for field in expected} == expected
        largest = metadata["thumbnails"][-1]
        assert (largest["width"], largest["height"]) == (300, 300)
        png = base64.b64decode(largest["data"])
        assert (png[:4], len(png)) == (b"\x89PNG", largest["size"])


@in_shared_loop
@pytest.mark.parametrize("root", ["gcodes", "config"])
async def test_files_and_folders_are_made_copied_moved_and_deleted(ask, farm, socket, folder, root):
    here = f"{root}/{folder}"

    async def names(path):
        listing = await ask("server.files.get_directory", path=path)
        return {d["dirname"] for d in listing["dirs"]} | {f["filename"] for f in listing["files"]}

    assert (await farm.http.post(UPLOAD, **upload_form(f"{folder}/a.gcode", root))).is_error
    assert (await ask("server.files.post_directory", path=here))["action"] == "create_dir"
    assert (await changed(socket, "create_dir"))["item"]["path"] == folder
    assert (await farm.http.post(UPLOAD, **upload_form(f"{folder}/a.gcode", root))).is_success
    for action, source, dest in [("copy", "a", "b"), ("move", "b", "c")]:
        paths = {"source": f"{here}/{source}.gcode", "dest": f"{here}/{dest}.gcode"}
        reply = await ask(f"server.files.{action}", **paths)
        told = await changed(socket, f"{action}_item")
        assert reply["item"]["path"] == told["item"]["path"] == f"{folder}/{dest}.gcode"
        assert told["source_item"] == {"root": root, "path": f"{folder}/{source}.gcode"}
    reply = await ask("server.files.delete_file", path=f"{here}/a.gcode")
    told = await changed(socket, "delete_file")
    assert reply["item"]["path"] == told["item"]["path"] == f"{folder}/a.gcode"
    assert await names(here) == {"c.gcode"}
    assert (await farm.http.get(f"/server/files/{here}/c.gcode")).text == "G28\n"

    await ask("server.files.post_directory", path=f"{here}_outer")
    await ask("server.files.move", source=here, dest=f"{here}_outer")
    assert await names(f"{here}_outer") == {folder}
    with pytest.raises(RpcError, match="empty"):
        await ask("server.files.delete_directory", path=f"{here}_outer")
    await ask("server.files.delete_directory", path=f"{here}_outer", force=True)
    await changed(socket, "delete_dir")
    assert not {folder, f"{folder}_outer"} & await names(root)


def upload_form(name, root):
    return {"files": {"file": (name, b"G28\n")}, "data": {"root": root}}


async def changed(socket, action):
    told = socket.heard["notify_filelist_changed"]
    return (await until(lambda: [each[0] for each in told if each[0]["action"] == action]))[-1]


@in_shared_loop
async def test_examples_and_logs_can_be_read_and_not_written(ask, farm):
    example = (await ask("server.files.list", root="config_examples"))[0]
    path = f"/server/files/config_examples/{example['filename']}"
    assert len((await farm.http.get(path)).content) == example["size"] > 0
    assert (await farm.http.delete(path)).is_client_error
    assert (await farm.http.post(UPLOAD, **upload_form("a.cfg", "config_examples"))).is_client_error
    for log in ("klippy.log", "moonraker.log"):
        assert " INFO " in (await farm.http.get(f"/server/files/{log}")).text


@in_shared_loop
@pytest.mark.parametrize("action", ["shutdown", "reboot"])
async def test_the_machine_halts_by_the_operator_s_command(ask, farm, action):
    sign = farm.data.parent / action
    await ask(f"machine.{action}")
    await until(sign.exists)
    sign.unlink()


@in_shared_loop
async def test_a_server_restart_ends_the_connections(ask, farm, socket):
    assert await ask("server.restart") == "ok"
    await socket.wait_closed()
    await until(farm.is_healthy)


@in_shared_loop
async def test_a_token_opens_a_websocket_and_a_new_key_replaces_the_old(farm):
    token = await farm.get("/access/oneshot_token")
    assert len(token) == 32
    assert base64.b32decode(token)
    socket = await Websocket.open(f"ws://127.0.0.1:{farm.port}/websocket?token={token}", {})
    assert await socket.call("server.info")
    await socket.close()
    assert await farm.get("/access/api_key") == farm.key
    farm.key = await farm.post("/access/api_key")
    assert (await farm.http.get("/access/api_key")).status_code == 401
    farm.http.headers["X-Api-Key"] = farm.key
    assert await farm.get("/access/api_key") == farm.key
