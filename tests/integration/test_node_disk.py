"""A node whose disk is slow, full or read-only. The server's disk stays well."""

import asyncio
import json
import subprocess
import sys
from pathlib import Path

import pytest

import harness
from harness.gcode import HEAT_AND_HOME, tube
from harness.waiting import until
from hotbed_sim import standard_config

WRITERS = "\n[save_variables]\nfilename: saved.cfg\n[adxl345]\ncs_pin: PK0\nrate: 100\n"


class Disk:
    def __init__(self, folder):
        self.folder = folder

    def set(self, mode):
        self.folder.with_suffix(".next").write_text(mode)
        self.folder.with_suffix(".next").replace(self.folder.with_suffix(".mode"))

    def calls(self, pid):
        """Those that were held up, as (thread, call, path)."""
        noted = self.folder.with_suffix(".calls")
        lines = noted.read_text().splitlines() if noted.exists() else []
        return [tuple(words[1:]) for line in lines if (words := line.split())[0] == str(pid)]


@pytest.fixture
async def disk(stack, tmp_path):
    library, source = tmp_path / "bad_disk.so", Path(harness.__file__).with_name("bad_disk.c")
    build = ["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"]
    await asyncio.to_thread(subprocess.run, build, check=True)
    folder, board = stack.data / "printers/one", stack.data.with_name("board")
    stack.data.mkdir(mode=0o700)
    (folder / "config").mkdir(parents=True)
    (config := folder / "config/printer.cfg").write_text(standard_config(board / "mcu") + WRITERS)
    printers = {"one": {"driver": f"klipper:{config}", "clock_socket": str(board / "clock")}}
    environ = {"LD_PRELOAD": str(library), "BAD_DISK": str(folder)}
    simulator = ("-m", "hotbed_sim", "--dir", board, "--config", config, "--speed", "40")
    process = await asyncio.create_subprocess_exec(sys.executable, *simulator)
    disk = Disk(folder)
    try:
        await stack.start("--compact", HOTBED_PRINTERS=json.dumps(printers), **environ)
        await stack.wait_for("webhooks", state="ready")
        yield disk
    finally:
        disk.set("")
        process.terminate()
        await process.wait()


async def test_nothing_that_writes_makes_the_loop_wait(stack, disk):
    node = stack.pids()["motion-one"]
    disk.set("slow 20")
    saves = "".join(f"SAVE_VARIABLE VARIABLE=layer VALUE={n}\n{tube(2)}" for n in range(3))
    padding = "; a file of several pieces\n" * 20_000
    await stack.upload("a.gcode", f"{HEAT_AND_HOME}{padding}{saves}M104 S0\n", print="true")
    await stack.wait_for("print_stats", state="complete")
    await stack.upload("notes.cfg", "# notes\n", root="config")
    await stack.gcode("ACCELEROMETER_MEASURE\nG4 P500\nACCELEROMETER_MEASURE NAME=a")
    await stack.gcode("PID_CALIBRATE HEATER=extruder TARGET=100")
    await stack.http.post("/printer/gcode/script", params={"script": "SAVE_CONFIG"})
    await stack.wait_for("configfile", save_config_pending=False)
    await stack.wait_for("save_variables", variables={"layer": 2})

    names = ("outbox.json", "outbox.spare", "pace-v1", "names-v1", ".gcode", "klippy.log")
    names += ("saved.cfg", "notes.cfg", "uploads/", "measurements/", "printer.cfg")
    paths = " ".join(path for _, _, path in disk.calls(node))
    assert [name for name in names if name not in paths] == []
    assert [call for call in disk.calls(node) if call[0] == "main"] == []

    # Nor does a print wait between its lines for a write that has yet to end.
    await stack.upload("b.gcode", "PAUSE\nSAVE_VARIABLE VARIABLE=layer VALUE=9\nM117 on\nPAUSE\n")
    await stack.post("/printer/print/start", filename="b.gcode")
    await stack.wait_for("print_stats", state="paused")
    disk.set("slow 3000")
    await stack.post("/printer/print/resume")
    await stack.wait_for("display_status", message="on")
    assert "layer = 2" in (disk.folder / "config/saved.cfg").read_text()
    disk.set("")
    await until(lambda: "layer = 9" in (disk.folder / "config/saved.cfg").read_text())


async def test_a_disk_that_fails_is_named_and_stops_neither_a_print_nor_a_stop(stack, disk):
    async def outcomes():
        return [job["status"] for job in (await stack.get("/server/history/list"))["jobs"]]

    async def is_recorded():
        return await outcomes() == ["completed"]

    await stack.upload("a.gcode", "G28\nPAUSE\nSAVE_VARIABLE VARIABLE=a VALUE=1\n", print="true")
    await stack.upload("b.gcode", "G28\n")
    await stack.wait_for("print_stats", state="paused")
    disk.set("full")
    await stack.post("/printer/print/resume")
    await until(is_recorded)
    held = await stack.wait_for("availability", reason="disk")
    assert "outbox.json cannot be written: No space left" in held["message"]
    refusal = await stack.http.post("/printer/print/start?filename=b.gcode")
    assert "one/cache cannot be written: No space left" in refusal.text

    disk.set("read-only")
    await stack.kill("motion-one")
    await until(lambda: "motion-one" in stack.pids())

    async def is_back():
        return (await stack.http.post("/printer/firmware_restart")).is_success

    await until(is_back, poll_s=0.2)
    held = await stack.wait_for("availability", reason="disk")
    assert "Read-only file system" in held["message"]
    address = (stack.data / "run/motion-one.monitor").read_text().strip()
    assert "Read-only file system" in (await stack.http.get(f"http://{address}/health")).text
    await stack.post("/printer/emergency_stop")
    assert await stack.wait_for("webhooks", state="shutdown")

    disk.set("")
    await stack.post("/printer/firmware_restart")
    await stack.wait_for("availability", takes_job=True)
    assert await outcomes() == ["completed"]
