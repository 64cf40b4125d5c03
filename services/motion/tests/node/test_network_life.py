"""A print on a printer that others use too, and whose replies get lost: in a real node."""

import asyncio
from dataclasses import replace
from functools import partial

import pytest

from harness.waiting import until
from hotbed_motion.driver import StateError, UnsupportedError
from hotbed_motion.drivers.network import _driver, _link, _starts
from hotbed_motion.drivers.network._faults import (
    CardFull,
    NoAnswer,
    RemoteError,
    Undecided,
    Unreachable,
)
from hotbed_motion.drivers.network._remote import Access, Remote
from hotbed_motion.drivers.network._report import Description, Job, Report
from hotbed_motion.node.node import run_node
from hotbed_proto.contract import Empty
from hotbed_proto.errors import CommandFailed, Conflict, NotReady, OutcomeUnknown
from hotbed_proto.printer import CANCEL, PRINT_START, StartCancelled, StartPrint
from hotbed_proto.records import BED_STATE, AskBed

KEY = "correct-horse"
START = StartPrint("cube.gcode", "copy1", force=True)


class Far:
    """The printer itself, which outlives our nodes."""

    def __init__(self):
        self.job, self.is_on, self.fault = None, True, None
        self.files, self.room, self.starts = ["theirs.gcode"], 100, []
        self.on_start = self.begin
        self.is_cut_off, self.is_undecided, self.asked_endings = False, False, 0
        self.polls = self.closes = 0
        self.is_uploading, self.may_upload = False, asyncio.Event()
        self.may_upload.set()

    def begin(self, name):
        self.job = Job(name, "printing", progress=0.1, elapsed_s=1)

    def end(self, state):
        self.job = replace(self.job, state=state)

    def begin_and_fall_silent(self, name):
        self.begin(name)
        self.fall_silent(name)

    def fall_silent(self, _name):
        self.is_on = False
        raise NoAnswer("no answer")


def remote_for(far):
    class Scripted(Remote):
        poll_s, start_s = 0.01, 0.05

        async def connect(self):
            return Description("Model")

        async def close(self):
            far.closes += 1

        async def poll(self):
            far.polls += 1
            if far.fault or not far.is_on:
                raise far.fault or Unreachable("it is switched off")
            if far.is_cut_off:
                return Report("error", "no serial port", is_cut_off=True)
            return Report(job=far.job)

        async def ending_of(self, job):
            far.asked_endings += 1
            if far.is_undecided:
                raise Undecided("it is busy")

        async def upload(self, file, options, progress):
            if len(far.files) >= far.room:
                raise CardFull("the card is full")
            progress(1, 4)
            far.is_uploading = True
            await far.may_upload.wait()
            far.files.append(f"hotbed/{file.name}")
            return far.files[-1]

        async def remove(self, name):
            far.files.remove(name)

        async def start(self, name, options):
            far.starts.append(name)
            far.on_start(name)

        async def cancel(self):
            far.end("cancelled")

        async def pause(self):
            far.end("paused")

        async def resume(self):
            far.end("printing")

    return Scripted


