"""The state of the print, and what it has used so far."""

from enum import Enum, StrEnum, auto
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Outcome, PrintEnd, PrintFile, StateError, Status

Layer = Annotated[int, Meta(ge=0, le=10**9)]


class Print(StrEnum):
    STANDBY = auto()
    PRINTING = auto()
    PAUSED = auto()
    COMPLETE = auto()
    CANCELLED = auto()
    ERROR = auto()


class Event(Enum):
    START = "start a print"
    PAUSE = "pause"
    RESUME = "resume"
    FINISH = "finish"
    CANCEL = "cancel"
    FAIL = "fail"
    RESET = "reset"


_AT_REST = {Event.START: Print.PRINTING, Event.RESET: Print.STANDBY}
_ENDINGS = {Event.CANCEL: Print.CANCELLED, Event.FAIL: Print.ERROR}
TRANSITIONS = {
    Print.STANDBY: _AT_REST,
    Print.PRINTING: {Event.PAUSE: Print.PAUSED, Event.FINISH: Print.COMPLETE, **_ENDINGS},
    Print.PAUSED: {Event.RESUME: Print.PRINTING, **_ENDINGS},
    Print.COMPLETE: _AT_REST,
    Print.CANCELLED: _AT_REST,
    Print.ERROR: _AT_REST,
}
OUTCOMES: dict[Outcome, Event] = {
    "completed": Event.FINISH,
    "cancelled": Event.CANCEL,
    "error": Event.FAIL,
    "klippy_shutdown": Event.FAIL,
}


class PrintStats(Device):
    SECTION = "print_stats"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.head()
        self.state = Print.STANDBY
        self.changed: Signal[[]] = Signal()
        self.started: Signal[[]] = Signal()
        self.ended: Signal[[]] = Signal()
        self._clear("")

    def _clear(self, filename: str) -> None:
        self._filename, self._message = filename, ""
        self._layers: dict[str, int | None] = {"total_layer": None, "current_layer": None}
        self._total_seconds = self._print_seconds = self._filament_mm = 0.0
        self._counted_at, self._counted_mm = 0.0, 0.0

    @property
    def active(self) -> bool:
        return self.state in (Print.PRINTING, Print.PAUSED)

    def check(self, event: Event) -> None:
        if event not in TRANSITIONS[self.state]:
            now = f'"{self._filename}" is {self.state}' if self.active else "nothing is printing"
            raise StateError(f"Cannot {event.value}: {now}")

    def apply(self, event: Event, filename: str = "") -> None:
        self.check(event)
        if event in _AT_REST:
            self._clear(filename)
        self.count()
        self.state = TRANSITIONS[self.state][event]
        self.changed.send()
        self.machine.host.state_changed()

    def begin(self, file: PrintFile) -> None:
        self.apply(Event.START, file.name)
        self.started.send()
        self.machine.host.print_started(file)

    def end(self, outcome: Outcome, file_position: int, message: str = "") -> None:
        self._message = message
        self.apply(OUTCOMES[outcome])
        self.ended.send()
        used = (self._print_seconds, self._total_seconds, self._filament_mm)
        self.machine.host.print_ended(PrintEnd(outcome, message, file_position, *used))

    def _show(self, message: str) -> None:
        """Clients show this beside the print's state, until the next print starts."""
        self._message = message

    def count(self) -> None:
        """Bring the totals up to now. Print time leaves out pauses and the first heating."""
        now, fed_mm = self.machine.clock.now(), self._toolhead.filament_fed_mm
        if self.active:
            self._total_seconds += now - self._counted_at
        if self.state is Print.PRINTING:
            if self._filament_mm > 0 or self._print_seconds:
                self._print_seconds += now - self._counted_at
            self._filament_mm += fed_mm - self._counted_mm
        self._counted_at, self._counted_mm = now, fed_mm

    def status(self) -> Status:
        self.count()
        return {
            "filename": self._filename,
            "total_duration": self._total_seconds,
            "print_duration": self._print_seconds,
            "filament_used": self._filament_mm,
            "state": self.state.value,
            "message": self._message,
            "info": self._layers,
        }

    @command("SET_PRINT_STATS_INFO", "Say how many layers there are, and which is printing")
    def set_layers(
        self, total_layer: Layer | None = None, current_layer: Layer | None = None
    ) -> None:
        total, current = self._layers["total_layer"], self._layers["current_layer"]
        if total_layer is not None and total_layer != total:
            total, current = total_layer or None, min(current or 0, total_layer)
            current = current if total else None
        if total is not None and current_layer is not None:
            current = min(current_layer, total)
        self._layers = {"total_layer": total, "current_layer": current}
