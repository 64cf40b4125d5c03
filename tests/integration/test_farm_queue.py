"""The farm's queue, on real nodes."""

import asyncio
import random
import time
from collections import Counter
from contextlib import suppress

import httpx
import pytest

from harness.gcode import ENDLESS
from harness.stack import hotbed
from harness.waiting import until

COLD = "G28\nG1 X50 Y50 F6000\nG4 P9000\n"


async def add_file(stack, name, content):
    assert (
        await stack.http.put(f"/farm/files/content?path=library/{name}", content=content)
    ).is_success


async def queue(stack, name, **fields):
    reply = await stack.http.post("/farm/queue", json={"path": f"library/{name}", **fields})
    assert reply.status_code == 201, reply.text
    return reply.json()["id"]


async def has(stack, path, condition):
    async def holds():
        return condition((await stack.http.get(path)).json())

    await until(holds, poll_s=0.1)


def states(job):
    return [copy["state"] for copy in job["copies"]]


async def clear(stack, name="sim1"):
    return await stack.http.post(f"/farm/printers/{name}/bed", json={})


async def test_a_job_waits_for_its_needs_its_time_and_a_clear_bed(printer):
    http, record = printer.http, "/farm/printers/sim1"
    for name, content in (
        ("a.gcode", COLD),
        ("bad.gcode", "G28\nG1 X999\n"),
        ("long.gcode", ENDLESS),
    ):
        await add_file(printer, name, content)
    petg = await queue(
        printer,
        "a.gcode",
        priority=9,
        needs={"material": "petg", "nozzle": 0.4, "tags": ["Enclosed"]},
    )
    morning = await queue(printer, "a.gcode", priority=8, not_before=time.time() + 36_000)
    bad = await queue(printer, "bad.gcode", priority=7)
    low = await queue(printer, "long.gcode", needs={"printer": "sim1"})
    twice = hotbed(
        "queue", "add", "library/a.gcode", "--copies", 2, "--priority", 1, "--data", printer.data
    ).stdout.strip()
    await has(
        printer, record, lambda now: (now["attention"] or {}).get("reason") == "bed_not_clear"
    )
    await has(
        printer,
        f"/farm/queue/{morning}",
        lambda job: job["finish"] and job["finish"] == job["not_before"] + job["duration"],
    )
    assert [
        job["job_id"] for job in (await printer.get("/server/job_queue/status"))["queued_jobs"]
    ] == [low]
    assert "no printer has what it needs" in hotbed("queue", "--data", printer.data).stdout

    assert hotbed("printer", "clear", "sim1", "--data", printer.data).returncode == 0
    await has(printer, f"/farm/queue/{twice}", lambda job: states(job) == ["completed", "waiting"])
    assert "line 2: Move out of range" in (await http.get(f"/farm/queue/{bad}")).json()["waiting"]
    await has(
        printer, f"/farm/queue/{twice}", lambda job: job["waiting"] == "a bed must be cleared: sim1"
    )

    # A print that began some other way undoes a confirmation, and one made before it is refused.
    await http.patch(record, json={"in_queue": False, "note": "belt"})
    seen = (await clear(printer)).json()["bed"]
    await printer.gcode("SDCARD_PRINT_FILE FILENAME=library/long.gcode")
    assert (await clear(printer)).status_code == 409
    await printer.post("/printer/print/cancel")
    await has(printer, record, lambda now: not now["bed"]["clear"])
    assert (await http.post(f"{record}/bed", json={"mark": seen["mark"]})).status_code == 409

    await http.patch(
        record,
        json={
            "in_queue": True,
            "material": "PETG",
            "tags": ["enclosed"],
            "eject_macro": "EJECT_TYPO",
        },
    )
    await clear(printer)
    await has(printer, record, lambda now: (now["attention"] or {}).get("reason") == "eject_failed")
    assert states((await http.get(f"/farm/queue/{petg}")).json()) == ["completed"]
    await http.patch(record, json={"eject_macro": "G1 Y300"})
    await clear(printer)
    await has(printer, f"/farm/queue/{low}", lambda job: states(job) == ["printing"])
    assert states((await http.get(f"/farm/queue/{twice}")).json()) == ["completed"] * 2


