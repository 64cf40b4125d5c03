"""Printers that join and leave, and a server whose disk or databases go bad."""

import asyncio
import os
import re
import resource
import shlex
from contextlib import suppress

import httpx

from harness.gcode import ENDLESS
from harness.stack import hotbed
from harness.waiting import until
from hotbed_proto.enrolment import Enrolment


async def test_a_name_has_one_node_and_a_printer_leaves_cold_and_without_its_grants(printer):
    http = printer.http

    async def add(name, **fields):
        return await http.post("/farm/printers", json={"name": name, **fields})

    def credentials(reply):
        return Enrolment.from_ticket(shlex.split(reply.json()["command"])[-1]).credentials

    for driver in ("kliper:a.cfg", "klipper:", "marlin:/dev/ttyUSB0@fast", "klippy:a\nb"):
        assert (await add("voron", driver=driver)).status_code == 400
    first, second = sorted(
        await asyncio.gather(add("voron"), add("voron")), key=lambda r: r.is_error
    )
    assert (first.status_code, second.status_code) == (201, 409)
    assert credentials(await add("voron", rejoin=True)) != credentials(first)
    assert (await add("sim1", rejoin=True)).status_code == 409

    new = {"name": "own", "role": "operator", "printers": ["sim1"]}
    key = {"X-Api-Key": (await http.post("/farm/keys", json=new)).json()["secret"]}
    assert len((await http.get("/farm/printers", headers=key)).json()) == 1
    await printer.upload("library/a.gcode", "M140 S80\n" + ENDLESS, print="true")
    await printer.wait_for("heater_bed", target=80)
    refusal = hotbed("printer", "remove", "sim1", "--data", printer.data)
    assert "is printing" in refusal.stderr
    assert "--end-print" in refusal.stderr
    assert (await printer.status("print_stats"))["state"] == "printing"

    assert (await http.delete("/farm/printers/sim1?end_print=true")).status_code == 204

    async def is_cooling():
        return (await printer.board("report"))["heaters"]["heater_bed"]["duty"] == 0

    async def sees_nothing():
        return (await http.get("/farm/printers", headers=key)).json() == []

    await until(is_cooling)
    (ended,) = (await http.get("/farm/history")).json()["prints"]
    assert ended["end"]["outcome"] == "cancelled"
    assert (await http.delete("/farm/files?path=library/a.gcode")).is_success
    assert (await add("sim1")).status_code == 201
    await until(sees_nothing)


async def test_a_printer_can_be_stopped_whatever_becomes_of_the_servers_storage(start_printer):
    stack = await start_printer("--compact")
    http, farm_db = stack.http, stack.data / "farm/farm.db"
    new = {"name": "never used", "role": "operator"}
    secret = (await http.post("/farm/keys", json=new)).json()["secret"]
    await http.put("/farm/files/content?path=library/a.gcode", content="G28\n")
    await http.post("/farm/queue", json={"path": "library/a.gcode"})

    async def problems():
        return (await http.get("/health")).json().get("problems", {})

    # Every write fails, as on a card that has gone read-only.
    server, limit = stack.pids()["server"], resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.prlimit(server, resource.RLIMIT_FSIZE, (0, limit[1]))
    stop = await http.post("/printer/emergency_stop", headers={"X-Api-Key": secret})
    assert stop.status_code == 200
    assert (await http.post("/access/login", json={"username": "", "password": secret})).is_success
    http.cookies.clear()
    refusal = await http.post("/farm/queue", json={"path": "library/a.gcode"})
    assert refusal.status_code == 507
    assert f"the disk that holds {farm_db.parent}" in refusal.text
    assert (await http.get("/health")).status_code == 503
    assert "disk" in (await problems())["farm"]
    resource.prlimit(server, resource.RLIMIT_FSIZE, limit)
    await until(stack.is_healthy)

    await stack.stop()
    blobs = set(stack.data.glob("files/blobs/*"))
    for name in ("auth", "farm", "files"):
        os.truncate(stack.data / name / f"{name}.db", 0)
    await stack.start("--compact", "--sim", 1, is_healthy=False)
    assert (await problems()).keys() == {"auth", "farm", "files"}
    await stack.wait_for("webhooks", state="ready")
    assert (await http.post("/printer/emergency_stop")).status_code == 200
    assert "farm.db is damaged" in (await http.get("/farm/queue")).text
    doctor = hotbed("doctor", "--data", stack.data)
    assert doctor.returncode == 1
    assert set(stack.data.glob("files/blobs/*")) == blobs

    (command,) = re.findall(r"`hotbed (restore \S*farm\.backup[^`]*)`", doctor.stdout)
    assert hotbed(*shlex.split(command)).returncode == 0

    async def has_its_queue():
        with suppress(httpx.TransportError):
            return len((await http.get("/farm/queue")).json().get("jobs", ())) == 1
        return False

    await until(has_its_queue)
