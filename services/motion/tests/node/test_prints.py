"""A print starts once, from a checked copy, and its record is never lost."""

import asyncio
import random
import shutil
import sys
from collections import namedtuple
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest
from fake_driver import FakeDriver

from harness.waiting import until
from hotbed_motion.driver import CommandError, PrintFile
from hotbed_motion.drivers.network._faults import NoAnswer, UploadCut, WrongKey
from hotbed_motion.node import node
from hotbed_motion.node._released import Outbox, Prints
from hotbed_motion.node.background import Background
from hotbed_motion.node.history import Console
from hotbed_motion.node.preflight import following
from hotbed_motion.node.printing import _openings
from hotbed_motion.node.storage.cache import Cache
from hotbed_proto.contract import Empty
from hotbed_proto.errors import CommandFailed, Conflict, NoSpace, NotFound, NotReady, Unsupported
from hotbed_proto.files import HELD_PINS, PIN
from hotbed_proto.printer import CANCEL, GCODE_SCRIPT, PRINT_START, RunScript, StartPrint
from hotbed_proto.roots import ChecksumMismatch

NAME = 'parts/#1 "µ" 100%.gcode'


@pytest.fixture
def pins(printer):
    async def pins():
        return (await printer.call(HELD_PINS, Empty())).ids

    return pins


def cached(folder):
    return {path.stem for path in (folder / "cache").iterdir() if path.suffix != ".json"}


async def test_a_print_is_pinned_and_recorded(driver, printer, library, start_farm, pins):
    facts = await start_farm()
    content = random.Random(1).randbytes(3_000_000)
    sha256 = library.add(NAME, content)
    started = await printer.call(PRINT_START, StartPrint(NAME, user="ada"))
    assert driver.printed == [content]
    assert len(await pins()) == 1
    driver.finish()
    await until(lambda: len(facts) == 2)
    assert await pins() == []
    assert {(fact.id, fact.user, fact.file.path, fact.file.sha256) for fact in facts} == {
        (started.id, "ada", NAME, sha256)
    }
    assert facts[0].end is None
    assert (facts[1].end.outcome, facts[1].end.filament_used) == ("completed", 120)


async def test_an_id_prints_once(driver, printer, library, start_node):
    library.add(NAME, b"G28\n")
    request = StartPrint(NAME, id="job-7")
    await asyncio.gather(*(printer.call(PRINT_START, request) for _ in range(3)))
    with pytest.raises(Conflict, match="busy"):
        await printer.call(PRINT_START, StartPrint(NAME, id="job-8"))
    driver.finish()
    await printer.call(PRINT_START, request)
    assert len(driver.printed) == 1
    await driver.service.stop()
    await until(lambda: not printer.connected)
    successor = await start_node()
    assert (await printer.call(PRINT_START, request)).id == "job-7"
    assert successor.printed == []


async def test_a_file_that_is_missing_or_damaged_never_starts(
    driver, printer, library, folder, pins
):
    with pytest.raises(NotFound):
        await printer.call(PRINT_START, StartPrint(NAME))
    library.blobs[library.add(NAME, b"G1 X10\n")] = b"G1 X90\n"
    with pytest.raises(ChecksumMismatch):
        await printer.call(PRINT_START, StartPrint(NAME))
    assert (driver.printed, await pins(), cached(folder)) == ([], [], set())


async def test_a_cached_copy_is_used_only_if_it_is_whole(driver, printer, library, folder):
    sha256 = library.add(NAME, b"G1 X10\n")
    for _ in range(2):
        await printer.call(PRINT_START, StartPrint(NAME))
        driver.finish()
    assert library.reads == 1
    (folder / "cache" / f"{sha256}.gcode").write_bytes(b"G1 X90\n")
    await printer.call(PRINT_START, StartPrint(NAME))
    assert driver.printed == [b"G1 X10\n"] * 3


async def test_the_cache_keeps_to_its_cap_but_prints_any_file(start_node, printer, library, folder):
    driver = await start_node(node={"cache_mib": 1})
    kept = []
    for number, size in enumerate([400_000, 400_000, 400_000, 2_000_000]):
        sha256 = library.add(NAME, bytes([number]) * size)
        await printer.call(PRINT_START, StartPrint(NAME))
        driver.finish()
        assert sha256 in cached(folder)
        kept.append(len(cached(folder)))
    assert kept == [1, 2, 2, 1]


async def test_a_full_disk_is_named(driver, printer, library, monkeypatch, pins):
    library.add(NAME, b"G28\n")
    usage = namedtuple("usage", "total used free")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage(10**9, 10**9, 0))
    with pytest.raises(NoSpace, match="0 free"):
        await printer.call(PRINT_START, StartPrint(NAME))
    assert await pins() == []


