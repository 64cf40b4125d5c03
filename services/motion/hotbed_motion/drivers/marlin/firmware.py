"""[marlin]: the conversation with the firmware. Other parts send through it, and listen to it."""

import asyncio
import math
import re
import time
from collections import deque
from collections.abc import Callable
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.drivers.marlin import replies
from hotbed_motion.drivers.marlin._bed import Bed, bed_in
from hotbed_motion.drivers.marlin._dialect import Dialect, dialect_of
from hotbed_motion.drivers.marlin._doubt import agreed
from hotbed_motion.drivers.marlin._sharing import Sharing
from hotbed_motion.drivers.marlin.link import MAX_COMMAND_BYTES, MAX_WINDOW, LinkError, MarlinLink
from hotbed_motion.drivers.marlin.port import Port, PortError

BAUDS = (115200, 250000, 230400, 500000, 1000000, 57600, 38400, 19200, 9600)
BOOT_S = 4.0  # opening the port may reset the board, and its bootloader then listens first
ANSWER_S = 1.2
MAX_CAPABILITIES = 200
MAX_ANSWER_LINES = 10_000
_TRIAL_LINES = 100
_BUSY_S = 3.0  # a busy firmware reports that every 2 s
_SET_UP_S = 12.0  # after `start` it may show a logo and look for its card
_REPEAT_S = 5.0
_NOISY = "The link to the board has shown an error, so it now has one line in flight at a time"
_UNKNOWN = re.compile(r"unknown (?:command|[gm].?code)\W*(\w+)", re.IGNORECASE)
_DECISIVE = ("AUTOREPORT_TEMP", "EMERGENCY_PARSER", "PROMPT_SUPPORT", "MOTION_MODES", "SDCARD")


class MarlinOptions(Options, kw_only=True, frozen=True):
    lines_in_flight: Annotated[int, Meta(ge=1, le=MAX_WINDOW)] | None = None
    planner_moves: Annotated[int, Meta(ge=2, le=1024)] = 16  # its BLOCK_BUFFER_SIZE


