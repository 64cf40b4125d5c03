"""A print's life under every order of requests, reports, slow steps and crashes.

The life, the journal and the pins are real. The printer, the disk and the bus each do their next
step only when a rule says so, and a crash loses whatever had not reached the disk.
"""

import asyncio
from collections import Counter, deque
from concurrent.futures import Future
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import settings, strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from hotbed_motion.driver import CommandError, PrintEnd, PrintFile, StateError
from hotbed_motion.node.background import Background
from hotbed_motion.node.history import Console
from hotbed_motion.node.printing import _journal
from hotbed_motion.node.printing._files import PrintFiles
from hotbed_motion.node.printing._life import PrintLife, StartChecks
from hotbed_motion.node.printing._presence import Presence
from hotbed_motion.node.printing._states import TRANSITIONS, Event, Phase
from hotbed_proto.errors import HotbedError
from hotbed_proto.files import PIN, Blob, FileRef, Pinned
from hotbed_proto.preflight import PreflightFailed
from hotbed_proto.printer import StartCancelled, StartPrint

SHA256 = "a" * 64
WAYS_TO_WITHDRAW = ("cancel", "g-code", "macro", "stop", "by id")
INTERFERENCES = ("go_on", "jog", "crash", "start_by_gcode", *WAYS_TO_WITHDRAW)


class Disk:
    """In place of the journal's thread."""

    def __init__(self, *_):
        self.waiting = deque()

    def submit(self, write):
        self.waiting.append((write, done := Future()))
        return done

    def flush(self):
        while self.waiting:
            write, done = self.waiting.popleft()
            done.set_result(write())


class Server:
    connected = True

    def __init__(self):
        self.facts = []

    async def wait_connected(self):
        pass

    async def call(self, endpoint, request):
        if endpoint is PIN:
            return Pinned(FileRef(request.path, SHA256, 1, 0.0), Blob(SHA256, 1))
        return self.facts.append(request)


class Printer:
    """Its prints end with the node."""

    prints_only_through_us = True
    state_message = ""

    def __init__(self):
        self.life = self.file = None
        self.state, self.is_paused, self.x = "ready", False, 0.0
        self.begun = Counter()

    def status(self, name):
        state = "standby" if self.file is None else "paused" if self.is_paused else "printing"
        return {"print_stats": {"state": state}, "toolhead": {"position": [self.x]}}.get(name)

    def begin(self, file):
        if self.file or self.state != "ready":
            raise StateError("busy")
        self.file, self.is_paused = file, False
        self.begun[file.id] += 1
        if self.life:
            self.life.started(file)

    def end(self, outcome):
        file, self.file = self.file, None
        if file and self.life:
            self.life.ended(PrintEnd(outcome, "", 0, 0.0, 0.0, 0.0))

    async def in_turn(self, action):
        action()

    def work(self):
        pass

    async def run_script(self, _script):
        pass

    async def start_print(self, file):
        await self.in_turn(lambda: self.begin(file))

    async def cancel(self):
        await self.in_turn(lambda: self.end("cancelled"))

    async def pause(self):
        self.is_paused = True

    async def resume(self):
        self.is_paused = False


class KlipperHost(Printer):
    """It prints on without the node, and runs a command even if the caller has left."""

    prints_only_through_us = False

    def __init__(self):
        super().__init__()
        self.commands, self.sought = deque(), None

    def look_for(self, sought):
        self.sought, self.state = sought, "startup"

    async def in_turn(self, action):
        if self.state != "ready":
            raise StateError("not connected")
        self.commands.append((action, done := asyncio.get_running_loop().create_future()))
        await asyncio.shield(done)
        if done.result():
            raise done.result()

    def work(self):
        if self.state == "startup":
            self.state = "ready"
            if self.file:
                self.life.started(self.file)
        elif self.commands:
            action, done = self.commands.popleft()
            try:
                done.set_result(action())
            except StateError as error:
                done.set_result(error)