@pytest.mark.parametrize("end", [(CANCEL, Empty()), (GCODE_SCRIPT, RunScript("M112"))])
async def test_cancel_and_stop_end_a_start_that_is_still_copying(
    driver, printer, library, folder, pins, end
):
    library.add(NAME, b"G28\n")
    library.open.clear()
    starting = asyncio.create_task(printer.call(PRINT_START, StartPrint(NAME)))
    await until(lambda: library.reads)
    assert len(await pins()) == 1
    await printer.call(*end)
    with pytest.raises(CommandFailed, match="cancelled"):
        await starting
    assert (driver.printed, await pins(), cached(folder)) == ([], [], set())


async def test_a_cancel_follows_a_start_that_the_printer_already_has(driver, printer, library):
    """A Klipper host that is heating runs each in its turn, also if the caller has left."""
    queued = []

    def once_hot(action):
        async def run(*arguments):
            await driver.hot.wait()
            await action(*arguments)

        def ask(*arguments):
            queued.append(asyncio.create_task(run(*arguments)))
            return asyncio.shield(queued[-1])

        return ask

    driver.start_print, driver.cancel = once_hot(driver.start_print), once_hot(driver.cancel)
    library.add(NAME, b"G28\n")
    starting = asyncio.create_task(printer.call(PRINT_START, StartPrint(NAME)))
    await until(lambda: queued)
    cancelling = asyncio.create_task(printer.call(CANCEL, Empty()))
    with pytest.raises(CommandFailed, match="cancelled"):
        await starting
    driver.hot.set()
    await asyncio.gather(cancelling, *queued)
    assert driver.fields["print_stats"]["state"] == "cancelled"


async def test_a_start_keeps_its_record_when_another_file_is_opened_during_preflight(
    start_node, printer, library, start_farm, pins, monkeypatch
):
    monkeypatch.setattr(
        following.PreflightAndEstimate, "_before_start", lambda *_: driver.host.fetch("other")
    )
    driver, facts = await start_node(), await start_farm()
    sha256 = library.add(NAME, b"G28\n")
    library.add("other", b"G90\n")
    await printer.call(PRINT_START, StartPrint(NAME, id="job-7"))
    await until(lambda: facts)
    assert (facts[0].id, facts[0].file.sha256) == ("job-7", sha256)
    assert len(await pins()) == 1


async def test_a_rehearsal_whose_answer_is_junk_holds_up_no_print(
    driver, printer, library, tmp_path, monkeypatch
):
    python = tmp_path / "python"
    python.write_text("#!/bin/sh\necho Hello from a plugin\n")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    driver.set("toolhead", max_accel=3000.0)
    library.add(NAME, b"G28\n")
    await printer.call(PRINT_START, StartPrint(NAME))
    assert driver.printed == [b"G28\n"]


async def test_a_start_waits_for_a_printer_that_is_starting(driver, printer, library):
    library.add(NAME, b"G28\n")
    driver.enter("shutdown")
    with pytest.raises(NotReady):
        await printer.call(PRINT_START, StartPrint(NAME))
    driver.enter("startup")
    starting = asyncio.create_task(printer.call(PRINT_START, StartPrint(NAME)))
    seen = printer.eventtime
    await until(lambda: printer.eventtime > seen + 0.3)
    driver.enter("ready")
    await starting
    assert driver.printed == [b"G28\n"]


async def test_a_file_that_is_selected_and_left_is_let_go(driver, library, pins, monkeypatch):
    monkeypatch.setattr(_openings, "UNSTARTED_PIN_S", 0)
    library.add(NAME, b"G28\n")
    file = await driver.host.fetch(NAME)
    assert await pins() == []
    await driver.start_print(file)
    assert len(await pins()) == 1


async def test_a_start_goes_on_if_the_librarys_reply_is_lost(printer, library, driver, monkeypatch):
    call, lost = driver.service.context.bus.call, []

    async def lose_the_first_pin(endpoint, *arguments, **options):
        if endpoint is PIN and not lost:
            lost.append(endpoint)
            await asyncio.Future()
        return await call(endpoint, *arguments, **options)

    monkeypatch.setattr(driver.service.context.bus, "call", lose_the_first_pin)
    monkeypatch.setattr("hotbed_motion.node.printing._files._ASK_AGAIN_S", 0.02)
    library.add(NAME, b"G28\n")
    await printer.call(PRINT_START, StartPrint(NAME))
    assert lost and printer.status["print_stats"]["state"] == "printing"