class Firmware(Device):
    SECTION = "marlin"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, MarlinOptions)
        self.link = MarlinLink(options.lines_in_flight)
        self.planner_moves = options.planner_moves
        self.heard_at = 0.0
        self.link.trial_lines, self.link.may_share = _TRIAL_LINES, Sharing()
        self.firmware_name = ""
        self.dialect = Dialect()
        self.bed: Bed | None = None  # from M115 or M211
        self.is_bed_known = False  # from the firmware or from the config
        self.capabilities: dict[str, bool] = {}
        self.limits: dict[str, float] = {}  # the firmware's, under Klipper's names
        self.baud = 0
        self.has_restarted = False  # while we were connecting
        self.listeners: list[Callable[[str], bool]] = []  # True keeps a line off the console
        self.lost: Signal[str] = Signal()
        self.halted: Signal[str] = Signal()
        # sent for a `busy` line that comes before the firmware has answered us
        self.found_busy: Signal[str] = Signal()
        self._busy_until = 0.0
        self._offered: dict[str, int] = {}  # the last ticket of each command of `_offer`
        self._prevented_at = -math.inf
        self._port: Port | None = None
        self._path = ""
        self._bytes_heard = 0
        self._opened = asyncio.Event()
        self._is_lost = False
        self._waiters: list[tuple[int, asyncio.Future[None]]] = []
        self._room_wanted: asyncio.Event | None = None
        self._answers: list[deque[str]] = []
        self._quiet_askers = 0
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf

    def status(self) -> Status:
        return {
            "firmware_name": self.firmware_name,
            "capabilities": self.capabilities,
            "port": self._path,
            "baud": self.baud,
            "lines_in_flight": self.link.window,
            "resends": self.link.resends,
            "limits": self.limits,
            "is_bed_known": self.is_bed_known,
        }

    @property
    def has_port(self) -> bool:
        return self._port is not None

    async def connect(self, path: str, bauds: tuple[int, ...]) -> None:
        """Raises PortError."""
        self._path = path
        self._port = Port(path, bauds[0], self._receive, self._on_unplugged)
        for baud in bauds:
            if baud == bauds[0] or self._port.set_baud(baud):
                self.baud = baud
                self.flush()
                if await self._opens_within(BOOT_S if baud == bauds[0] else ANSWER_S):
                    return
        rates = ", ".join(map(str, bauds))
        if self._bytes_heard:
            raise PortError(
                f"The port {path} sends only junk at {rates} baud: the baud rate is wrong,"
                " or this is not Marlin"
            )
        raise PortError(
            f"Nothing answers on {path} at {rates} baud: the baud rate is wrong, or the board is"
            " off or halted"
        )

    async def _opens_within(self, seconds: float) -> bool:
        """The wait is extended while the firmware is starting, or busy with an earlier command."""
        while True:
            try:
                async with asyncio.timeout(seconds):
                    return await self._opened.wait()
            except TimeoutError:
                if time.monotonic() > self._busy_until:
                    return False

    async def identify(self) -> None:
        self.firmware_name, decisive, self.bed = await agreed(self._identity)
        self.capabilities = {**self.capabilities, **decisive}
        self.dialect = dialect_of(self.firmware_name, self.capabilities)

    async def _identity(self) -> tuple[str, dict[str, bool], Bed | None]:
        lines = await self.ask("M115")
        found = dict(list(filter(None, map(replies.capability, lines)))[:MAX_CAPABILITIES])
        self.capabilities = found
        name = next(filter(None, map(replies.firmware_name, lines)), "")
        return name, {key: found[key] for key in _DECISIVE if key in found}, bed_in(lines)

    async def read_limits(self) -> None:
        async def limits() -> dict[str, float]:
            return replies.limits(await self.ask("M503"))

        async def bed() -> Bed | None:
            return bed_in(await self.ask("M211"))

        self.limits = await agreed(limits)
        self.bed = self.bed or await agreed(bed)

    async def disconnect(self, reset_board: bool) -> None:
        self._is_lost = True
        if self._timer:
            self._timer.cancel()
        if self._port:
            await self._port.close(reset_board)

    def send(self, command: str) -> int:
        """Queue a line behind all others, and give its ticket."""
        line = command.encode("ascii", "replace")
        if len(line) > MAX_COMMAND_BYTES:
            raise CommandError(
                f"The firmware takes {MAX_COMMAND_BYTES} characters in a line, and"
                f' "{command[:30]}..." has {len(line)}'
            )
        ticket = self.link.send(line)
        self.flush()
        return ticket

    def _offer(self, command: str) -> int:
        """Send a line that some firmware lacks, and keep its "Unknown command" off the console."""
        ticket = self._offered[command.partition(" ")[0]] = self.send(command)
        return ticket

    def send_ahead(self, command: str) -> None:
        """Send a line at once, ahead of all that are queued."""
        self.link.send_ahead(command.encode("ascii", "replace"))
        self.flush()

    def emergency_stop(self) -> None:
        """Send M112 twice, since noise may spoil one. Nothing is sent after it."""
        self._is_lost = True
        if self._port:
            self._port.write(b"\nM112\nM112\n")

    async def ask(self, command: str, quietly: bool = True, ends_with: str = "") -> list[str]:
        """Send a line after the others, and return the replies that no listener has taken."""
        await self.finished()
        answer: deque[str] = deque(maxlen=MAX_ANSWER_LINES)
        self._answers.append(answer)
        self._quiet_askers += quietly
        try:
            await self.finished(self.send(command))
            if ends_with and not any(ends_with in line for line in answer):
                await self.finished(self.send("M105"))  # that `ok` may have been a stray one
        finally:
            self._quiet_askers -= quietly
            self._answers = [other for other in self._answers if other is not answer]
        return list(answer)

    async def finished(self, ticket: int | None = None) -> None:
        """Wait for a line's `ok`; by default for that of the last line so far."""
        ticket = self.link.issued if ticket is None else ticket
        if ticket > self.link.done:
            if self.machine.shutdown_reason is not None:
                raise CommandError(self.machine.shutdown_reason)
            future = asyncio.get_running_loop().create_future()
            self._waiters.append((ticket, future))
            await future

    async def room(self) -> None:
        """Wait until every queued line has been sent."""
        while self.link.backlog and self.machine.shutdown_reason is None:
            self._room_wanted = self._room_wanted or asyncio.Event()
            await self._room_wanted.wait()

    def stop(self) -> None:
        self.link.backlog.clear()
        self._is_lost = True
        for _, future in self._waiters:
            if not future.done():
                future.set_exception(CommandError(self.machine.shutdown_reason))
        if self._room_wanted:
            self._room_wanted.set()

    def flush(self) -> None:
        """Write what the link has for the board, and wake whoever waits for it."""
        if self._port is None or self._is_lost:
            return None
        link, now = self.link, time.monotonic()
        try:
            if data := link.outgoing(now):
                self._port.write(data)
        except LinkError as error:
            return self._lose(str(error))
        if (deadline := link.deadline) < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = deadline
            self._timer = asyncio.get_running_loop().call_later(deadline - now, self._on_timer)
        if self._room_wanted and not link.backlog:
            self._room_wanted.set()
            self._room_wanted = None
        if self._waiters:
            for ticket, future in self._waiters:
                if ticket <= link.done and not future.done():
                    future.set_result(None)
            self._waiters = [waiter for waiter in self._waiters if not waiter[1].done()]
        return None

    def _on_timer(self) -> None:
        # Our own process may have stalled, so let the loop read the port before we probe.
        self._timer_at = math.inf
        asyncio.get_running_loop().call_soon(self.flush)

    def _receive(self, data: bytes) -> None:
        if self._is_lost:
            return
        self._bytes_heard += len(data)
        self.heard_at = time.monotonic()
        window = self.link.window
        try:
            for line in self.link.receive(data, time.monotonic()):
                self._on_line(line)
        except LinkError as error:
            self._lose(str(error))
        except Exception as error:
            self.machine.crash(error)
        if self.link.window < window:
            self.machine.gcode.respond(_NOISY)
        if self.link.is_open:
            self._opened.set()
        self.flush()

    def _on_line(self, line: str) -> None:
        if replies.is_halt(line) and (self.link.is_open or line.startswith("Error:")):
            self.halted.send(f"The firmware has stopped: {line.removeprefix('Error:').strip()}")
        elif not self.link.is_open:
            if line == "start":
                self.has_restarted = True
                self._busy_until = self._busy_until or time.monotonic() + _SET_UP_S
            elif "busy:" in line:
                self._busy_until = time.monotonic() + _BUSY_S
                self.found_busy.send(line)
        elif not any(listener(line) for listener in self.listeners):
            for answer in self._answers:
                answer.append(line)
            if line.lower().startswith("error:"):
                self.machine.gcode.respond_error(line[6:])
            elif not self._quiet_askers and self._is_news(line):
                self.machine.gcode.respond_raw(line)

    def _is_news(self, line: str) -> bool:
        if unknown := _UNKNOWN.search(line):
            # Its `ok` may have come in the same read.
            return self._offered.get(unknown[1], -MAX_WINDOW) + 2 <= self.link.done
        if "extrusion prevented" in line:  # the firmware repeats this for every move
            now = time.monotonic()
            if now - self._prevented_at < _REPEAT_S:
                return False
            self._prevented_at = now
        return True

    def _on_unplugged(self) -> None:
        self._lose(f"The port {self._path} has gone: the cable was pulled, or the board lost power")

    def _lose(self, reason: str) -> None:
        if not self._is_lost:
            self._is_lost = True
            self.lost.send(reason)
