"""A whole farm around Klipper's own host, on a simulated board."""

import asyncio
import json
import os
import signal
import sys
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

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
[gcode_macro DAWDLE]
gcode:
    {% for _ in range(90000) %}{% endfor %}
"""
RECORD = "/farm/printers/voron"


@asynccontextmanager
async def process(*command):
    child = await asyncio.create_subprocess_exec(*command)
    try:
        yield child
    finally:
        child.terminate()
        await child.wait()


@pytest.fixture
async def farm(stack):
    """`farm.hooks` gathers the webhooks, and `farm.beside` is another client of that Klipper."""
    python = peer("KLIPPER_PYTHON", "the Python that runs Klipper's host")
    klippy = f"{peer('KLIPPER', 'a checkout of Klipper')}/klippy/klippy.py"
    folder, stack.hooks = stack.data.with_name("klipper"), []
    folder.mkdir()
    text = standard_config(folder / "sim/mcu").replace("~/printer_data/gcodes", str(folder))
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

    stack.beside, stack.card = beside, folder
    async with AsyncExitStack() as running:
        enter = running.enter_async_context
        await enter(process(sys.executable, "-m", "hotbed_sim", "--dir", folder / "sim"))
        await until((folder / "sim/mcu").exists)
        files = ["-a", folder / "api", "-l", folder / "log", "-I", folder / "pty"]
        await enter(process(python, klippy, folder / "printer.cfg", *files))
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
