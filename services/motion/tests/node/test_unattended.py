"""What a node refuses the queue, what withdraws a start, and what a check may never let pass."""

import asyncio
import json
import sys

import psutil
import pytest

from harness.waiting import until
from hotbed_motion.node.preflight import checks, rehearsals
from hotbed_motion.node.printing import _admission, _presence
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, RateLimited
from hotbed_proto.preflight import (
    FIT,
    PREFLIGHT,
    CheckFile,
    Finding,
    NotClean,
    Preflight,
    PreflightFailed,
    Unchecked,
    objections,
)
from hotbed_proto.printer import (
    FIRMWARE_RESTART,
    GCODE_SCRIPT,
    GCODE_STORE,
    OBJECTS_QUERY,
    PAUSE,
    PRINT_START,
    ConsoleQuery,
    ContentChanged,
    Held,
    Query,
    RunScript,
    StartCancelled,
    StartPrint,
)
from hotbed_proto.records import BED_STATE, AskBed

# In place of a rehearsal: it says each line of the file, and stays at "hang" until a file appears.
PLAYER = """#!/bin/sh
file=$(sed 's/^{"file":"\\([^"]*\\)".*/\\1/')
while read -r line; do
    echo "$line"
    until [ "$line" != hang -o -e "$0.go" ]; do sleep 0.05 >&- 2>&-; done
done < "$file"
"""
FAULT = {"kind": "out_of_range", "line": 3, "message": "too far", "certain": True}
DOUBT = {"kind": "unknown_command", "line": 2, "message": "PRINT_START is no", "certain": False}
HARMLESS = {**DOUBT, "message": "M201 is no", "harmless": True}


def rehearsal(*findings, motion_s=100.0):
    plan = {"positions": [0, 1000], "seconds": [0, motion_s], "speed_factors": [], "halts": []}
    return json.dumps({"findings": findings, "basis": "plan", **plan}).encode() + b"\n"


def hanging(*so_far):
    return json.dumps(so_far).encode() + b"\nhang\n" + rehearsal(*so_far)


@pytest.fixture
async def player(driver, connect, tmp_path, monkeypatch):
    async def fits(_request, _call):
        return []

    script = tmp_path / "player"
    script.write_text(PLAYER)
    script.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(script))
    monkeypatch.setattr(checks, "_GATHER_S", 0)
    driver.set("toolhead", max_accel=3000.0)
    await (await connect("farm")).serve(FIT, fits)
    return script


def players():
    return [child for child in psutil.Process().children() if child.name() == "player"]


async def status(printer, name):
    return (await printer.call(OBJECTS_QUERY, Query({name: None}))).status[name]


async def console(printer):
    lines = (await printer.call(GCODE_STORE, ConsoleQuery())).gcode_store
    return "\n".join(line.message for line in lines)


async def start_job(printer, name="a", **fields):
    mark = (await printer.call(BED_STATE, AskBed())).mark
    return await printer.call(PRINT_START, StartPrint(name, bed_mark=mark, strict=True, **fields))


async def assert_held(printer, reason):
    assert (await status(printer, "availability"))["reason"] == reason
    with pytest.raises(Held) as held:
        await start_job(printer, force=True)
    assert held.value.details["reason"] == reason


async def test_no_job_starts_under_a_persons_hands(driver, printer, library, monkeypatch):
    monkeypatch.setattr(_admission, "SCRIPT_WAIT_S", 0.05)
    library.add("a", b"G28\n")
    await printer.call(GCODE_SCRIPT, RunScript("SAY hello\nM104 S0\nM117 G28"))
    assert (await status(printer, "availability"))["takes_job"]
    waiting = asyncio.create_task(printer.call(GCODE_SCRIPT, RunScript("M190")))
    await until(lambda: "M190" in driver.ran)
    await assert_held(printer, "script")
    driver.hot.set()
    await waiting
    monkeypatch.setattr(_admission, "SCRIPT_WAIT_S", 60)
    for script in ("M104 S200", "M104 S180", "M83\r\n n7 g1e5"):
        await printer.call(GCODE_SCRIPT, RunScript(script))
        await assert_held(printer, "in_use")
        await printer.call(BED_STATE, AskBed(is_clear=True))
    driver.set("manual_probe", is_active=True)
    await printer.call(BED_STATE, AskBed(is_clear=True))
    await assert_held(printer, "calibration")
    driver.set("manual_probe", is_active=False)
    await assert_held(printer, "in_use")
    assert driver.printed == []
    await printer.call(PRINT_START, StartPrint("a"))  # a person's own start
    await printer.call(GCODE_SCRIPT, RunScript("M104 S215"))
    driver.finish()
    await start_job(printer, force=True)


