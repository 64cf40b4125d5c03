"""What the farm remembers, through restarts and repeated facts."""

import pytest
from msgspec.structs import replace

from hotbed_farm import client_settings
from hotbed_farm.service import run
from hotbed_proto import farm, files
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Forbidden, NotFound, TooLarge, Unavailable
from hotbed_proto.farm import ListPrints, OfPrinter, PrintEnding, PrintFact, Setting, Totals
from hotbed_proto.files import FileRef
from hotbed_proto.roots import Entry

VORON = OfPrinter("voron")


def started(id, at=100.0):
    return PrintFact(id, FileRef("a.gcode", "ab" * 32, 4, 1.0), at)


def ended(id, at=100.0, seconds=60.0):
    ending = PrintEnding("completed", at + seconds, "", seconds - 10, seconds, 500.0)
    return replace(started(id, at), end=ending)


@pytest.fixture
async def service(start_service):
    return await start_service(run, "farm", printers={"voron": {}, "ender": {}})


@pytest.fixture
async def bus(service, connect):
    return await connect("gateway")


@pytest.fixture
async def record(service, connect):
    node = await connect("motion-voron")

    async def record(*facts):
        for fact in facts:
            await node.call(farm.RECORD_PRINT, fact)

    return record


def names(reply):
    return [printer.name for printer in reply.printers]


async def test_the_first_printer_changes_only_when_a_person_says_so(service, start_service, bus):
    await service.stop()
    await start_service(run, "farm", printers={"aaa": {}, "ender": {}})
    assert names(await bus.call(farm.PRINTERS, Empty())) == ["voron", "ender", "aaa"]
    assert names(await bus.call(farm.ADD_PRINTER, VORON)) == ["voron", "ender", "aaa"]

    assert names(await bus.call(farm.MAKE_FIRST, OfPrinter("aaa"))) == ["aaa", "voron", "ender"]
    assert names(await bus.call(farm.REMOVE_PRINTER, VORON)) == ["aaa", "ender"]
    with pytest.raises(NotFound):
        await bus.call(farm.MAKE_FIRST, VORON)


async def test_facts_count_once_in_any_order_however_often_they_come(
    service, start_service, bus, record
):
    await record(started("a"), started("a"), ended("a"), ended("b", seconds=30), started("b"))
    await service.stop()
    await start_service(run, "farm")
    await record(ended("a", seconds=999), started("a"))

    prints = await bus.call(farm.PRINTS, ListPrints("voron"))
    assert [past.end.total_duration for past in prints] == [30, 60]
    assert await bus.call(farm.TOTALS, VORON) == Totals(2, 90, 70, 1000, 60, 50)
    assert await bus.call(farm.TOTALS, OfPrinter("ender")) == Totals()


async def test_a_deleted_print_never_returns_and_its_number_is_not_used_again(bus, record):
    await record(ended("a"), started("b"))
    deleted = await bus.call(farm.DELETE_PRINTS, farm.DeletePrints("voron", None))

    await record(ended("a"), ended("b"), started("c"))

    (only,) = await bus.call(farm.PRINTS, ListPrints("voron"))
    assert len(deleted) == 2
    assert only.number > max(deleted)
    assert (await bus.call(farm.TOTALS, VORON)).total_jobs == 2


async def test_the_history_is_paged_and_filtered(bus, record):
    await record(*(ended(f"print-{at}", at) for at in range(1, 6)))

    async def times(**query):
        prints = await bus.call(farm.PRINTS, ListPrints("voron", **query))
        return [past.start_time for past in prints]

    assert await times(limit=0) == [5, 4, 3, 2, 1]
    assert await times(limit=2, start=1) == [4, 3]
    assert await times(since=1, before=5, newest_first=False) == [2, 3, 4]
    last = await bus.call(farm.LAST_PRINTS, farm.LastPrints("voron"))
    assert last["ab" * 32].start_time == 5


async def test_a_print_gets_at_its_end_the_metadata_that_was_missing_at_its_start(
    bus, record, connect
):
    async def describe(_content, _call):
        return {"slicer": "Cura"}

    await record(started("a"))
    await (await connect("files")).serve(files.CONTENT_METADATA, describe)
    await record(ended("a"))

    (past,) = await bus.call(farm.PRINTS, ListPrints("voron"))
    assert past.metadata == {"slicer": "Cura"}


async def test_a_print_that_counts_no_filament_takes_its_files_though_that_service_has_left(
    bus, record, connect
):
    async def describe(_content, _call):
        return {"filament_total": 1000, "filament_weight_total": 3}

    serving = await (await connect("files")).serve(files.CONTENT_METADATA, describe)
    await record(started("a"))
    await serving.close()
    await record(replace(ended("a"), end=replace(ended("a").end, filament_used=0.0)))

    (past,) = await bus.call(farm.PRINTS, ListPrints("voron"))
    assert [(use.mm, use.milligrams) for use in past.spools] == [(1000, 3000)]


async def test_a_job_outlives_a_restart_and_leaves_the_queue_when_its_print_is_heard_of(
    service, start_service, bus, record, connect
):
    async def find(request, _call):
        return [Entry(path, 4, 1.0) for path in request.paths]

    await (await connect("files")).serve(files.FIND, find)
    queued = await bus.call(farm.ADD_JOBS, farm.AddJobs("voron", ["a.gcode", "b.gcode"]))
    with pytest.raises(Unavailable):
        await bus.call(farm.START_QUEUE, VORON)
    await service.stop()
    await start_service(run, "farm")
    assert await bus.call(farm.QUEUE, VORON) == queued

    await record(started(queued.jobs[0].id))

    assert (await bus.call(farm.QUEUE, VORON)).jobs == queued.jobs[1:]


async def test_a_node_may_record_its_prints_and_nothing_else(bus, connect):
    node = await connect("motion-voron")
    for call in (
        bus.call(farm.RECORD_PRINT, started("a")),
        node.call(farm.START_QUEUE, OfPrinter("ender")),
        node.call(farm.PRINTS, ListPrints("ender")),
    ):
        with pytest.raises(Forbidden):
            await call


async def test_settings_past_a_printers_share_are_refused_and_change_nothing(bus, monkeypatch):
    monkeypatch.setattr(client_settings, "MAX_BYTES_PER_PRINTER", 1000)
    kept = Setting("voron", "ui", ["a"], "x" * 600)
    await bus.call(farm.SET_SETTING, kept)
    await bus.call(farm.SET_SETTING, kept)

    with pytest.raises(TooLarge):
        await bus.call(farm.SET_SETTING, replace(kept, key=["b"]))

    whole = await bus.call(farm.GET_SETTING, replace(kept, key=[]))
    assert whole.value == {"a": kept.value}
