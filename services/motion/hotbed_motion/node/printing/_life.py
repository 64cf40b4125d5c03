"""The one owner of a print's life. The driver runs the G-code, and this decides the rest."""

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

from hotbed_motion._abilities import Distant, Outliving, Sought, StartInDoubt, capabilities
from hotbed_motion.driver import CommandError, Driver, PrintEnd, PrintFile, StateError
from hotbed_motion.node.background import Background, Listeners
from hotbed_motion.node.history import Console
from hotbed_motion.node.printing import _files, _gcode
from hotbed_motion.node.printing._admission import Admission
from hotbed_motion.node.printing._files import Job, PrintFiles
from hotbed_motion.node.printing._journal import Journal
from hotbed_motion.node.printing._openings import Openings
from hotbed_motion.node.printing._pause_tuning import PauseTuning
from hotbed_motion.node.printing._presence import Presence
from hotbed_motion.node.printing._recorder import Recorder
from hotbed_motion.node.printing._states import (
    BEFORE_LAUNCH,
    STARTING,
    TRANSITIONS,
    UNDER_WAY,
    Event,
    Phase,
)
from hotbed_proto._answers import CANCEL_ACTION
from hotbed_proto._capabilities import require
from hotbed_proto.errors import CommandFailed, Conflict, HotbedError, NotReady, OutcomeUnknown
from hotbed_proto.farm import PrintFact
from hotbed_proto.files import FileRef
from hotbed_proto.printer import Availability, Hold, PrintStarted, StartCancelled, StartPrint


@dataclass(frozen=True)
class StartChecks:
    power_up: Callable[[], bool]  # true if the printer was switched on, and is worth waiting for
    file: Callable[[Job, StartPrint], Awaitable[None]]  # raises if it must not be printed


