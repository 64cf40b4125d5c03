"""[virtual_sdcard]: feeds a file to the planner. Always present."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Protocol

from msgspec import Meta

from hotbed_kernel.config.options import Options, Script, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.gcode import without_comment
from hotbed_kernel.planning.errors import MoveError
from hotbed_kernel.planning.reports import Stop
from hotbed_motion._container import why_unseen
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.gcode.source import Source, decode_line
from hotbed_motion.core.machine import Interrupted, Machine
from hotbed_motion.core.templates import Template
from hotbed_motion.driver import CommandError, Outcome, PrintFile, StateError, Status
from hotbed_motion.machine.printing._offsets import shifted
from hotbed_motion.machine.printing.print_stats import Event, Print, PrintStats


class SdcardOptions(Options, kw_only=True, frozen=True):
    path: str | None = None
    on_error_gcode: Script | None = None


class _Follower(Protocol):
    """Hears the file's position before and after each run of plain moves is fed."""

    def before_moves(self, position: int, /) -> None: ...

    def after_moves(self, position: int, /) -> None: ...


class VirtualSdcard(Device):
    SECTION = "virtual_sdcard"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, SdcardOptions)
        self._folder = options.path
        if options.path and (why := why_unseen(os.path.expanduser(options.path), is_folder=True)):
            section.warn(f"the files in this folder can't be printed: {why}", "path")
        self._on_error = options.on_error_gcode and Template(options.on_error_gcode, machine)
        self._queue = machine.head().queue
        self._heaters = machine.heaters()
        self._stats = machine.part(PrintStats)
        self.source: Source | None = None  # the file that is selected, printing or last printed
        self.feeder: asyncio.Task[None] | None = None
        self.follower: _Follower | None = None
        self.prologue: Callable[[], Awaitable[None]] | None = None  # it reports its own failure
        self._file_changed: Signal[[]] = Signal()
        self._before_first_line: Signal[[Source]] = Signal()
        self._heat_offsets: dict[str, float] = {}
        self._is_begun = False
        self._is_selected = False  # by M23, for M24 to start

    @property
    def progress(self) -> float:
        if not (self.source and self.source.file.size) or self._stats.state is Print.CANCELLED:
            return float(self._stats.state is Print.COMPLETE)
        return min(self.source.position / self.source.file.size, 1.0)

    @property
    def is_calling(self) -> bool:
        """Whether the running command comes from the file."""
        return asyncio.current_task() is self.feeder

    def status(self) -> Status:
        source = None if self._stats.state is Print.CANCELLED else self.source
        is_open = self._stats.active or self._is_selected or self._stats.state is Print.ERROR
        return {
            "file_path": str(source.file.path) if source and is_open else None,
            "progress": self.progress,
            "is_active": self._stats.state is Print.PRINTING,
            "file_position": source.position if source else 0,
            "file_size": source.file.size if source else 0,
        }

    def start_print(self, file: PrintFile) -> None:
        self._select(file)
        self.start_selected()

    def pause(self) -> None:
        self._stats.apply(Event.PAUSE)
        self._queue.is_fed = False

    def resume(self) -> None:
        self._stats.apply(Event.RESUME)
        self._keep_feeding()

    def end(self, outcome: Outcome, message: str = "") -> None:
        if self.source and self._stats.active:
            self._queue.is_fed = False
            self.source.close()
            self._stats.end(outcome, self.source.position, message)

    def stop(self) -> None:
        self.end("klippy_shutdown", self.machine.shutdown_reason or "")
        if self.source:
            self.source.close()

    def _select(self, file: PrintFile | None) -> None:
        self._stats.check(Event.START)
        previous, self.source = self.source, Source(file) if file else None
        self._is_selected, self._is_begun = file is not None, False
        if previous:
            previous.close()
        self._file_changed.send()

    def _keep_feeding(self) -> None:
        if self.feeder is None or self.feeder.done():
            self.feeder = self.machine._start_task(self._feed())

    async def _feed(self) -> None:
        await self._begin_once()
        if prologue := self.prologue:
            self.prologue = None
            with suppress(CommandError):
                async with self.machine.gcode.turn():
                    await prologue()
        # Waiting happens between turns, so that clients' commands get in at once.
        while self._stats.state is Print.PRINTING and (source := self.source):
            if not self._is_begun:  # the last file's G-code may have started this one
                await self._begin_once()
                continue
            if source.is_last_piece and source.offset == len(source.data):
                await self._finish(source)
                continue
            await self._wait_for_disk(source)
            await self._queue.room()
            await asyncio.sleep(0)
            async with self.machine.gcode.turn():
                if self._is_printing(source):
                    await self._run_batch(source)

    async def _begin_once(self) -> None:
        if self.source and not self._is_begun:
            self._is_begun = True
            await self._before_first_line.send_and_wait(self.source)

    async def _wait_for_disk(self, source: Source) -> None:
        await source.ready()

    def _check_endless_loop(self) -> None:
        """Raises if the file may not repeat for ever. On a real printer it may."""

    def _is_printing(self, source: Source) -> bool:
        return source is self.source and self._stats.state is Print.PRINTING

    async def _finish(self, source: Source) -> None:
        self._queue.is_fed = False
        await self._queue.wait_for_moves()
        async with self.machine.gcode.turn():
            if self._is_printing(source):
                self.end("completed")

    async def _run_batch(self, source: Source) -> None:
        gcode, start = self.machine.gcode, source.offset
        self._queue.is_fed = True
        try:
            while self._is_printing(source) and not gcode.waiting:
                if self.follower:
                    self.follower.before_moves(source.position)
                stop, start, source.offset = self._queue.feed(
                    source.data, source.offset, source.is_last_piece
                )
                if self.follower:
                    self.follower.after_moves(source.position - (source.offset - start))
                if stop is not Stop.OTHER_COMMAND:
                    if stop is Stop.END_OF_DATA and not (source.is_last_piece or source.would_wait):
                        source.read_more()
                    return
                line = source.data[start : source.offset]
                if source._labels and (written := source._labels.follow(line)):
                    if gcode.reads_as_klipper or written.startswith(b";"):
                        continue
                    line = written  # Marlin may show the objects of M486 on its screen
                text = decode_line(line)
                if self._heat_offsets:
                    text = shifted(text, self._heat_offsets, self.machine)
                await gcode.run_line(text)
        except Interrupted:
            pass  # the cancel has the next turn, and always ends the print
        except MoveError as error:
            source.offset = error.offset
            await self._fail(f"{error} ({source.place(error.offset)})")
        except CommandError as error:
            source.offset = start
            await self._fail(f"{error} ({source.place(start)})")

    async def _fail(self, message: str) -> None:
        self.machine.gcode.respond_error(message)
        self.end("error", message)
        try:
            if self._on_error:
                await self._on_error.run()
                return
        except CommandError as error:
            self.machine.gcode.respond_error(f"on_error_gcode: {error}")
        self._heaters.turn_off()

    async def _find(self, name: str) -> PrintFile:
        """In the library, or else in the folder that a Moonraker on the API socket fills."""
        self._stats.check(Event.START)
        name = name.removeprefix("/")
        try:
            return await self.machine.host.fetch(name)
        except StateError:
            raise
        except CommandError:
            if self._folder and (file := _file_in(self._folder, name)):
                return file
            raise

    @command("SDCARD_PRINT_FILE", "Print a file")
    async def print_file(self, filename: str) -> None:
        self.start_print(await self._find(filename))

    @command("SDCARD_RESET_FILE", "Forget the last print, cancelling it if need be")
    def reset(self) -> None:
        if self.is_calling and self._stats.active:
            raise CommandError("SDCARD_RESET_FILE can't be part of the file that is printing")
        self.end("cancelled")
        self._select(None)
        self._stats.apply(Event.RESET)

    @command("M23")
    async def select_file(self, line: Command) -> None:
        file = await self._find(without_comment(line.arguments))
        self._select(file)
        self._stats.apply(Event.RESET, file.name)
        self.machine.gcode.respond_raw(f"File opened:{file.name} Size:{file.size}")
        self.machine.gcode.respond_raw("File selected")

    def start_selected(self) -> None:
        if not (self.source and self._is_selected):
            raise StateError("No file is selected: name one with M23")
        self._is_selected = False
        self._stats.begin(self.source.file)
        self._keep_feeding()

    @command("M26")
    def seek(self, s: Annotated[int, Meta(ge=0)]) -> None:
        if not (self.source and (self._is_selected or self._stats.state is Print.PAUSED)):
            raise StateError("M26 needs a file that is selected or paused")
        self.source.seek(min(s, self.source.file.size))

    @command("M27")
    def report_position(self) -> None:
        if self.source and (self._stats.active or self._is_selected):
            line = f"SD printing byte {self.source.position}/{self.source.file.size}"
        else:
            line = "Not SD printing."
        self.machine.gcode.respond_raw(line)


def _file_in(folder: str, name: str) -> PrintFile | None:
    try:
        root = Path(folder).expanduser().resolve()
        path = (root / name).resolve()
        if path.is_relative_to(root) and path.is_file():
            return PrintFile(name, path, path.stat().st_size)
    except (OSError, ValueError):
        pass
    return None