async def test_a_word_during_preflight_keeps_the_job_from_starting(printer):
    await add_file(printer, "slow.gcode", "G28\n")
    job = f"/farm/queue/{await queue(printer, 'slow.gcode', copies=2)}"
    words = {
        "waiting": lambda: printer.http.post("/farm/printers/sim1/bed", json={"clear": False}),
        "cancelled": lambda: printer.post("/printer/print/cancel"),
    }
    for state, say in words.items():
        await add_file(printer, "slow.gcode&overwrite=true", f"M117 {state}\n" * 60_000)
        await clear(printer)
        await has(printer, job, lambda now: states(now)[0] == "starting")

        async def node_is_starting():
            return (await clear(printer)).status_code == 409

        await until(node_is_starting)
        await say()
        await has(printer, job, lambda now, state=state: states(now) == [state, "waiting"])
        assert not (await printer.http.get("/farm/printers/sim1")).json()["bed"]["clear"]
    assert (await printer.http.get("/farm/history")).json()["prints"] == []


async def test_a_copy_whose_end_a_restore_has_undone_is_not_left_printing(printer, tmp_path):
    await add_file(printer, "long.gcode", ENDLESS)
    job = f"/farm/queue/{await queue(printer, 'long.gcode')}"
    await clear(printer)
    await has(printer, job, lambda now: states(now) == ["printing"])
    hotbed("backup", tmp_path / "a.zip", "--data", printer.data)
    await printer.post("/printer/print/cancel")
    await has(printer, job, lambda now: states(now) == ["cancelled"])
    hotbed("restore", tmp_path / "a.zip", "--replace", "--data", printer.data)
    await until(printer.is_healthy)
    await has(printer, job, lambda now: states(now) == ["failed"])


async def test_a_spool_changed_in_mid_print_splits_the_filament(printer):
    record, pause = "/farm/printers/sim1", "G1 X50 E10 F600\nPAUSE\nG1 X90 E30\nM104 S0\n"
    await printer.http.patch(record, json={"material": "PLA", "spool": "old"})
    await printer.upload("a.gcode", "G28\nM109 S200\nM83\n" + pause, print="true")
    await printer.wait_for("print_stats", state="paused")
    await has(printer, "/farm/history", lambda page: page["prints"])
    await printer.http.patch(record, json={"spool": "new"})
    await printer.post("/printer/print/resume")
    await has(
        printer,
        "/farm/history/counters?by=material",
        lambda sums: sums and sums[0]["filament_used"] == pytest.approx(40),
    )
    spools = (await printer.http.get("/farm/history/counters?by=spool")).json()
    assert {each["name"]: round(each["filament_used"]) for each in spools} == {"old": 10, "new": 30}


@pytest.mark.timeout(600)
async def test_twenty_jobs_each_print_once_while_parts_are_killed(stack):
    await stack.start("--sim", 3, "--sim-marlin", 2, "--sim-speed", 5)
    for number in range(20):
        await add_file(stack, f"{number}.gcode", f"; job {number}\n{COLD}")
        await queue(stack, f"{number}.gcode")
    clears, chance = Counter(), random.Random(9)
    victims = ["farm", "nats", "motion-sim2", "farm", "motion-marlin1", "nats", "farm"]

    async def tend():
        """As a person would: clear each finished bed, and restart what has failed."""
        for each in (await stack.http.get("/farm/printers")).raise_for_status().json():
            if each["now"]["state"] in ("error", "shutdown"):
                await stack.http.post(
                    f"/farm/printers/{each['name']}/restart", json={"firmware": True}
                )
            elif not each["bed"]["clear"] and each["now"]["state"] not in (
                "printing",
                "disconnected",
            ):
                refused = (await clear(stack, each["name"])).status_code == 409
                clears[each["name"]] += not refused  # one with no answer may have counted
        jobs = (await stack.http.get("/farm/queue?finished=true")).raise_for_status().json()["jobs"]
        begun = sum(states(job) != ["waiting"] for job in jobs)
        if victims and begun > 2 * (7 - len(victims)) + 1 and victims[0] in stack.pids():
            await asyncio.sleep(chance.random())
            await stack.kill(victims.pop(0))
        return all(states(job)[0] in ("completed", "failed") for job in jobs) and jobs

    async def is_done():
        with suppress(httpx.HTTPError):
            return await tend()
        return False

    jobs = await until(is_done, 500, poll_s=0.3)
    await until(stack.is_healthy)
    prints = (await stack.http.get("/farm/history?limit=100")).json()["prints"]
    assert sorted(each["file"]["path"] for each in prints) == sorted(job["path"] for job in jobs)
    assert len(prints) == 20
    outcomes = Counter(each["end"]["outcome"] for each in prints)
    assert outcomes["completed"] >= 18
    assert outcomes["completed"] + outcomes["interrupted"] == 20
    for name, count in Counter(each["printer"] for each in prints).items():
        assert count <= clears[name]