@dataclass(frozen=True)
class Resumption:
    """The steps in which the start of a print that was cut off differs from any other."""

    prepare: Callable[[], Awaitable[Job]]  # raises if it must not be resumed
    launch: Callable[[PrintFile], Awaitable[None]]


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
        self.admission = Admission(driver, journal, presence, lambda: self.mark)
        self.changes = Listeners[Phase]()
        self.starts = Listeners[PrintFact]()
        self.ends = Listeners[PrintEnd]()
        self.pause_requests = Listeners[None]()  # each is told once the driver has had it
        self.bed_cleared = Listeners[None]()
        self.left_open = journal.open_print  # the print that ran when the node last stopped
        self.drop_offer: Callable[[], None] = lambda: None  # to resume the last print
        self._driver = driver
        self._can = capabilities(driver)
        self._distant = driver if isinstance(driver, Distant) else None
        self._journal = journal
        self._checks = checks
        self._background = background
        self._boot = secrets.token_hex(4)
        self._start: _Start | None = None
        self._recalling: asyncio.Task[None] | None = None
        self._openings = Openings(files)
        self._recorder = Recorder(driver, journal)
        self._tuning = PauseTuning(driver, background)
        self._printing: Job | None = None
        console.listeners.add(self._on_console)
        left = journal.open_print
        is_unsent = left and self._distant and self._distant.was_never_sent(left.id)
        if left and is_unsent and not journal.has_started(left.id):  # it stopped in the upload
            journal.intend(None)
        elif left and left.end and isinstance(driver, Outliving):
            self.phase = Phase.SEEKING
            has_begun = journal.has_started(left.id)
            driver.look_for(Sought(left.id, left.file.path, left.end.total_duration, has_begun))
        else:
            journal.interrupt()

    # Questions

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
    def current_id(self) -> str:
        """The id of the print that is starting, running or paused, if any."""
        if self._printing:
            return self._printing.id
        return self._start.request.id if self._start else ""

    def require_print(self, meant: str | None) -> None:
        """Refuses a request that was meant for another print, or with "", for an idle printer."""
        if meant is None or meant == self.current_id:
            return
        name = f' ("{self._printing.file.name}")' if self._printing else ""
        why = "the print that this was meant for has ended, and " if meant else ""
        raise Conflict(f"nothing was done: {why}the printer is {self.phase}{name}")

    @property
    def mark(self) -> str:
        """A token that changes whenever something may have been printed on the bed.

        Marlin or a Klipper host can print while this node is down, so for those drivers it also
        changes with every start of the node.
        """
        watch = "" if self._driver.prints_only_through_us else self._boot
        return f"{self.last_id}/{watch}{self._distant.long_absences if self._distant else ''}"

    @property
    def file_in_print(self) -> Path | None:
        """The running print's copy. A file on the printer's own card has none."""
        file = self._printing.file if self._printing else None
        return file.path if file and file.path != Path() and file.container == "gcode" else None

    @property
    def all_recorded(self) -> bool:
        return not self._journal.waiting and self.phase is not Phase.SEEKING

    def has_started(self, print_id: str) -> bool:
        return self._journal.has_started(print_id)

    def held_pins(self) -> list[str]:
        return self.files.held_pins()

    async def look_up(self, name: str, *, on_card: bool = False) -> FileRef:
        """Finds a file that can be printed, without copying it or holding its pin."""
        if on_card:
            return _files.on_card(self._driver, name).source
        return await self.files.look_up(name)

    def source_of(self, name: str, size: int) -> FileRef:
        """Describes the file that G-code has just opened."""
        return self._openings.source_of(name, size)

    def availability(self) -> Availability:
        hold: tuple[Hold, str] | None
        if self._driver.state != "ready" or self.phase is Phase.SEEKING:
            hold = "not_ready", "it is not ready"
        elif self.phase is Phase.IDLE:
            hold = self.admission.hold()
        else:
            hold = "ejecting" if self.phase is Phase.EJECTING else "printing", f"it is {self.phase}"
        return Availability(False, *hold) if hold else Availability(True)

    # Requests from people and from the queue

    async def start(self, request: StartPrint, *, on_card: bool = False) -> PrintStarted:
        """A request that repeats an id starts nothing, and gets the first request's outcome."""
        request = msgspec.structs.replace(request, id=request.id or _files.new_id())
        if self.has_started(request.id):
            return PrintStarted(request.id)
        start = self._start
        if start is None or start.request.id != request.id:
            self._apply(Event.REQUEST)
            self.admission.is_bed_doubted = False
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

    async def recover(self, print_id: str, resumption: Resumption) -> PrintStarted:
        """Starts a print again that was cut off. It keeps its id."""
        self._apply(Event.REQUEST)
        start = self._start = _Start(StartPrint("", print_id), on_card=False)
        start.task = self._background.spawn(self._attempt_resumption(start, resumption))
        await asyncio.wait([start.task])
        if start.refusal or start.task.cancelled():
            raise start.refusal or StartCancelled("the printer's node stopped")
        await self._journal.written()
        return PrintStarted(print_id)

    async def pause(self) -> None:
        require(self._can(), "pause")
        self._apply(Event.PAUSE)
        await self._driver.pause()
        self.pause_requests.tell(None)

    async def resume(self) -> None:
        require(self._can(), "resume")
        self._apply(Event.RESUME)
        await self._driver.resume()

    async def cancel(self) -> None:
        was_starting = self.is_starting
        self.abandon_start()
        if not was_starting:
            require(self._can(), "cancel")
            await self._driver.cancel()
        elif self._recalling and not self._recalling.done():
            await asyncio.wait([self._recalling])

    def abandon_start(self, only: str | None = None) -> bool:
        """Withdraws whatever is about to print, or `only` that id. True if there was a start."""
        start, was_opening = self._start, self._openings.is_fetching
        if only is not None and not (start and start.request.id == only):
            return False
        self._openings.cancel()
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
        """Wraps a client's script.

        A cancel in it takes effect now, since the script may wait in a queue.
        """
        if _gcode.WITHDRAWING.search(script):
            self.abandon_start()
        elif self.is_starting and _gcode.PAUSING.search(script):
            self._apply(Event.PAUSE)
        with self.presence.script(script) if script else nullcontext(), self._tuning.script(script):
            yield
        if _gcode.PAUSING.search(script):
            self.pause_requests.tell(None)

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

    # Requests and reports from the driver

    async def fetch(self, name: str) -> PrintFile:
        """Gets the file for a print that G-code starts."""
        job = self._start.job if self._start else None
        if self.phase is Phase.LAUNCHING and job and job.file.name == name:
            return job.file
        try:
            self._apply(Event.OPEN)
        except HotbedError as error:
            raise StateError(error.message) from None
        try:
            return await self._openings.open(name)
        finally:
            if self.phase is Phase.OPENING and not self._openings.is_fetching:
                self._apply(Event.ADVANCE)

    def started(self, file: PrintFile) -> None:
        if self.busy:
            self.ended(PrintEnd("error", "Another print has begun", 0, 0.0, 0.0, 0.0))
        job = self._printing = self._job_of(file)
        if job.pin and job.pinned_until <= time.monotonic():
            self._background.spawn(self.files.pin_again(job))
        job.pinned_until = math.inf
        self._recorder.started(job)
        self._apply(Event.BEGAN)
        self.starts.tell(job.fact())

    def ended(self, end: PrintEnd) -> None:
        job, self._printing = self._printing, None
        if job:
            self._recorder.ended(job, end)
            self.files.release(job)
            self._apply(Event.ENDED)
            self.ends.tell(end)

    def follow_driver(self) -> None:
        """Call it when the printer's state, or its print's, may have changed."""
        driver = self._driver
        is_seeking = self._distant.is_seeking if self._distant else driver.state == "startup"
        if self.phase is Phase.SEEKING and not is_seeking:
            self._journal.interrupt()
            self._apply(Event.GIVE_UP)
        elif self.phase in (Phase.COPYING, Phase.CHECKING) and driver.state != "ready":
            # Otherwise the print would begin by itself after a restart.
            self._give_up(self._start, self.admission.not_ready())
        elif self.busy:
            state = (driver.status("print_stats") or {}).get("state")
            if (self.phase, state) == (Phase.PRINTING, "paused"):
                self._apply(Event.HALTED)
            elif (self.phase, state) == (Phase.PAUSED, "printing"):
                self._apply(Event.WENT_ON)

    def checkpoint(self) -> None:
        if self._printing:
            self._recorder.checkpoint(self._printing)

    def _on_console(self, line: str) -> None:
        if CANCEL_ACTION.fullmatch(line):
            self.abandon_start()

    # The steps of a start

    def _apply(self, event: Event) -> None:
        before, after = self.phase, TRANSITIONS[self.phase].get(event)
        if after is None:
            name = f' ("{self._printing.file.name}")' if self._printing else ""
            refusal = NotReady if before is Phase.SEEKING else Conflict
            raise refusal(f"cannot {event.value}: the printer is {before}{name}")
        if after is not before:
            self.phase = after
            self.presence.enter(after)
            self._tuning.enter(after)
            self.changes.tell(after)

    async def _attempt(self, start: _Start) -> None:
        request = start.request
        try:
            await self.admission.wait_until_ready(self._checks.power_up())
            await self.admission.wait_until_free(request)
            self._apply(Event.ADVANCE)
            if start.on_card:
                job = start.job = _files.on_card(self._driver, request.filename)
            else:
                job = start.job = await self.files.take(
                    request.filename, request.sha256, request.plate
                )
            job.id, job.user = request.id, request.user
            job.file = replace(job.file, id=request.id, slots=request.slots)
            self._apply(Event.ADVANCE)
            await self._checks.file(job, request)
            await self.admission.wait_until_free(request)
            await self._recorder.intend(job)
            self.admission.require_free(request)  # nothing may wait between this and the launch
            self._apply(Event.ADVANCE)
            if start.on_card:
                await self._driver.run_script(f"BOARD_SD_PRINT NAME={shlex.quote(job.file.name)}")
            else:
                await self._driver.start_print(job.file)
        except StartInDoubt as doubt:
            self._doubt(start, OutcomeUnknown(str(doubt)))
        except Exception as refusal:  # `start` raises it to each caller
            self._give_up(start, refusal)
        # an owner's macro may not have started the print; this does nothing once it has begun
        else:
            self._give_up(start, CommandFailed(f"the printer did not start {request.filename}"))

    async def _attempt_resumption(self, start: _Start, resumption: Resumption) -> None:
        try:
            await self.admission.wait_until_ready(self._checks.power_up())
            self._apply(Event.ADVANCE)
            job = start.job = await resumption.prepare()
            self._apply(Event.ADVANCE)
            await self.admission.wait_for_scripts()
            self._apply(Event.ADVANCE)
            await resumption.launch(job.file)
        except Exception as refusal:  # `recover` raises it
            self._give_up(start, refusal)

    def _give_up(self, start: _Start | None, refusal: Exception) -> None:
        if start and start is self._start and not start.refusal:
            self._refuse(start, refusal)
            self._apply(Event.GIVE_UP)

    def _doubt(self, start: _Start | None, refusal: Exception) -> None:
        """The print stays open in the journal, as it does through a restart."""
        if start and start is self._start:
            start.refusal, self._start = start.refusal or refusal, None
            self.files.release(start.job)
            self._apply(Event.DOUBT)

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
        """Sends a cancel after a start that the printer may already have in its queue."""
        try:
            with suppress(CommandError):
                await self._driver.cancel()
        finally:
            if self.phase is Phase.RECALLING and self._distant and self._distant.is_seeking:
                self._doubt(start, StartCancelled("the print was cancelled"))
            elif self._start is start and self.phase is Phase.RECALLING:
                self._forget_start()
                self._apply(Event.GIVE_UP)

    def _job_of(self, file: PrintFile) -> Job:
        """Finds the job whose file has begun to print, and refuses any other start."""
        start, opened = self._start, self._openings.take(file)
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
        job = opened or _files.outside_library(file)
        # the printer ran a start that we had already abandoned
        if file.id and not self.has_started(file.id):
            job.id = file.id
        return job

    def _found(self, left: PrintFact, file: PrintFile) -> Job:
        job = Job(file, left.file, "", 0.0, left.id, left.user, left.start_time, left.resumes)
        if left.file.sha256:
            self.files.keep(job)
        return job
