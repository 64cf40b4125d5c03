"""[display_status]: the message and progress that a print reports. Always present."""

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine.printing.idle_timeout import IdleTimeout
from hotbed_motion.machine.printing.print_stats import PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard

MAX_MESSAGE_CHARACTERS = 1000
_PROGRESS_LASTS_S = 5.0


class DisplayStatus(Device):
    SECTION = "display_status"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._card = machine.part(VirtualSdcard)
        self._message: str | None = None
        self._progress: float | None = None
        self._reported_at = 0.0
        self._idle = machine.part(IdleTimeout)
        self._print = stats = machine.part(PrintStats)
        stats.started.listen(self._forget_progress)
        stats.ended.listen(self._forget_progress)

    def _forget_progress(self) -> None:
        self._progress = None

    def status(self) -> Status:
        is_stale = self.machine.clock.now() > self._reported_at + _PROGRESS_LASTS_S
        if is_stale and not self._print.active and self._idle.state != "Printing":
            self._forget_progress()  # the program that sent it has stopped
        progress = self._card.progress if self._progress is None else self._progress
        return {"progress": progress, "message": self._message}

    @command("M73")
    def set_progress(self, p: float | None = None) -> None:
        if p is not None:
            self._progress = min(max(p / 100, 0.0), 1.0)
            self._reported_at = self.machine.clock.now()

    @command("M117")
    def show(self, line: Command) -> None:
        self.set_text(line._text or None)

    @command("SET_DISPLAY_TEXT", "Set or clear the message")
    def set_text(self, msg: str | None = None) -> None:
        self._message = msg and msg[:MAX_MESSAGE_CHARACTERS]