class Life(RuleBasedStateMachine):
    make_printer = Printer

    def __init__(self):
        super().__init__()
        self.folder, self.loop = TemporaryDirectory(), asyncio.new_event_loop()
        self.server, self.printer = Server(), self.make_printer()
        self.now, self.count = 0.0, 0
        self.requests = {}  # the latest for each id
        self.forbidden = set()  # ids that must never reach the printer
        self.unwanted = set()  # ids that it may have had already, and must not go on with
        self.boot()

    def boot(self):
        self.steps, self.tasks, self.starts = deque(), [], []
        self.journal = _journal.Journal(Path(self.folder.name, "outbox.json"), self.server)
        self.console, self.background = Console(), Background()
        self.files = PrintFiles(self.server, self, self.console)
        journal, printer = self.journal, self.printer
        presence = Presence(printer, 300, journal.is_in_use, journal.note_use, lambda: self.now)
        checks = StartChecks(lambda: False, self.step)
        self.life = printer.life = PrintLife(
            printer, self.files, journal, presence, checks, self.console, self.background
        )
        self.life.changes.add(self.on_change)
        self.used_at = self.now if journal.is_in_use else None
        self.wrongs = []
        if printer.file and printer.state == "ready":
            self.life.started(PrintFile("other", Path(), 1))

    def on_change(self, phase):
        if phase is Phase.PRINTING:
            self.used_at = None
        if phase is Phase.LAUNCHING:
            request = self.life._start.request
            is_in_use = self.used_at is not None and self.now < self.used_at + 300
            if request.bed_mark is not None and (is_in_use or request.bed_mark != self.life.mark):
                self.wrongs.append(f"{request.id} began on a bed that was not free")

    # As the cache, and as the check: each waits for `go_on`.
    def path_of(self, _blob):
        return Path("cached")

    async def step(self, *_):
        self.steps.append(done := self.loop.create_future())
        if await done:
            raise PreflightFailed("refused")

    fetch = step

    def run(self, work=None):
        async def settle():
            if work:
                self.tasks.append(asyncio.ensure_future(attempt()))
            for _ in range(12):
                await asyncio.sleep(0)
                self.life.follow_driver()

        async def attempt():
            try:
                result = work()
                return await result if asyncio.iscoroutine(result) else result
            except (HotbedError, CommandError) as refusal:
                return refusal

        self.loop.run_until_complete(settle())
        return self.tasks[-1] if work else None

    @rule(
        is_unattended=st.booleans(),
        steps=st.integers(0, 4),
        then=st.sampled_from(INTERFERENCES),
    )
    def request(self, is_unattended, steps, then):
        """With something that comes between two of its steps, which chance would seldom hit."""
        self.count += 1
        mark = self.life.mark if is_unattended else None
        self.send(StartPrint("part", f"job{self.count}", bed_mark=mark))
        for _ in range(steps):
            self.go_on()
        self.withdraw(then) if then in WAYS_TO_WITHDRAW else getattr(self, then)()

    @precondition(lambda self: self.requests)
    @rule(data=st.data())
    def repeat(self, data):
        self.send(self.requests[data.draw(st.sampled_from(sorted(self.requests)))])

    def send(self, request):
        self.requests[request.id] = request
        if not self.life.is_starting:
            self.forbidden.discard(request.id)
            if not self.printer.begun[request.id]:
                self.unwanted.discard(request.id)
        self.starts.append((request.id, self.run(lambda: self.life.start(request))))

    @rule()
    def go_on(self):
        while self.steps and self.steps[0].done():
            self.steps.popleft()
        if self.steps:
            self.steps.popleft().set_result(False)
        elif self.journal._writer.waiting:
            self.journal._writer.flush()
        else:
            self.run(self.printer.work)
        self.run()

    @precondition(lambda self: self.steps and not self.steps[0].done())
    @rule()
    def fail_a_step(self):
        self.steps.popleft().set_result(True)
        self.run()

    @rule()
    def start_by_gcode(self):
        async def print_file():
            file = await self.life.fetch("other")
            if not getattr(self.printer, "commands", None):  # Klipper takes them in order
                self.printer.begin(file)

        self.run(print_file)

    @rule(way=st.sampled_from(WAYS_TO_WITHDRAW))
    def withdraw(self, way):
        life, start = self.life, self.life._start
        if start:
            is_handed_over = life.phase in (Phase.LAUNCHING, Phase.RECALLING)
            (self.unwanted if is_handed_over else self.forbidden).add(start.request.id)
        waiting = [task for name, task in self.starts if start and name == start.request.id]
        waiting = [task for task in waiting if not task.done()]

        def gcode():
            with life.hearing("G4\r\n  cancel_print ; now"):
                pass

        ways = {
            "cancel": life.cancel,
            "g-code": gcode,
            "macro": lambda: self.console.respond("// action:cancel"),
            "stop": life.abandon_start,
            "by id": lambda: life.abandon_start(only=start.request.id if start else "none"),
        }
        self.run(ways[way])
        assert all(isinstance(task.result(), StartCancelled) for task in waiting)

    @rule(what=st.sampled_from(["pause", "resume"]))
    def control(self, what):
        was_starting = self.life.is_starting
        answer = self.run(getattr(self.life, what)).result()
        assert not was_starting or isinstance(answer, HotbedError)

    @precondition(lambda self: self.printer.file and self.printer.state == "ready")
    @rule()
    def finish(self):
        self.run(lambda: self.printer.end("completed"))

    @rule()
    def eject(self):
        async def eject():
            with self.life.ejecting():
                await self.step()

        self.run(eject)

    @rule()
    def jog(self):
        if self.life.busy:
            return
        with self.life.hearing("G1 X1"):
            self.printer.x += 1
        self.used_at = self.now

    @rule()
    def mark_clear(self):
        self.life.presence.dismiss()
        self.used_at = None

    @rule(seconds=st.sampled_from([10, 299, 301]))
    def wait(self, seconds):
        self.now += seconds

    @rule()
    def deliver(self):
        self.run(self.journal._deliver)

    @rule()
    def crash(self):
        self.stop_node()
        self.unwanted.clear()  # a cancel that was on its way is lost too
        self.boot()

    def stop_node(self):
        printer, printer.life = self.printer, None
        if isinstance(printer, KlipperHost):
            while printer.commands:
                printer.work()
        else:
            printer.end("error")
        for task in (tasks := asyncio.all_tasks(self.loop)):
            task.cancel()
        if tasks:
            self.loop.run_until_complete(asyncio.wait(tasks))
        if isinstance(printer, KlipperHost):
            printer.commands.clear()

    @invariant()
    def nothing_prints_twice_or_unwanted(self):
        begun = self.printer.begun
        assert not self.wrongs
        assert all(begun[name] <= 1 for name in self.requests)
        assert not any(begun[name] for name in self.forbidden)
        if self.printer.file and not getattr(self.printer, "commands", None):
            assert self.printer.file.id not in self.unwanted

    @invariant()
    def the_phase_is_the_printers(self):
        if self.life.phase is not Phase.SEEKING:
            assert self.life.busy == bool(self.printer.file)
        assert not self.life.availability().takes_job or self.life.phase is Phase.IDLE

    def teardown(self):
        try:
            for _ in range(len(self.tasks) + 10):
                self.go_on()
            self.nothing_prints_twice_or_unwanted()
            self.run(lambda: self.printer.end("completed"))
            self.deliver()
            self.check_records()
        finally:
            self.stop_node()
            self.loop.close()
            self.folder.cleanup()

    def check_records(self):
        assert self.life.phase is Phase.IDLE
        assert all(task.done() and not task.exception() for task in self.tasks)
        assert len(self.files._needed) <= 1  # the file that G-code last opened
        ended = {fact.id for fact in self.server.facts if fact.end}
        assert {name for name in self.requests if self.printer.begun[name]} <= ended
        assert self.journal.open_print is None


@pytest.mark.parametrize("printer", [Printer, KlipperHost])
def test_each_print_starts_once_only_if_wanted_and_is_recorded(printer, monkeypatch):
    monkeypatch.setattr(_journal, "ThreadPoolExecutor", Disk)
    monkeypatch.setattr("os.fsync", lambda _: None)
    monkeypatch.setattr(Life, "make_printer", printer)
    for case in product([True, False], range(5), INTERFERENCES):
        life = Life()
        life.request(*case)
        life.teardown()
    run_state_machine_as_test(Life, settings=settings(max_examples=60, stateful_step_count=25))


def test_every_phase_can_be_reached_cancelled_and_left():
    def reach(phase, seen):
        for after in set(TRANSITIONS[phase].values()) - seen:
            seen.add(after)
            reach(after, seen)
        return seen

    assert reach(Phase.SEEKING, set()) == set(Phase)
    assert all(Phase.IDLE in reach(phase, set()) for phase in Phase)
    assert all(Event.CANCEL in events for events in TRANSITIONS.values())
