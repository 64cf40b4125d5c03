"""The farm's queue, on real nodes."""

import os
import time

import pytest

from harness.gcode import ENDLESS
from harness.stack import frozen, hotbed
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
    seen = []

    async def holds():
        seen[:] = [(await stack.http.get(path)).json()]
        return condition(seen[0])

    try:
        await until(holds, poll_s=0.1)
    except AssertionError:
        raise AssertionError(f"{path} is still {seen}") from None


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

    await add_file(printer, "slow.gcode&overwrite=true", "M117 dropped\n" * 60_000)
    await clear(printer)
    await printer.wait_for("availability", reason="printing")
    await printer.http.delete(job)
    await has(printer, "/farm/printers/sim1", lambda now: now["bed"]["clear"])
    assert (await printer.http.get("/farm/history")).json()["prints"] == []


async def test_moonrakers_pause_and_a_drop_after_a_restart_withdraw_a_start(start_printer):
    stack = await start_printer()
    await add_file(stack, "slow.gcode", "M117 slow\n" * 1_000_000)
    job = f"/farm/queue/{await queue(stack, 'slow.gcode', needs={'printer': 'sim1'})}"
    checking = {"message": "it is checking the file of a print"}
    await clear(stack)
    await stack.wait_for("availability", **checking)
    await stack.post("/server/job_queue/pause")
    await has(stack, job, lambda now: now["waiting"] == "a bed must be cleared: sim1")

    await clear(stack)
    await stack.wait_for("availability", **checking)
    await stack.kill("farm")
    await has(stack, job, lambda now: "copies" in now)
    await stack.http.delete(job)
    await stack.wait_for("availability", takes_job=True)
    assert (await stack.status("print_stats"))["state"] == "standby"


async def test_a_cancel_that_overtakes_the_start_still_withdraws_it(start_printer):
    stack = await start_printer()
    await add_file(stack, "a.gcode", COLD)
    job = f"/farm/queue/{await queue(stack, 'a.gcode')}"
    await has(stack, job, lambda now: now["duration"])
    with frozen(stack.pids()["files"]):  # the farm asks it once more before it sends the start
        await clear(stack)
        await has(stack, job, lambda now: states(now) == ["starting"])
        await stack.gcode("CANCEL_PRINT")
    await has(stack, job, lambda now: states(now) == ["cancelled"])
    assert (await stack.status("print_stats"))["state"] == "standby"


async def test_a_bed_that_is_marked_not_clear_during_its_eject_stays_so(printer):
    record, wait = "/farm/printers/sim1", "TEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=90"
    await printer.http.patch(record, json={"eject_macro": f"M140 S100\n{wait}\nM140 S0"})
    await printer.upload("a.gcode", "G28\n", print="true")
    await printer.wait_for("availability", reason="ejecting")
    await printer.http.post(f"{record}/bed", json={"clear": False})
    await add_file(printer, "b.gcode", COLD)
    await queue(printer, "b.gcode")
    await has(
        printer, record, lambda now: (now["attention"] or {}).get("reason") == "bed_not_clear"
    )
    assert len((await printer.http.get("/farm/history")).json()["prints"]) == 1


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


def sliced_for(material, start):
    return (
        f"; generated by PrusaSlicer 2.9.0 on 2025-01-01 at 10:00:00 UTC\nM201 X900\n{start}\n"
        f"G1 X50 Y50 F6000\nM104 S0\n; prusaslicer_config = begin\n; filament_type = {material}\n"
        "; prusaslicer_config = end\n"
    )


