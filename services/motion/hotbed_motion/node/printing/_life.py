"""The one owner of a print's life. The driver runs the G-code; all else is decided here."""

import asyncio
import math
import secrets
import shlex
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from hotbed_motion._abilities import Outliving, Sought
from hotbed_motion.driver import CommandError, Driver, PrintEnd, PrintFile, StateError
from hotbed_motion.node.background import Background, Listeners
from hotbed_motion.node.history import Console
from hotbed_motion.node.printing import _files, _gcode
from hotbed_motion.node.printing._files import Job, PrintFiles
from hotbed_motion.node.printing._journal import Journal
from hotbed_motion.node.printing._presence import Presence
from hotbed_motion.node.printing._states import (
    BEFORE_LAUNCH,
    STARTING,
    TRANSITIONS,
    UNDER_WAY,
    Event,
    Phase,
)
from hotbed_proto.errors import CommandFailed, Conflict, HotbedError, NotReady
from hotbed_proto.farm import PrintEnding, PrintFact
from hotbed_proto.files import FileRef
from hotbed_proto.printer import Availability, Held, Hold, PrintStarted, StartCancelled, StartPrint

CHECKPOINT_S = 10.0
READY_WAIT_S = 30.0
READY_POLL_S = 0.1
SCRIPT_WAIT_S = 3.0  # for a timer's or a client's short script to pass
UNSTARTED_PIN_S = 10.0  # M23 fetches a file that M24 may never start
INTERRUPTED = "The printer's host stopped during the print"


@dataclass(frozen=True)
class StartChecks:
    power_up: Callable[[], bool]  # true if the printer was switched on, and is worth waiting for
    file: Callable[[Job, StartPrint], Awaitable[None]]  # raises why it must not be printed


@dataclass
class _Start:
    request: StartPrint
    on_card: bool
    task: asyncio.Task[None] | None = None
    job: Job | None = None
    refusal: Exception | None = None


