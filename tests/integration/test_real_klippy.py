"""A whole farm around Klipper's own host, on a simulated board."""

import asyncio
import json
import os
import signal
import sys
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

import pytest
from moonraker_peer import moonraker

from harness.peers import peer
from harness.stack import is_running
from harness.waiting import until
from hotbed_sim import standard_config

pytestmark = [pytest.mark.peer, pytest.mark.timeout(400)]

MACROS = """
[gcode_macro SWEEP]
gcode:
    PUHS
[gcode_macro ABORT_JOB]
gcode:
    CANCEL_PRINT
[gcode_macro CALL]
gcode:
    {action_call_remote_method(params.METHOD, device="light", state="on")}
[exclude_object]
[output_pin light]
pin: PF0
[gcode_macro DAWDLE]
gcode:
    {% for _ in range(90000) %}{% endfor %}
"""
LIGHT = '[power.voron.light]\ntype = "klipper_device"\nobject_name = "output_pin light"\n'
RECORD = "/farm/printers/voron"


@asynccontextmanager
async def process(*command):
    child = await asyncio.create_subprocess_exec(*command)
    try:
        yield child
    finally:
        with suppress(ProcessLookupError):
            child.terminate()
        await child.wait()


@pytest.fixture
async def farm(stack):
    """`farm.hooks` gathers the webhooks, and `farm.beside` is another client of that Klipper."""
    python = peer("KLIPPER_PYTHON", "the Python that runs Klipper's host")
    klippy = f"{peer('KLIPPER', 'a checkout of Klipper')}/klippy/klippy.py"
    folder, stack.hooks = stack.data.with_name("klipper"), []
    (folder / "gcodes").mkdir(parents=True)
    text = standard_config(folder / "sim/mcu").replace(
        "~/printer_data/gcodes", str(folder / "gcodes")
    )
    (folder / "printer.cfg").write_text(text + MACROS)

    async def hear(reader, writer):
        head = (await reader.readuntil(b"\r\n\r\n")).lower()
        length = int(head.partition(b"content-length:")[2].split()[0])
        stack.hooks.append(json.loads(await reader.readexactly(length)))
        writer.write(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
        writer.close()

    async def beside(script):
        reader, writer = await asyncio.open_unix_connection(folder / "api")
        request = {"id": 1, "method": "gcode/script", "params": {"script": script}}
        writer.write(json.dumps(request).encode() + b"\x03")
        reply = json.loads((await reader.readuntil(b"\x03"))[:-1])
        writer.close()
        assert "result" in reply, reply

    stack.beside, stack.card, stack.klipper = beside, folder / "gcodes", folder
    stack.data.mkdir(mode=0o700)
    (stack.data / "hotbed.toml").write_text(LIGHT)
    async with AsyncExitStack() as running:
        enter = running.enter_async_context
        await enter(process(sys.executable, "-m", "hotbed_sim", "--dir", folder / "sim"))
        await until((folder / "sim/mcu").exists)
        files = ["-a", folder / "api", "-l", folder / "klippy.log", "-I", folder / "pty"]
        stack.klippy = await enter(process(python, klippy, folder / "printer.cfg", *files))
        hook = await enter(await asyncio.start_server(hear, "127.0.0.1", 0))
        await stack.start("--compact", "--printer", f"voron=klippy:{folder}/api")
        await stack.wait_for("webhooks", 150, state="ready")
        url = f"http://127.0.0.1:{hook.sockets[0].getsockname()[1]}/"
        wanted = {"url": url, "events": ["finished", "failed"]}
        (await stack.http.post("/farm/webhooks", json=wanted)).raise_for_status()
        yield stack


async def queue(farm, name, content):
    await farm.http.put(f"/farm/files/content?path=library/{name}", content=content)
    job = await farm.http.post("/farm/queue", json={"path": f"library/{name}"})
    return job.raise_for_status().json()["id"]


async def clear(farm):
    (await farm.http.post(f"{RECORD}/bed", json={})).raise_for_status()


async def history_is(farm, *outcomes):
    seen = []

    async def matches():
        jobs = (await farm.get("/server/history/list", order="asc"))["jobs"]
        seen[:] = [job["status"] for job in jobs]
        return len(seen) >= len(outcomes) and "in_progress" not in seen

    await until(matches, poll_s=0.2)
    assert tuple(seen) == outcomes


async def restart_node(farm, how, meanwhile=None):
    pid = farm.pids()["motion-voron"]
    with farm.no_restarts():
        os.kill(pid, how)
        await until(lambda: not is_running(pid))
        if meanwhile:
            await meanwhile()
    await until(lambda: farm.pids().get("motion-voron", pid) != pid)

    async def takes_commands():  # the gateway addresses the old process until it hears the new
        return (await farm.http.post("/printer/gcode/script?script=M115")).is_success

    await until(takes_commands, poll_s=0.1)


async def test_a_restarted_node_finds_its_print_again(farm):
    job = await queue(farm, "a.gcode", "M117 begun\nG4 P500\nM25\nM117 ended\n")
    await clear(farm)
    await farm.wait_for("print_stats", state="paused")
    for how in (signal.SIGKILL, signal.SIGTERM):
        await restart_node(farm, how)
        await farm.wait_for("print_stats", state="paused", filename="library/a.gcode")
    assert (await farm.http.delete("/server/files/gcodes/library/a.gcode")).is_client_error
    await farm.gcode("M24")
    await history_is(farm, "completed")
    copies = (await farm.http.get(f"/farm/queue/{job}")).json()["copies"]
    assert [copy["state"] for copy in copies] == ["completed"]

    # One that ends while the node is down, and one of another client's.
    await queue(farm, "b.gcode", "G4 P500\nM25\nM117 ended\n")
    await clear(farm)
    await farm.wait_for("print_stats", state="paused", filename="library/b.gcode")
    await restart_node(farm, signal.SIGKILL, lambda: farm.beside("M24"))
    await history_is(farm, "completed", "completed")
    (farm.card / "own.gcode").write_text("G4 P500\nM25\nM117 ended\n")
    await farm.beside("SDCARD_PRINT_FILE FILENAME=own.gcode")
    await farm.wait_for("print_stats", state="paused", filename="own.gcode")
    await restart_node(farm, signal.SIGTERM)
    await farm.wait_for("print_stats", state="paused")
    await farm.gcode("M24")
    await history_is(farm, *["completed"] * 3)

    # Klipper itself has lost these.
    await farm.post("/printer/print/start", filename="library/b.gcode")
    await farm.wait_for("print_stats", state="paused")
    await restart_node(farm, signal.SIGKILL, lambda: farm.beside("SDCARD_RESET_FILE"))
    await history_is(farm, *["completed"] * 3, "interrupted")
    await farm.post("/printer/print/start", filename="library/b.gcode")
    await farm.wait_for("print_stats", state="paused")
    await farm.post("/printer/firmware_restart")
    await history_is(farm, *["completed"] * 3, "interrupted", "klippy_shutdown")
    await until(lambda: len({hook["id"] for hook in farm.hooks}) >= 5)
    events = {hook["id"]: hook["event"] for hook in farm.hooks}
    assert [*events.values()] == ["finished"] * 3 + ["failed"] * 2


async def test_what_another_client_does_holds_the_queue_and_withdraws_a_start(farm):
    await farm.upload("slow.gcode", "DAWDLE\n" * 10_000)
    starting = asyncio.create_task(farm.http.post("/printer/print/start?filename=slow.gcode"))
    await farm.wait_for("availability", message="it is checking the file of a print")
    await farm.beside("ABORT_JOB")
    assert "cancelled before it started" in (await starting).text

    waiting = asyncio.create_task(farm.beside("G4 P8000\nM400"))
    await farm.wait_for("availability", reason="script")
    await waiting
    await farm.beside("G28\nG1 X100 Y100 Z10 F6000\nPROBE_CALIBRATE")
    await farm.wait_for("availability", reason="calibration")
    await clear(farm)
    await farm.http.patch(RECORD, json={"eject_macro": "SWEEP"})
    job = await queue(farm, "a.gcode", "M201 X500\nG4 P500\n")
    assert "calibration" in (await farm.http.get(f"/farm/queue/{job}")).text
    await farm.beside("ABORT")
    await farm.wait_for("availability", reason="in_use")
    assert (await farm.get("/server/history/list"))["jobs"] == []
    await clear(farm)
    await history_is(farm, "completed")

    async def attention():
        return (await farm.http.get(RECORD)).text

    async def has_failed():
        return "PUHS" in await attention()

    await until(has_failed, poll_s=0.2)
    assert '"clear":false' in await attention()


async def test_klippers_own_folders_are_shown_even_while_it_is_down(farm):
    async def names(root):
        return {each["path"] for each in await farm.get("/server/files/list", root=root)}

    assert (await farm.get("/printer/info"))["config_file"] == str(farm.klipper / "printer.cfg")
    assert await names("logs") == {"klippy.log"}  # and not the files that lie beside it
    assert (await farm.http.get("/server/files/logs/printer.cfg")).status_code == 404
    assert "Start printer at" in (await farm.http.get("/server/files/klippy.log")).text

    text = (await farm.http.get("/server/files/config/printer.cfg")).text
    upload = {"file": ("printer.cfg", f"{text}\n[gcode_macro ADDED]\ngcode: M117 added\n")}
    reply = await farm.http.post("/server/files/upload", files=upload, data={"root": "config"})
    reply.raise_for_status()
    await farm.post("/printer/restart")

    async def knows_it():
        return "ADDED" in (await farm.http.get("/printer/gcode/help")).text

    await until(knows_it, poll_s=0.2)
    await farm.wait_for("webhooks", state="ready")
    await farm.beside("CALL METHOD=set_device_power")  # registered again after the restart
    await farm.wait_for("output_pin light", value=1)

    farm.klippy.terminate()
    await farm.klippy.wait()
    pid = farm.pids()["motion-voron"]
    os.kill(pid, signal.SIGKILL)
    await until(lambda: farm.pids().get("motion-voron", pid) != pid)

    async def shows_it():
        return "ADDED" in (await farm.http.get("/server/files/config/printer.cfg")).text

    await until(shows_it, poll_s=0.2)


async def test_moonraker_beside_us_sees_the_files_name_and_its_metadata(farm):
    python = Path(peer("MOONRAKER_PYTHON", "a Python that has Moonraker"))
    (farm.klipper / "klippy.sock").symlink_to(farm.klipper / "api")
    name, content = "it's µ #1; *.gcode", "G4 P1500\nM400\n"
    with moonraker(python, farm.klipper) as http:
        # It misses a print that begins before it has made the last of its subscriptions.
        await until(lambda: http.get("/server/temperature_store").json()["result"])
        for copies in (1, 2):
            await farm.upload(name, content)
            await farm.post("/printer/print/start", filename=name)
            await history_is(farm, *["completed"] * copies)

        def theirs():
            jobs = http.get("/server/history/list").json()["result"]["jobs"]
            return [job["filename"] for job in jobs if job["status"] == "completed"]

        await until(lambda: len(theirs()) == 2)
        assert theirs() == [f"hotbed-printing/{name}"] * 2
        query = {"filename": f"hotbed-printing/{name}"}
        await until(lambda: http.get("/server/files/metadata", params=query).is_success)
    ours = (await farm.get("/server/history/list"))["jobs"]
    assert [job["filename"] for job in ours] == [name] * 2


async def test_klipper_can_exclude_objects_that_the_file_only_labels(farm):
    parts = "".join(f";MESH:{n}.stl\nG1 X{n} Y{n}\nG1 X{n + 10} E1\n" * 8 for n in (50, 100))
    content = f"G28\nM83\nM109 S180\nG1 F9000\nM25\n{parts};MESH:NONMESH\nM400\n"
    await farm.upload("plate.gcode", content)
    await farm.post("/printer/print/start", filename="plate.gcode")
    await farm.wait_for("print_stats", 200, state="paused")
    objects = (await farm.status("exclude_object"))["objects"]
    found = {each["name"]: each["center"] for each in objects}
    assert found == {"50_STL": [55, 50], "100_STL": [105, 100]}
    assert (await farm.status("virtual_sdcard"))["file_size"] == len(content)
    await farm.gcode("EXCLUDE_OBJECT NAME=100_STL\nM24")
    await history_is(farm, "completed")
    assert (await farm.status("toolhead"))["position"][:2] == [60, 50]