async def test_a_persons_use_outlasts_a_restart_but_not_its_time(start_node, printer, monkeypatch):
    monkeypatch.setattr(_presence, "SETTLE_S", 0)
    driver = await start_node()
    await status(printer, "availability")
    driver.set("toolhead", position=[5.0, 0.0, 0.0, 0.0])  # as by another client, or a button
    await assert_held(printer, "in_use")
    for minutes, reason in ((5, "in_use"), (0.001, None)):
        await driver.service.stop()
        await until(lambda: not printer.connected)
        driver = await start_node(node={"in_use_minutes": minutes})
        await printer.connect()
        await until(lambda reason=reason: printer.status["availability"]["reason"] == reason)


@pytest.mark.parametrize(
    "way",
    [
        (GCODE_SCRIPT, RunScript("CANCEL_PRINT")),
        (GCODE_SCRIPT, RunScript("M117 oops\r\n N5 cancel_print REASON=1 ; now")),
        (GCODE_SCRIPT, RunScript("SDCARD_RESET_FILE")),
        (GCODE_SCRIPT, RunScript("SAY action:cancel")),
        (FIRMWARE_RESTART, Empty()),
        (BED_STATE, AskBed("job", withdraw=True)),
    ],
)
async def test_a_withdrawn_start_prints_nothing_and_its_rehearsal_ends(
    driver, printer, library, player, way
):
    library.add("a", hanging())
    starting = asyncio.create_task(printer.call(PRINT_START, StartPrint("a", "job")))
    await until(players)
    await printer.call(GCODE_SCRIPT, RunScript("CANCEL_PRINTER\nM117 CANCEL_PRINT"))
    await printer.call(BED_STATE, AskBed("another", withdraw=True))
    for pause in ((PAUSE, Empty()), (GCODE_SCRIPT, RunScript("PAUSE"))):
        with pytest.raises(Conflict, match="cannot pause: the printer is checking"):
            await printer.call(*pause)
    await printer.call(*way)
    with pytest.raises(StartCancelled):
        await starting
    await until(lambda: not players())
    assert driver.printed == []


async def test_a_withdrawn_start_leaves_a_clients_preflight_of_that_file_running(
    driver, printer, library, player
):
    library.add("a", hanging())
    asking = asyncio.create_task(printer.call(PREFLIGHT, CheckFile("a", 120)))
    await until(players)
    starting = asyncio.create_task(printer.call(PRINT_START, StartPrint("a")))
    await until(lambda: "checking" in printer.status.get("availability", {}).get("message", ""))
    await printer.call(GCODE_SCRIPT, RunScript("CANCEL_PRINT"))
    with pytest.raises(StartCancelled):
        await starting
    player.with_suffix(".go").touch()
    assert (await asking).clean


async def test_a_job_that_a_person_started_heeds_a_bed_that_is_marked_not_clear(
    driver, printer, library, player
):
    library.add("a", hanging())
    starting = asyncio.create_task(printer.call(PRINT_START, StartPrint("a", strict=True)))
    await until(players)
    await printer.call(BED_STATE, AskBed(is_not_clear=True))
    player.with_suffix(".go").touch()
    with pytest.raises(Conflict, match="not clear"):
        await starting
    assert driver.printed == []


async def test_a_start_by_gcode_is_withdrawn_while_it_copies(driver, printer, library):
    library.add("a", b"G28\n")
    library.open.clear()
    starting = asyncio.create_task(printer.call(GCODE_SCRIPT, RunScript("PRINT a")))
    await until(lambda: library.reads)
    await printer.call(GCODE_SCRIPT, RunScript("CANCEL_PRINT"))
    with pytest.raises(Conflict, match="cancelled"):
        await starting
    assert driver.printed == []


async def test_the_queue_starts_only_what_is_checked_and_clean(driver, printer, library, player):
    for content, refusal in (
        (rehearsal(HARMLESS, DOUBT), NotClean),
        (hanging(DOUBT), NotClean),
        (hanging(FAULT), PreflightFailed),
        (b"no answer\n", Unchecked),
    ):
        library.add("a", content)
        with pytest.raises(refusal) as refused:
            await start_job(printer)
        assert type(refused.value) is refusal
    sha256 = library.add("a", rehearsal(HARMLESS))
    with pytest.raises(ContentChanged):
        await start_job(printer, sha256="0" * 64, force=True)
    assert driver.printed == []
    assert (await printer.call(PREFLIGHT, CheckFile("a"))).clean
    await start_job(printer, sha256=sha256)
    driver.finish()
    library.add("a", rehearsal(FAULT))
    await start_job(printer, force=True)


async def test_what_cannot_be_checked_is_never_passed_in_silence(driver, printer, library):
    library.add("a", b"G28\n")
    with pytest.raises(Unchecked, match="does not report its config"):
        await start_job(printer)
    await printer.call(PRINT_START, StartPrint("a"))
    assert "Preflight: not checked" in await console(printer)


