"""The printer's own SD card: its files, and a print that the firmware runs from it."""

import re
from contextlib import suppress
from pathlib import Path

from hotbed_kernel.config.sections import Section
from hotbed_kernel.gcode import is_classic, split_line
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.gcode.source import Source, decode_line
from hotbed_motion.core.machine import Interrupted, Machine
from hotbed_motion.driver import CommandError, Outcome, PrintFile, StateError, Status
from hotbed_motion.drivers.marlin import replies
from hotbed_motion.drivers.marlin._doubt import Repeated
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.drivers.marlin.heaters import Heaters
from hotbed_motion.drivers.marlin.moves import Moves
from hotbed_motion.drivers.marlin.text import sendable
from hotbed_motion.drivers.marlin.toolhead import Toolhead
from hotbed_motion.machine.printing.print_stats import Event, Print, PrintStats

POLL_S = 2.0
_NAME = re.compile(r"[\w~/.+-]{1,70}", re.ASCII)
_SIZE = re.compile(r"File opened: ?(\S+).* Size: ?(\d{1,12})")
_REFUSAL = re.compile(r"fail|error|no (sd|tf|media)|unknown command", re.IGNORECASE)
_NOT_PRINTING = ("Not SD printing", "Not TF printing")  # Creality calls its card TF
_POLL_ANSWERS = (*_NOT_PRINTING, "SD print paused", "TF print paused", "Print saved")
_TRIES = 3
# This many advances in a row show that the card is printing. One could be a garbled digit.
_ADVANCES = 2
# This many reports with no advance and no heater on show that the print has stopped.
_COLD_REPORTS = 5
UNNAMED = "(the printer's card)"