@pytest.mark.parametrize("fault", [NoAnswer, UploadCut, WrongKey])
async def test_a_failed_start_says_whether_its_cause_may_pass(printer, library, driver, fault):
    library.add(NAME, b"G28\n")
    driver.start_print = AsyncMock(side_effect=fault("no"))
    with pytest.raises(CommandFailed) as raised:
        await printer.call(PRINT_START, StartPrint(NAME))
    assert raised.value.details == ({} if fault is WrongKey else {"may_pass": True})


async def test_with_the_bus_away_it_prints_from_its_cache_and_reports_later(
    driver, printer, library, nats_server, start_node, start_farm
):
    library.add(NAME, b"G28\n")
    await printer.call(GCODE_SCRIPT, RunScript(f"PRINT {NAME}"))
    driver.finish()
    await until(lambda: printer.status["print_stats"]["state"] == "complete")
    nats_server.kill()
    await until(lambda: not driver.service.context.bus.connected)
    with pytest.raises(CommandError, match="no copy"):
        await driver.run_script("PRINT other.gcode")
    await driver.run_script(f"PRINT {NAME}")
    driver.finish("cancelled")
    await driver.service.stop()
    nats_server.start()
    await start_node()
    facts = await start_farm()
    await until(lambda: len(facts) == 4)
    outcomes = [fact.end and fact.end.outcome for fact in facts]
    assert outcomes == [None, "completed", None, "cancelled"]


async def test_a_print_that_never_ended_is_recorded_as_interrupted(
    start_node, start_farm, folder, tmp_path, monkeypatch, pins
):
    monkeypatch.setattr(node, "CHECKPOINT_S", 0.01)
    driver = await start_node()
    (tmp_path / "local.gcode").write_text("G28\n")
    await driver.start_print(PrintFile("local.gcode", tmp_path / "local.gcode", 4))
    driver.set("print_stats", filament_used=33.0)
    driver.set("virtual_sdcard", file_position=987654321)
    outbox = folder / "outbox.json"
    await until(lambda: outbox.exists() and b"987654321" in outbox.read_bytes())
    as_a_kill_leaves_it = outbox.read_bytes()
    await driver.service.stop()
    outbox.write_bytes(as_a_kill_leaves_it)
    facts = await start_farm()
    await start_node()
    await until(lambda: len(facts) == 2)
    end = facts[1].end
    assert (end.outcome, end.file_position, end.filament_used) == ("interrupted", 987654321, 33)
    assert await pins() == []


async def test_an_idle_node_writes_nothing(start_node, printer, tmp_path, monkeypatch):
    def written():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    monkeypatch.setattr(node, "CHECKPOINT_S", 0.01)
    await start_node()
    before = written()
    await printer.connect()
    seen = printer.eventtime
    await until(lambda: printer.eventtime > seen + 1)
    assert written() == before


async def test_a_damaged_outbox_is_put_aside_and_a_newer_one_refused(start_node, folder):
    folder.mkdir(parents=True)
    (folder / "outbox.json").write_text('{"version": 2, "waiting": "elsewhere"}')
    with pytest.raises(Unsupported, match="newer version"):
        await start_node()
    (folder / "outbox.json").write_bytes(b"\0" * 100)
    await start_node()
    assert (folder / "outbox.damaged").read_bytes() == b"\0" * 100


async def test_a_program_can_still_put_a_print_together_with_hooks(connect, library, tmp_path):
    bus, driver, background, checked = await connect("motion-one"), FakeDriver(), Background(), []
    outbox, cache = Outbox(tmp_path / "outbox.json", bus), Cache(tmp_path / "cache", 2**20)
    prints = Prints(bus, driver, cache, outbox, Console(), background)
    driver.host = SimpleNamespace(
        print_started=prints.started, print_ended=prints.ended, state_changed=lambda: None
    )

    async def check(path, file, force):
        checked.append((path.read_bytes(), file.path, force))

    prints.before_start, prints.bed_mark, prints.is_ejecting = check, lambda: "now", True
    library.add("a", b"G28\n")
    with pytest.raises(Conflict, match="ejecting"):
        await prints.start(StartPrint("a"))
    prints.is_ejecting = False
    with pytest.raises(Conflict, match="something was printed"):
        await prints.start(StartPrint("a", bed_mark="then"))
    await prints.start(StartPrint("a", "job", bed_mark="now"))
    assert (checked, prints.busy, prints.last_id) == ([(b"G28\n", "a", False)], True, "job")
    assert (await prints.copy("a"))[0] == prints.file_in_print
    await prints.cancel()
    assert (prints.busy, prints.held_pins(), outbox.waiting) == (False, [], 2)
    await outbox.close()