async def test_a_job_starts_only_where_it_is_clean_and_nobody_is_at_work(start_printer):
    stack = await start_printer("--compact", "--sim-speed", 20, "--sim-marlin", 1)
    http = stack.http
    await add_file(stack, "voron.gcode", sliced_for("PLA", "PRINT_START EXTRUDER=30"))
    await http.patch("/farm/printers/sim1", json={"material": "PETG"})
    await has(stack, "/farm/printers/marlin1", lambda now: now["now"]["state"] == "standby")
    await clear(stack, "sim1")
    await clear(stack, "marlin1")
    job = f"/farm/queue/{await queue(stack, 'voron.gcode', copies=2)}"
    await has(stack, job, lambda now: "PRINT_START" in now["reasons"].get("marlin1", ""))
    assert "is for PLA, and the printer has PETG" in (await http.get(job)).json()["reasons"]["sim1"]
    shown = hotbed("queue", "show", job.rpartition("/")[2], "--data", stack.data, COLUMNS="300")
    assert "PRINT_START" in shown.stdout
    await has(stack, "/farm/printers/marlin1", lambda now: now["bed"]["clear"] and now["attention"])

    await stack.gcode("G28")
    await stack.wait_for("availability", reason="in_use")
    await http.patch("/farm/printers/sim1", json={"material": "PLA"})
    held = (await stack.status("availability"))["message"]
    await has(stack, job, lambda now: now["reasons"].get("sim1") == held)
    assert (await http.get("/farm/history")).json()["prints"] == []
    await clear(stack, "sim1")
    await has(stack, job, lambda now: states(now) == ["completed", "waiting"])

    await http.patch(job, json={"force": True})
    await has(stack, job, lambda now: now["copies"][1]["print"])
    assert [copy["printer"] for copy in (await http.get(job)).json()["copies"]] == [
        "sim1",
        "marlin1",
    ]


async def test_a_job_follows_its_file_and_a_lost_copy_stays_in_view(printer, tmp_path):
    http, local = printer.http, tmp_path / "bracket.gcode"

    def add(content):
        local.write_text(content)
        return hotbed("queue", "add", local, "--data", printer.data).stdout.strip()

    async def get(job):
        return (await http.get(f"/farm/queue/{job}")).json()

    for name, content in (("empty.gcode", ""), ("noise.gcode", bytes(range(256))), ("a.stl", COLD)):
        await add_file(printer, name, content)
        refusal = await http.post("/farm/queue", json={"path": f"library/{name}"})
        as_moonraker = await http.post(f"/server/job_queue/job?filenames=library/{name}")
        assert (refusal.status_code, as_moonraker.status_code) == (400, 400)

    pinned, other = add(COLD), add(ENDLESS)
    assert (await get(other))["path"].startswith("library/bracket-")
    unpinned = await queue(printer, "bracket.gcode", needs={"printer": "sim1"})
    await has(printer, f"/farm/queue/{unpinned}", lambda job: 9 < (job["duration"] or 0) < 60)
    await add_file(printer, "bracket.gcode&overwrite=true", COLD + "G4 P600000\n")
    await has(printer, f"/farm/queue/{unpinned}", lambda job: (job["duration"] or 0) > 600)
    move = {"path": "library/bracket.gcode", "to": "library/moved.gcode"}
    assert (await http.post("/farm/files/move", json=move)).is_success
    await has(printer, f"/farm/queue/{pinned}", lambda job: job["path"] == move["to"])
    (listed,) = (await printer.get("/server/job_queue/status"))["queued_jobs"]
    assert listed["filename"] == move["to"]
    assert (await get(pinned))["replaced"]

    await clear(printer)
    await has(printer, f"/farm/queue/{pinned}", lambda job: job["finished"])
    (printed,) = (await http.get("/farm/history")).json()["prints"]
    assert printed["end"]["file_position"] == len(COLD)
    assert (await http.delete("/farm/files", params={"path": move["to"]})).is_success
    await has(printer, f"/farm/queue/{unpinned}", lambda job: "deleted" in job["waiting"])

    # The node dies in a print, and its record of that is cut short.
    await clear(printer)
    await has(printer, f"/farm/queue/{other}", lambda job: job["copies"][0]["print"])
    with printer.no_restarts():
        await printer.kill("motion-sim1")
        os.truncate(printer.data / "printers/sim1/outbox.json", 20)
    await has(printer, f"/farm/queue/{other}", lambda job: states(job) == ["failed"])
    lost = (await http.get("/farm/history")).json()["prints"][0]
    assert lost["end"]["outcome"] == "interrupted"
    assert other in hotbed("queue", "--data", printer.data, COLUMNS="300").stdout
    assert (await http.post(f"/farm/queue/{other}/close")).json()["finished"]
    assert [job["id"] for job in (await http.get("/farm/queue")).json()["jobs"]] == [unpinned]
