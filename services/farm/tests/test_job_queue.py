"""A printer's own queue, with nothing that starts a job by itself."""

import asyncio
from collections import defaultdict
from unittest.mock import AsyncMock

import pytest

from harness.waiting import until
from hotbed_farm import records
from hotbed_farm._released import JobQueue
from hotbed_farm.history import History
from hotbed_farm.printers import Roster
from hotbed_farm.queue import _starts, _store
from hotbed_farm.service import MIGRATIONS
from hotbed_proto.errors import Conflict, OutcomeUnknown
from hotbed_proto.farm import OfPrinter, PrintEnding, PrintFact, RemoveJobs
from hotbed_proto.farm_queue import Needs, NewJob
from hotbed_proto.files import FileRef
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database
from hotbed_proto.printer import StartCancelled
from hotbed_proto.records import BED_STATE, AskBed, Bed, BedState

VORON, GATEWAY = OfPrinter("voron"), Call("gateway")


@pytest.fixture
async def db(tmp_path):
    async with Database(tmp_path / "farm.db", MIGRATIONS) as db:
        yield db


@pytest.fixture
async def bus(connect):
    return await connect("farm")


@pytest.fixture
def printers():
    return defaultdict(lambda: AsyncMock(status={}))


@pytest.fixture
async def queue(bus, db, printers):
    await Roster(bus, db).enrol(["voron", "ender"])
    return JobQueue(bus, db, printers)


@pytest.fixture
async def job(db):
    """The id of a job for voron, which is also that of its one copy."""
    new = NewJob("library/a.gcode", needs=Needs("voron"))
    return await db.transaction(lambda db: _store.add(db, new, None, None))


async def whereabouts(db, job):
    (copy,) = (await db.transaction(lambda db: _store.one(db, job))).copies
    return copy.state, copy.printer


@pytest.mark.parametrize("rival", ["ender", "voron"])
async def test_a_copy_that_is_claimed_just_before_a_start_by_hand_is_not_sent_twice(
    queue, db, printers, job, rival
):
    as_read = await db.transaction(lambda db: _store.one(db, job))
    assert await db.transaction(lambda db: _store.claim(db, job, rival))

    with pytest.raises(Conflict):
        await queue.dispatcher.start_by_hand(as_read, job, "voron")

    printers["voron"].call.assert_not_called()
    assert await whereabouts(db, job) == ("starting", rival)
    assert (await queue.get(VORON, GATEWAY)).state == "paused"


async def test_a_start_by_hand_that_got_no_reply_can_be_repeated_under_the_same_id(
    queue, db, printers, job
):
    start = printers["voron"].call
    start.side_effect = [OutcomeUnknown("no reply came"), None]
    with pytest.raises(OutcomeUnknown):
        await queue.start(VORON, GATEWAY)
    assert await whereabouts(db, job) == ("starting", "voron")

    assert (await queue.start(VORON, GATEWAY)).jobs == []

    assert [sent.args[1].id for sent in start.call_args_list] == [job, job]
    assert await whereabouts(db, job) == ("printing", "voron")


@pytest.mark.parametrize(
    ("needs", "why"),
    [
        (Needs("voron", material="PETG"), "has PLA loaded, not PETG"),
        (Needs("voron", tags=["enclosed"]), "lacks the tag enclosed"),
        (Needs("voron", nozzle=0.6), "has a 0.4 mm nozzle"),
    ],
)
async def test_a_start_by_hand_heeds_what_the_job_needs(queue, db, printers, needs, why):
    await db.transaction(lambda db: records.update(db, "voron", material="PLA", nozzle=0.4))
    printers["voron"].status = {}
    new = NewJob("library/a.gcode", needs=needs, force=True)
    job = await db.transaction(lambda db: _store.add(db, new, None, None))

    with pytest.raises(Conflict, match=why):
        await queue.start(VORON, GATEWAY)

    printers["voron"].call.assert_not_called()
    assert await whereabouts(db, job) == ("waiting", None)