class PrintLife:
    def __init__(
        self,
        driver: Driver,
        files: PrintFiles,
        journal: Journal,
        presence: Presence,
        checks: StartChecks,
        console: Console,
        background: Background,
    ) -> None:
        self.phase = Phase.IDLE
        self.files = files
        self.presence = presence
        self.console = console
        self.is_bed_doubted = False  # since the latest start was asked for
        self.changes = Listeners[Phase]()
        self.starts = Listeners[PrintFact]()
        self.ends = Listeners[PrintEnd]()
        self._driver = driver
        self._journal = journal
        self._checks = checks
        self._background = background
        self._boot = secrets.token_hex(4)
        self._start: _Start | None = None
        self._recalling: asyncio.Task[None] | None = None
        self._openings: set[asyncio.Task[Job]] = set()
        self._opened: Job | None = None  # by G-code
        self._printing: Job | None = None
        self._checkpoint_position = 0
        console.listeners.add(self._on_console)
        if (left := journal.open_print) and left.end and isinstance(driver, Outliving):
            self.phase = Phase.SEEKING
            has_begun = journal.has_started(left.id)
            driver.look_for(Sought(left.id, left.file.path, left.end.total_duration, has_begun))
        else:
            journal.interrupt()

    # What is known

    @property
    def busy(self) -> bool:
        """Whether a print is running or paused."""
        return self.phase in UNDER_WAY

    @property
    def is_starting(self) -> bool:
        return self.phase in STARTING

    @property
    def last_id(self) -> str:
        return self._journal.last_id

    @property
    def mark(self) -> str:
        """Of the bed. Marlin, or a Klipper host, may have printed while this node was down."""
        return f"{self.last_id}/{'' if self._driver.prints_only_through_us else self._boot}"

    @property
    def file_in_print(self) -> Path | None:
        """None also if the file is not here, such as one on the printer's own card."""
        path = self._printing.file.path if self._printing else None
        return None if path == Path() else path

    @property
    def all_recorded(self) -> bool:
        return not self._journal.waiting and self.phase is not Phase.SEEKING

    def has_started(self, print_id: str) -> bool:
        return self._journal.has_started(print_id)

    def held_pins(self) -> list[str]:
        return self.files.held_pins()

    async def look_up(self, name: str, *, on_card: bool = False) -> FileRef:
        """A file that can be printed. It is not copied, and its pin is not held."""
        if on_card:
            return _files.on_card(self._driver, name).source
        return await self.files.look_up(name)

    def source_of(self, name: str, size: int) -> FileRef:
        """Of the file that G-code has just opened."""
        if self._opened and self._opened.file.name == name:
            return self._opened.source
        return _files.outside_library(PrintFile(name, Path(), size)).source

    def availability(self) -> Availability:
        hold: tuple[Hold, str] | None
        if self._driver.state != "ready" or self.phase is Phase.SEEKING:
            hold = "not_ready", "it is not ready"
        elif self.phase is Phase.IDLE:
            hold = self._hold()
        else:
            hold = "ejecting" if self.phase is Phase.EJECTING else "printing", f"it is {self.phase}"
        return Availability(False, *hold) if hold else Availability(True)

    # What is asked for

    async def start(self, request: StartPrint, *, on_card: bool = False) -> PrintStarted:
        """A repeat of an id waits for the first request's outcome, and starts nothing."""
        request = msgspec.structs.replace(request, id=request.id or _files.new_id())
        if self.has_started(request.id):
            return PrintStarted(request.id)
        start = self._start
        if start is None or start.request.id != request.id:
            self._apply(Event.REQUEST)
            self.is_bed_doubted = False
            start = self._start = _Start(request, on_card)
            start.task = self._background.spawn(self._attempt(start))
        assert start.task
        await asyncio.wait([start.task])
        if start.refusal:
            raise start.refusal
        if not self.has_started(request.id):
            raise StartCancelled("the printer's node stopped before the print had started")
        await self._journal.written()
        return PrintStarted(request.id)

    async def pause(self) -> None:
        self._apply(Event.PAUSE)
        await self._driver.pause()

    async def resume(self) -> None:
        self._apply(Event.RESUME)
        await self._driver.resume()

    async def cancel(self) -> None:
        was_starting = self.is_starting
        self.abandon_start()
        if not was_starting:
            await self._driver.cancel()
        elif self._recalling and not self._recalling.done():
            await asyncio.wait([self._recalling])

    def abandon_start(self, only: str | None = None) -> bool:
        """Withdraw whatever is about to print, or `only` that id, and say if there was any."""
        start, was_opening = self._start, bool(self._openings)
        if only is not None and not (start and start.request.id == only):
            return False
        while self._openings:
            self._openings.pop().cancel()
        if start and start.task and not start.refusal:
            start.refusal = StartCancelled("the print was cancelled before it started")
            start.task.cancel()
        if self.phase is Phase.LAUNCHING:
            self._recalling = self._background.spawn(self._recall(start))
        elif self.phase in BEFORE_LAUNCH:
            self._forget_start()
        self._apply(Event.CANCEL)
        return bool(start or was_opening)

    @contextmanager
    def hearing(self, script: str) -> Iterator[None]:
        """Surround a client's G-code, which may have to wait long for its turn."""
        if _gcode.WITHDRAWING.search(script):
            self.abandon_start()
        elif self.is_starting and _gcode.PAUSING.search(script):
            self._apply(Event.PAUSE)
        with self.presence.script(script) if script else nullcontext():
            yield

    @contextmanager
    def ejecting(self) -> Iterator[None]:
        self._apply(Event.EJECT)
        last_id = self.last_id
        try:
            yield
        finally:
            if self.phase is Phase.EJECTING and self.last_id == last_id:
                self._apply(Event.ADVANCE)
        if self.last_id != last_id:
            raise Conflict("a print began during the eject")

    # What the driver asks for, and reports

    async def fetch(self, name: str) -> PrintFile:
        """For a print that G-code starts."""
        job = self._start.job if self._start else None
        if self.phase is Phase.LAUNCHING and job and job.file.name == name:
            return job.file
        try:
            self._apply(Event.OPEN)
        except HotbedError as error:
            raise StateError(error.message) from None
        opening = asyncio.create_task(self._open(name))
        self._openings.add(opening)
        try:
            await asyncio.wait([opening])
            if opening not in self._openings:
                raise StateError("The print was cancelled before it started")
            return opening.result().file
        except HotbedError as error:
            raise CommandError(error.message) from None
        finally:
            opening.cancel()
            self._openings.discard(opening)
            if self.phase is Phase.OPENING and not self._openings:
                self._apply(Event.ADVANCE)

    def started(self, file: PrintFile) -> None:
        if self.busy:
            self.ended(PrintEnd("error", "Another print has begun", 0, 0.0, 0.0, 0.0))
        job = self._printing = self._job_of(file)
        self._checkpoint_position = 0
        if job.pin and job.pinned_until <= time.monotonic():
            self._background.spawn(self.files.pin_again(job))
        job.pinned_until = math.inf
        if not self.has_started(job.id):
            job.start_time = job.start_time or time.time()
            self._journal.started(job.fact(), _if_interrupted(job))
        self._apply(Event.BEGAN)
        self.starts.tell(job.fact())

    def ended(self, end: PrintEnd) -> None:
        job, self._printing = self._printing, None
        if job:
            ending = PrintEnding(
                end.outcome,
                time.time(),
                end.message[:2000].encode(errors="replace").decode(),
                end.print_duration,
                end.total_duration,
                end.filament_used,
                end.file_position,
            )
            self._journal.ended(job.fact(ending))
            self.files.release(job)
            self._apply(Event.ENDED)
            self.ends.tell(end)

    def follow_driver(self) -> None:
        """Call it when the printer's state, or its print's, may have changed."""
        driver = self._driver
        if self.phase is Phase.SEEKING and driver.state != "startup":
            self._journal.interrupt()
            self._apply(Event.GIVE_UP)
        elif self.phase in (Phase.COPYING, Phase.CHECKING) and driver.state != "ready":
            self._give_up(self._start, self._not_ready())  # or it would begin after a restart
        elif self.busy:
            state = (driver.status("print_stats") or {}).get("state")
            if (self.phase, state) == (Phase.PRINTING, "paused"):
                self._apply(Event.HALTED)
            elif (self.phase, state) == (Phase.PAUSED, "printing"):
                self._apply(Event.WENT_ON)

    def checkpoint(self) -> None:
        """Note how far the print has come. One that stands still writes nothing."""
        card, stats = self._driver.status("virtual_sdcard"), self._driver.status("print_stats")
        if not (self._printing and card and stats):
            return
        if (position := card.get("file_position", 0)) != self._checkpoint_position:
            self._checkpoint_position = position
            used = (
                stats.get(n, 0.0) for n in ("print_duration", "total_duration", "filament_used")
            )
            self._journal.progressed(_if_interrupted(self._printing, *used, position))

    def _on_console(self, line: str) -> None:
        if _gcode.CANCEL_ACTION.fullmatch(line):
            self.abandon_start()

    # The steps

    def _apply(self, event: Event) -> None:
        before, after = self.phase, TRANSITIONS[self.phase].get(event)
        if after is None:
            name = f' ("{self._printing.file.name}")' if self._printing else ""
            refusal = NotReady if before is Phase.SEEKING else Conflict
            raise refusal(f"cannot {event.value}: the printer is {before}{name}")
        if after is not before:
            self.phase = after
            self.presence.enter(after)
            self.changes.tell(after)

    async def _attempt(self, start: _Start) -> None:
        request = start.request
        try:
            await self._wait_until_ready()
            await self._wait_until_free(request)
            self._apply(Event.ADVANCE)
            if start.on_card:
                job = start.job = _files.on_card(self._driver, request.filename)
            else:
                job = start.job = await self.files.take(request.filename, request.sha256)
            job.id, job.user, job.file = request.id, request.user, replace(job.file, id=request.id)
            self._apply(Event.ADVANCE)
            await self._checks.file(job, request)
            await self._wait_until_free(request)
            job.start_time = time.time()
            self._journal.intend(_if_interrupted(job))
            await self._journal.written()
            self._check_free(request)  # with no wait between this and the launch
            self._apply(Event.ADVANCE)
            if start.on_card:
                await self._driver.run_script(f"BOARD_SD_PRINT NAME={shlex.quote(job.file.name)}")
            else:
                await self._driver.start_print(job.file)
        except Exception as refusal:  # the requests' to raise
            self._give_up(start, refusal)
        else:  # unless it has begun: a macro of the owner's can prevent that
            self._give_up(start, CommandFailed(f"the printer did not start {request.filename}"))

    async def _wait_until_ready(self) -> None:
        powering_up = self._checks.power_up()
        deadline = time.monotonic() + READY_WAIT_S
        while (state := self._driver.state) != "ready":
            if time.monotonic() > deadline or not (powering_up or state == "startup"):
                raise self._not_ready()
            await asyncio.sleep(READY_POLL_S)

    def _not_ready(self) -> NotReady:
        return NotReady(f"the printer is not ready: {self._driver.state_message}")

    async def _wait_until_free(self, request: StartPrint) -> None:
        """An empty script returns once all before it have, whoever sent them."""
        if request.strict or request.bed_mark is not None:
            try:
                async with asyncio.timeout(SCRIPT_WAIT_S):
                    await self._driver.run_script("")
            except TimeoutError:
                raise _held("script", "a script is running") from None
            self._check_free(request)

    def _check_free(self, request: StartPrint) -> None:
        """A `bed_mark` means that nobody is watching. Without one, a person has asked just now."""
        is_unattended = request.bed_mark is not None
        if is_unattended and request.bed_mark != self.mark:
            raise Conflict("something was printed since the bed was confirmed clear")
        if is_unattended and self.is_bed_doubted:
            raise Conflict("the bed has been marked as not clear")
        hold = self._hold() if is_unattended or request.strict else None
        if hold and (is_unattended or hold[0] != "in_use"):
            raise _held(*hold)

    def _hold(self) -> tuple[Hold, str] | None:
        """With no record on disk, a crash could make the queue print a copy twice."""
        hold = self.presence.hold()
        return ("disk", self._journal.problem) if self._journal.problem else hold

    def _give_up(self, start: _Start | None, refusal: Exception) -> None:
        if start and start is self._start and not start.refusal:
            self._refuse(start, refusal)
            self._apply(Event.GIVE_UP)

    def _refuse(self, start: _Start, refusal: Exception) -> None:
        start.refusal = start.refusal or refusal
        if start.task and start.task is not asyncio.current_task():
            start.task.cancel()
        self._forget_start()

    def _forget_start(self) -> None:
        start, self._start = self._start, None
        if start and start.job:
            self.files.release(start.job)
            if self._journal.open_print:
                self._journal.intend(None)

    async def _recall(self, start: _Start | None) -> None:
        """The printer may run the start in its turn, even though nobody waits for it now."""
        try:
            with suppress(CommandError):
                await self._driver.cancel()
        finally:
            if self._start is start and self.phase is Phase.RECALLING:
                self._forget_start()
                self._apply(Event.GIVE_UP)

    async def _open(self, name: str) -> Job:
        job = await self.files.take(name)
        job.pinned_until = time.monotonic() + UNSTARTED_PIN_S
        self.files.release(self._opened)
        self._opened = job
        return job

    def _job_of(self, file: PrintFile) -> Job:
        """Whose file has begun to print. Whatever else was about to print now never will."""
        start, opened, self._opened = self._start, self._opened, None
        if opened and opened.file != file:
            self.files.release(opened)
        if self.phase is Phase.SEEKING:
            if (left := self._journal.open_print) and left.id == file.id:
                return self._found(left, file)
            self._journal.interrupt()
        launched = start.job if start and self.phase not in BEFORE_LAUNCH else None
        if launched and (file.id == launched.id or file == launched.file):
            self.files.release(opened)
            self._start = None
            return launched
        if start:
            self._refuse(start, Conflict(f"the printer has begun to print {file.name}"))
        job = opened if opened and opened.file == file else _files.outside_library(file)
        if file.id and not self.has_started(file.id):  # the printer had kept a start after all
            job.id = file.id
        return job

    def _found(self, left: PrintFact, file: PrintFile) -> Job:
        job = Job(file, left.file, "", 0.0, left.id, left.user, left.start_time)
        if left.file.sha256:
            self.files.keep(job)
        return job


def _held(reason: Hold, why: str) -> Held:
    return Held(f"the printer takes no job now: {why}", reason=reason)


def _if_interrupted(
    job: Job,
    print_s: float = 0.0,
    total_s: float = 0.0,
    filament_mm: float = 0.0,
    position: int = 0,
) -> PrintFact:
    used = (print_s, total_s, filament_mm, position)
    return job.fact(PrintEnding("interrupted", time.time(), INTERRUPTED, *used))