class Card(Device):
    SECTION = "board_sd"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._firmware = machine.part(Firmware)
        self._toolhead = machine.part(Toolhead)
        self._heaters = machine.part(Heaters)
        self._stats = machine.part(PrintStats)
        self.is_shown = False  # the last print was from the card
        self.position = self.size = 0
        self._files: list[Status] = []
        self._is_ready = False  # a card is in, as far as the last listing showed
        self._opened = UNNAMED
        self._upload_name = ""
        self._upload_progress: float | None = None
        self._is_given_up = False  # firmware without M524 keeps reporting a cancelled print
        self._idle_reports = self._advances = self._still_reports = 0
        self._last_report = (0, 0)
        self._same_report = Repeated[tuple[int, int]](2)
        self._firmware.listeners.append(self._on_line)
        self._stats.started.listen(self._on_start)
        self._paused_at = 0  # the last ticket before the pause
        self._stats.changed.listen(self._note_pause)

    @property
    def is_printing(self) -> bool:
        return self._toolhead.is_board_printing

    def status(self) -> Status:
        return {
            "is_ready": self._is_ready,
            "files": self._files,
            "is_printing": self.is_printing,
            "upload_progress": self._upload_progress,
        }

    async def start(self) -> None:
        if self._firmware.capabilities.get("SDCARD", True):
            answer = await self._firmware.ask("M27")
            if not any("unknown command" in line.lower() for line in answer):
                self.machine.spawn(self._poll())
                for _ in range(_ADVANCES + 1):  # a card's print must keep its heaters
                    if not self.is_printing:
                        await self._firmware.ask("M27")
                if not self.size:  # a listing would disturb a print from the card
                    with suppress(CommandError):
                        await self._read_files()

    def stop(self) -> None:
        self._end("error", self.machine.shutdown_reason or "")

    async def _poll(self) -> None:
        """We also poll while idle, since a print may be started at the printer's display."""
        while True:
            await self.machine.clock.sleep(POLL_S)
            if self.is_printing or not (self._stats.active or self._firmware.link.is_recording):
                await self._firmware.finished(self._firmware.send("M27"))
                if self._advances and not self._stats.active:
                    await self._firmware.finished(self._firmware.send("M27"))

    def _on_start(self) -> None:
        self.is_shown = self.is_printing

    def _note_pause(self) -> None:
        if self._stats.state is Print.PAUSED:
            self._paused_at = self._firmware.link.issued

    def _on_line(self, line: str) -> bool:
        if progress := replies.card_progress(line):
            self._on_progress(*progress)
            return True
        if opened := _SIZE.search(line):
            self._opened, self._is_given_up = opened[1], False
            if not self.is_printing:
                self.position, self.size = self._last_report = 0, int(opened[2])
        elif line.startswith("Done printing file") and self.is_printing:
            self.position = self.size
            self._end("completed")
        elif line.startswith(_NOT_PRINTING) and self._stats.state is Print.PRINTING:
            self._idle_reports += 1  # the first may be from before the start
            if self._idle_reports > 1:
                self._end("cancelled", "The print was stopped at the printer")
        if line.startswith(_NOT_PRINTING):
            self._advances = 0
        return line.startswith(_POLL_ANSWERS)

    def _on_progress(self, position: int, size: int) -> None:
        (last_position, last_size), self._last_report = self._last_report, (position, size)
        has_advanced = size == last_size and last_position < position <= size
        is_still = self._same_report.confirms((position, size))
        self._advances = self._advances + 1 if has_advanced else 0
        self._idle_reports = 0
        if is_still or has_advanced or (size == self.size and self.position < position <= size):
            self.position, self.size = position, size
        if not (self._stats.active or self._is_given_up):
            if self._advances >= _ADVANCES and position < size:
                self._begin()
        elif self.is_printing and self._stats.state is Print.PRINTING:
            self._notice_end(is_still)
        elif self.is_printing and self._advances >= _ADVANCES + 1:  # resumed at the display
            self._stats.apply(Event.RESUME)

    def _notice_end(self, is_still: bool) -> None:
        """Marlin 1 goes on reporting the last position of a print that is over."""
        is_cold = not any(heater.target for heater in self._heaters.by_name.values())
        self._still_reports = self._still_reports + 1 if is_still and is_cold else 0
        if is_still and self.position >= self.size:
            self._end("completed")
        elif self._still_reports >= _COLD_REPORTS:
            self._end("cancelled", "The print was stopped at the printer")

    def _adopt_paused_print(self) -> None:
        """Treat a card print that stands still part-way as paused.

        It needs its bed heat and its motors.

        Marlin 1 reports a stopped print in the same way, so there the idle timeout applies in full.
        """
        is_paused = self._firmware.dialect.forgets_card_print and 0 < self.position < self.size
        if is_paused and not self._stats.active:
            self._begin()
            self._stats.apply(Event.PAUSE)

    def _begin(self) -> None:
        self._toolhead.is_board_printing = True
        self._idle_reports = self._still_reports = 0
        self._stats.begin(PrintFile(self._opened, Path(), self.size))

    def _end(self, outcome: Outcome, message: str = "") -> None:
        if self.is_printing:
            self._toolhead.is_board_printing, self._opened = False, UNNAMED
            self._toolhead.homed_axes, self._advances = "", 0  # we saw none of its lines
            self.machine.part(Moves)._forget_modes()
            if outcome == "completed" and self._stats.state is Print.PAUSED:
                self._stats.apply(Event.RESUME)
            self._stats.end(outcome, self.position, message)

    def pause(self) -> None:
        if self._stats.state is not Print.PAUSED:
            self._firmware.send("M25")
            self._advances = 0
            self._stats.apply(Event.PAUSE)

    def resume(self) -> None:
        if self._stats.state is Print.PAUSED and self._heaters._cooled_since(self._paused_at):
            raise StateError("Cannot resume: heat the extruder first")
        self._stats.apply(Event.RESUME)
        self._idle_reports = 0
        self._firmware.send("M24")

    def cancel(self) -> None:
        self._is_given_up = True
        self._firmware.send_ahead("M108")
        for line in ("M25", self._firmware.dialect.cancel):
            self._firmware._offer(line)
        self._heaters.turn_off()
        self._end("cancelled")

    async def _ask(self, line: str, success: str) -> list[str]:
        for _ in range(_TRIES):
            answer = await self._firmware.ask(line, ends_with=success)
            if any(success in each for each in answer):
                return answer
            if cause := next(filter(_REFUSAL.search, answer), ""):
                break
            if line.startswith("M28"):  # the answer was garbled, so it may be storing our lines
                await self._firmware.ask("M29")
        cause = cause.removeprefix("echo:") or "it gave no reason"
        raise CommandError(f"The printer's card refused {line}: {cause}")

    async def _read_files(self) -> None:
        self._is_ready = False
        has_long_names = self._firmware.capabilities.get("EXTENDED_M20")
        lines = await self._ask("M20 L" if has_long_names else "M20", "End file list")
        listing = "\n".join(lines).partition("Begin file list")[2].partition("End file list")[0]
        names = (line for line in listing.split("\n") if line and not line.startswith("echo:"))
        self._files = [replies.card_file(line) for line in names]
        self._is_ready = True

    @command("M20")
    async def _m20(self) -> None:
        if not self.machine.part(Moves).is_from_file():  # a missing card must not end a print
            await self.list_files()

    @command("BOARD_SD_LIST", "List the files on the printer's own card")
    async def list_files(self) -> None:
        await self._read_files()
        lines = [" ".join(str(v) for v in file.values() if v is not None) for file in self._files]
        self.machine.gcode.respond("\n".join(lines) or "The printer's card is empty")

    @command("BOARD_SD_RELEASE", "Release the printer's own card, so that it can be removed")
    async def release(self) -> None:
        if self.is_printing:
            raise StateError("The printer's card is being printed from")
        await self._firmware.ask("M22")
        self._is_ready, self._files = False, []

    @command("BOARD_SD_PRINT", "Print a file from the printer's own card")
    async def print_file(self, name: str) -> None:
        self._stats.check(Event.START)
        await self._ask(f"M23 {_checked(name)}", "File selected")
        self._stats.check(Event.START)
        self._opened, self._is_given_up = name, False
        self._firmware.send("M24")
        self._begin()

    @command("BOARD_SD_DELETE", "Delete a file of the printer's own card")
    async def delete(self, name: str) -> None:
        if self._stats.active:
            raise StateError("The printer's card can't be changed during a print")
        await self._ask(f"M30 {_checked(name)}", "File deleted")
        await self._read_files()

    @command("BOARD_SD_UPLOAD", "Copy a file of the library to the printer's own card, as NAME")
    async def upload(self, filename: str, name: str) -> None:
        if self._stats.active:
            raise StateError("The printer's card can't be changed during a print")
        self._upload_name = _checked(name)
        source, link = Source(await self.machine.host.fetch(filename)), self._firmware.link
        try:
            await self._firmware.finished()
            link.is_recording, self._upload_progress = True, 0.0
            await self._ask(f"M28 {name}", "Writing to file")
            try:
                await self._copy(source)
            except CommandError:
                await self._firmware.ask("M29")
                await self._firmware.ask(f"M30 {name}")  # half a file would print half a part
                raise
            await self._firmware.ask("M29")
        finally:
            link.is_recording, self._upload_progress = False, None
            source.close()
        await self._read_files()

    def abandon_upload(self) -> None:
        """Call this once G-code is refused.

        Until M29, even a line that cools a heater would only be stored.
        """
        if self._firmware.link.is_recording:
            self._firmware.send("M29")
            self._firmware.send(f"M30 {self._upload_name}")

    async def _copy(self, source: Source) -> None:
        while not source.is_last_piece:
            source.read_more()
            end = len(source.data) if source.is_last_piece else source.data.rfind(b"\n") + 1
            for text in source.data[source.offset : end].splitlines():
                code, arguments = split_line(decode_line(text))
                if refusal := self.machine.gcode.refusal:  # after M29, the line would be run
                    raise StateError(refusal)
                if self.machine.gcode.interrupting:
                    raise Interrupted("The upload was interrupted by a cancel")
                if code and not is_classic(code):
                    raise CommandError(f"The firmware can't run {code[:80]} from its card")
                if code not in ("", "M28", "M29", "M110", "M112"):
                    self._firmware.send(sendable(code, arguments))
                    await self._firmware.room()
            source.offset = max(end, source.offset)
            self._upload_progress = source.position / max(source.file.size, 1)


def _checked(name: str) -> str:
    if not _NAME.fullmatch(name) or "M110" in name:
        raise CommandError("NAME must be a name on the card with no spaces, such as PART.GCO")
    return name