async def test_a_slow_rehearsal_loses_no_finding(driver, printer, library, player, monkeypatch):
    library.add("a", hanging(FAULT))
    with pytest.raises(PreflightFailed, match="line 3"):
        await printer.call(PRINT_START, StartPrint("a"))
    monkeypatch.setattr(checks, "START_WAIT_S", 0)
    library.add("a", b"hang\n" + rehearsal(DOUBT))
    await printer.call(PRINT_START, StartPrint("a"))
    assert "has not finished" in await console(printer)
    player.with_suffix(".go").touch()

    async def is_told():
        return "line 2: PRINT_START" in await console(printer)

    await until(is_told)


async def test_a_start_is_checked_ahead_of_every_forecast(driver, printer, library, player):
    for number in range(rehearsals.MAX_UNFINISHED + 1):
        library.add(f"{number}", b"hang\n" + rehearsal(motion_s=number))
    library.add("last", rehearsal(FAULT))
    for name in [*map(str, range(rehearsals.MAX_UNFINISHED - 1)), "last"]:
        assert not (await printer.call(PREFLIGHT, CheckFile(name, 0))).clean
    with pytest.raises(RateLimited):
        await printer.call(PREFLIGHT, CheckFile(f"{rehearsals.MAX_UNFINISHED}", 0))
    library.add("new", rehearsal(FAULT, DOUBT))
    for name in ("new", "last"):
        with pytest.raises(PreflightFailed):
            await printer.call(PRINT_START, StartPrint(name))


async def test_a_forecast_never_evicts_the_file_about_to_print(start_node, printer, library):
    driver = await start_node(node={"cache_mib": 0})
    library.add("a", b"G28\n")
    library.add("other", b"G90\n")
    library.open.clear()
    launch, driver.start_print = driver.start_print, lambda file: after_forecast(file)

    async def after_forecast(file):
        await asyncio.wait([forecast])
        await launch(file)

    starting = asyncio.create_task(printer.call(PRINT_START, StartPrint("a")))
    await until(lambda: library.reads)
    forecast = asyncio.create_task(printer.call(PREFLIGHT, CheckFile("other")))
    await until(lambda: len(driver.host._prints.held_pins()) == 2)  # it waits for the cache
    library.open.set()
    await starting
    assert forecast.exception()  # this printer has no config, but the file was copied
    assert (library.reads, driver.printed) == (2, [b"G28\n"])


async def test_progress_never_falls(driver, printer, library, player, folder):
    sha256 = library.add("a", b"hang\n" + rehearsal(motion_s=100))
    driver.set("gcode_move", speed_factor=1.0)
    await driver.start_print(await driver.host.fetch("a"))
    driver.set("virtual_sdcard", file_position=400, progress=0.45)
    assert (await status(printer, "print_estimate"))["progress"] == 0.45
    player.with_suffix(".go").touch()

    async def shows(remaining):
        await until(lambda: printer.status["print_estimate"]["remaining"] == remaining)
        return (await status(printer, "print_estimate"))["progress"]

    assert await shows(60) == 0.45
    driver.set("virtual_sdcard", file_position=500)
    assert await shows(50) == 0.5
    for factor, bend_s, end_s in ((2.0, 50, 80), (0.5, 50, 170)):
        plan = json.loads(rehearsal()) | {
            "positions": [0, 500, 1000],
            "seconds": [0, bend_s, end_s],
        }
        (folder / f"cache/{sha256}.gcode").write_text(json.dumps(plan) + "\n")
        driver.set("gcode_move", speed_factor=factor)
        assert await shows(end_s - bend_s) == 0.5


@pytest.mark.parametrize("damage", [b"", b'{"version":1,"waiting":[{"id', b"\xff" * 64, None])
async def test_a_damaged_outbox_is_named_and_loses_no_print(
    start_node, start_farm, printer, library, folder, damage
):
    driver = await start_node()
    library.add("a", b"G28\n")
    await printer.call(PRINT_START, StartPrint("a", "job"))
    await driver.service.stop()
    (folder / "outbox.damaged").write_text("from an earlier time")
    (folder / "outbox.json").unlink()
    if damage is not None:
        (folder / "outbox.json").write_bytes(damage)
    facts = await start_farm()
    await until(lambda: not printer.connected)
    await start_node()
    await until(lambda: len(facts) == 2)
    assert (facts[1].id, facts[1].end.outcome) == ("job", "interrupted")
    assert (await printer.call(BED_STATE, AskBed("job"))).has_started
    assert "outbox.json is" in await console(printer)
    kept = {path.read_bytes() for path in folder.glob("outbox.damaged*")}
    assert kept == {b"from an earlier time", damage} - {None}


def test_an_older_nodes_findings_are_judged_by_their_command():
    findings = [Finding(**{**DOUBT, "message": f"{name} is no"}) for name in ("M201", "M600", "T1")]
    assert objections(Preflight(False, findings, None, True)) == findings[1:]