@pytest.fixture
async def far(start_service, library, start_farm, folder, monkeypatch):
    monkeypatch.setattr(_link, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(_link, "LAST_RETRY_S", 0.01)
    for module in (_driver, _starts):
        monkeypatch.setattr(module, "LOOK_S", 0.01)
    far = Far()
    far.facts = await start_farm()
    library.add("cube.gcode", b"G28\n")
    (folder / "config").mkdir(parents=True)

    def make_driver(host):
        far.driver = _driver.make_driver("duet", remote_for(far), Access("far", KEY), folder, host)
        return far.driver

    async def start_node():
        entry = partial(
            run_node, config_file=folder / "config/printer.cfg", make_driver=make_driver
        )
        far.node = await start_service(entry, "motion-one")
        await until(lambda: far.driver.state != "startup")

    far.start_node = start_node
    await start_node()
    return far


def story(far):
    return [(fact.id, fact.file.path, fact.end and fact.end.outcome) for fact in far.facts]


def ours(outcome):
    return [("copy1", "cube.gcode", None), ("copy1", "cube.gcode", outcome)]


async def test_a_start_whose_reply_is_lost_is_found_in_the_next_report(far, printer):
    def begin_with_no_reply(name):
        far.begin(name)
        raise NoAnswer("no answer")

    far.on_start = begin_with_no_reply
    await printer.call(PRINT_START, START)
    await printer.call(PRINT_START, START)
    far.end("completed")
    await until(lambda: story(far) == ours("completed"))
    assert far.starts == ["hotbed/cube.gcode"]


async def test_the_last_print_of_the_same_file_is_not_taken_for_a_new_one(far, printer):
    await printer.call(PRINT_START, START)
    far.end("completed")
    await until(lambda: story(far) == ours("completed"))
    far.on_start = lambda _name: None
    with pytest.raises(CommandFailed, match="has not begun the print"):
        await printer.call(PRINT_START, StartPrint("cube.gcode", "copy2", force=True))
    assert not (await printer.call(BED_STATE, AskBed("copy2"))).has_started
    assert len(far.starts) == 2


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("has_begun", [False, True])
async def test_a_start_stays_in_doubt_until_the_printer_answers(far, printer, has_begun, restarts):
    far.on_start = far.begin_and_fall_silent if has_begun else far.fall_silent
    with pytest.raises(OutcomeUnknown, match="switched off"):
        await printer.call(PRINT_START, START)
    if restarts:
        await far.node.stop()
        await until(lambda: not printer.connected)
        await far.start_node()
    assert (await printer.call(BED_STATE, AskBed("copy1"))).busy  # so the queue keeps the copy
    with pytest.raises(NotReady):
        await printer.call(PRINT_START, START)
    if has_begun:
        far.end("completed")
    far.is_on = True
    await until(lambda: story(far) == ours("completed" if has_begun else "interrupted"))
    assert far.facts[-1].file.sha256 and len(far.starts) == 1


@pytest.mark.parametrize("name", ["hotbed/cube.gcode", "theirs.gcode"])
async def test_a_cancel_in_doubt_ends_our_print_later_and_nobody_elses(far, printer, name):
    far.on_start = far.fall_silent
    with pytest.raises(OutcomeUnknown):
        await printer.call(PRINT_START, START)
    with pytest.raises(NotReady, match="NOT been cancelled"):
        await printer.call(CANCEL, Empty())
    far.begin(name)
    far.is_on = True
    if name == "theirs.gcode":
        await until(lambda: len(far.facts) == 3)
        far.job = replace(far.job, progress=0.5)
        await until(lambda: far.driver.status("virtual_sdcard")["progress"] == 0.5)
        assert story(far)[:2] == ours("interrupted") and far.job.state == "printing"
    else:
        await until(lambda: story(far) == ours("cancelled"))


async def upload_half(far, printer):
    far.may_upload.clear()
    starting = asyncio.create_task(printer.call(PRINT_START, START))
    await until(lambda: far.is_uploading)
    assert far.driver.status("remote")["upload"] == {"name": "cube.gcode", "sent": 1, "size": 4}
    return starting


async def test_a_cancel_ends_the_upload(far, printer):
    starting = await upload_half(far, printer)
    await printer.call(CANCEL, Empty())
    with pytest.raises(StartCancelled):
        await starting
    assert (far.starts, far.facts, far.driver.status("remote")["upload"]) == ([], [], None)


async def test_a_printer_that_has_no_time_for_polls_keeps_its_upload(far, printer):
    starting = await upload_half(far, printer)
    far.fault, polls = NoAnswer("no answer"), far.polls
    await until(lambda: far.polls > polls + 2)
    far.fault = None
    far.may_upload.set()
    await starting
    assert (far.closes, far.starts) == (0, ["hotbed/cube.gcode"])


async def test_a_print_begun_at_the_screen_during_our_upload_wins(far, printer):
    starting = await upload_half(far, printer)
    far.begin("theirs.gcode")
    with pytest.raises(Conflict, match=r"theirs\.gcode"):
        await starting
    await until(lambda: far.facts)
    assert (story(far)[0][1:], far.starts) == (("theirs.gcode", None), [])


async def test_a_restart_during_the_upload_leaves_no_print_on_record(far, printer):
    starting = await upload_half(far, printer)
    await far.node.stop()
    await asyncio.gather(starting, return_exceptions=True)
    await far.start_node()
    bed = await printer.call(BED_STATE, AskBed("copy1"))
    assert (bed.busy, bed.has_started, bed.all_recorded, far.facts) == (False, False, True, [])


async def test_a_print_that_a_power_cut_has_ended_is_not_called_complete(far, printer):
    await printer.call(PRINT_START, START)
    far.is_on = False
    await until(lambda: far.driver.state == "error")
    far.job, far.is_on = None, True
    await until(lambda: story(far) == ours("error"))


async def test_a_print_that_the_printer_hides_for_a_while_stays_the_same_print(far, printer):
    await printer.call(PRINT_START, START)
    job, far.job, far.is_undecided = far.job, None, True
    await until(lambda: far.asked_endings > 2 or len(far.facts) > 1)
    far.job = replace(job, state="completed")
    await until(lambda: len(far.facts) > 1)
    assert story(far) == ours("completed")


@pytest.mark.parametrize(
    ("verb", "our_state", "their_state"),
    [
        ("cancel", "printing", "printing"),
        ("pause", "printing", "printing"),
        ("resume", *["paused"] * 2),
    ],
)
async def test_a_command_for_our_print_never_reaches_the_one_that_has_replaced_it(
    far, printer, verb, our_state, their_state
):
    await printer.call(PRINT_START, START)
    far.end(our_state)
    await until(lambda: far.driver.status("print_stats")["state"] == our_state)
    far.job = Job("theirs.gcode", their_state)
    with pytest.raises(StateError, match=r"theirs\.gcode"):
        await getattr(far.driver, verb)()
    assert far.job.state == their_state


@pytest.mark.parametrize(("switch", "away"), [("is_on", False), ("is_cut_off", True)])
async def test_a_long_absence_voids_the_word_that_the_bed_is_clear(
    far, printer, monkeypatch, switch, away
):
    async def mark_after_absence():
        setattr(far, switch, away)
        await until(lambda: far.driver.state == "error")
        setattr(far, switch, not away)
        await until(lambda: far.driver.state == "ready")
        return (await printer.call(BED_STATE, AskBed())).mark

    mark = (await printer.call(BED_STATE, AskBed())).mark
    assert await mark_after_absence() == mark
    monkeypatch.setattr(_driver, "LONG_ABSENCE_S", 0)
    assert await mark_after_absence() != mark


async def test_a_full_card_loses_only_our_own_earlier_uploads(far, printer, library):
    far.room = 2
    library.add("ball.gcode", b"G28\nG28\n")
    for name in ("ball.gcode", "cube.gcode"):
        await printer.call(PRINT_START, StartPrint(name, force=True))
        await printer.call(CANCEL, Empty())
    assert far.files == ["theirs.gcode", "hotbed/cube.gcode"]
    far.room = 1
    with pytest.raises(CommandFailed, match="card is full"):
        await printer.call(PRINT_START, START)
    assert (far.files, far.driver.status("remote")["cause"]) == (["theirs.gcode"], "card_full")


@pytest.mark.parametrize("fault", [RemoteError(f"bad key {KEY}"), KeyError(KEY)])
async def test_no_failure_shows_the_key_or_ends_the_driver(far, fault, caplog):
    far.fault = fault
    await until(lambda: far.driver.state == "error")
    assert KEY not in far.driver.state_message + caplog.text
    far.fault = None
    await until(lambda: far.driver.state == "ready")


async def test_a_stop_does_not_trust_an_earlier_report_of_a_shutdown(far):
    far.driver.report(Report("shutdown"))
    with pytest.raises(UnsupportedError, match="NOT stopped"):  # the remote has been asked
        await far.driver.stop_now("test")