async def test_a_cancelled_start_by_hand_leaves_no_bed_confirmed(queue, db, printers, job):
    await db.transaction(lambda db: records.update(db, "voron", bed=Bed(True, mark="last/")))
    printers["voron"].call.side_effect = StartCancelled("the print was cancelled")

    with pytest.raises(StartCancelled):
        await queue.start(VORON, GATEWAY)

    bed = (await queue.beds.get(VORON, GATEWAY)).bed
    assert (bed.clear, bed.mark) == (False, "last/")
    assert await whereabouts(db, job) == ("waiting", None)


async def test_a_start_by_hand_that_loses_leaves_the_winner_starting(queue, db, printers, job):
    async def fetch_the_file(*_):
        await fetched.wait()

    voron, fetched = printers["voron"], asyncio.Event()
    voron.status, voron.call.side_effect = {"webhooks": {"state": "ready"}}, fetch_the_file
    await db.transaction(lambda db: records.update(db, "voron", bed=Bed(clear=True)))
    record = await db.transaction(lambda db: records.load(db, "voron"))
    as_read = await db.transaction(lambda db: _store.one(db, job))
    await queue.dispatcher.look([as_read], [record])

    with pytest.raises(Conflict):
        await queue.dispatcher.start_by_hand(as_read, job, "voron")

    assert (await queue.get(VORON, GATEWAY)).state == "starting"
    fetched.set()
    await until(lambda: not queue.dispatcher.starting)
    await queue.dispatcher.close()


@pytest.mark.parametrize("is_asked_first", [False, True])
async def test_a_copy_may_begin_during_the_inquiry_into_its_start(
    queue, db, printers, job, monkeypatch, is_asked_first
):
    async def answer_too_early(*_):
        await queue.started("voron", job)
        return BedState("", "", busy=False)

    monkeypatch.setattr(_starts, "PATIENCE_S", -1)
    printers["voron"].call.side_effect = answer_too_early
    await db.transaction(lambda db: _store.claim(db, job, "voron"))
    as_read = await db.transaction(lambda db: _store.one(db, job))
    before = asyncio.all_tasks()

    await queue.dispatcher.look([as_read], [])
    inquiries = asyncio.gather(*asyncio.all_tasks() - before)
    if not is_asked_first:
        await queue.started("voron", job)
    await inquiries

    assert await whereabouts(db, job) == ("printing", "voron")


@pytest.mark.parametrize("way", ["delete", "pause", "out of the queue", "later", "nothing"])
async def test_a_start_from_before_a_restart_can_still_be_withdrawn(queue, db, printers, job, way):
    node = printers["voron"]
    node.status, node.call.return_value = {}, BedState("", "", busy=True)
    assert await db.transaction(lambda db: _store.claim(db, job, "voron"))

    if way == "delete":
        await queue.remove(RemoveJobs("voron", [job]), GATEWAY)
    elif way == "pause":
        await queue.pause(VORON, GATEWAY)
    else:
        await db.execute("UPDATE jobs SET not_before = ?", (4e9 * (way == "later"),))
        in_queue = way != "out of the queue"
        await db.transaction(lambda db: records.update(db, "voron", in_queue=in_queue))
        await queue.dispatcher.look(await db.transaction(_store.read), [])

    await until(lambda: node.call.called and not queue.dispatcher.turns._tasks)
    withdrawal = (BED_STATE, AskBed(job, is_not_clear=True, withdraw=True))
    assert (withdrawal in [sent.args for sent in node.call.call_args_list]) == (way != "nothing")


async def test_a_job_leaves_the_queue_once_its_own_printer_has_started_it(queue, job):
    await queue.started("ender", job)
    assert [each.id for each in (await queue.get(VORON, GATEWAY)).jobs] == [job]
    await queue.started("voron", job)
    assert (await queue.get(VORON, GATEWAY)).jobs == []


async def test_a_history_needs_no_more_than_a_queue(bus, db, queue, job):
    history = History(bus, db, queue)
    file = FileRef("library/a.gcode", "ab" * 32, 4, 1.0)
    end = PrintEnding("completed", 160.0, "", 50.0, 60.0, 500.0)

    await history.record(PrintFact(job, file, 100.0, end=end), Call("motion-voron"))

    assert (await history.totals(VORON, GATEWAY)).total_jobs == 1
    assert await whereabouts(db, job) == ("completed", "voron")
