"""Moonraker's job events, each with the printer's `print_stats` before and after.

A start and an end come from the history, so they are told even if the farm was away at the time.
A pause and a resume are known only from the live status.
"""

from collections.abc import Callable
from typing import Any

from hotbed_proto._timelapse import is_parked
from hotbed_proto.farm import PrintChange
from hotbed_proto.kit.printer_client import Disconnected, Event, Printer
from hotbed_proto.status_objects import PrintStats

Stats = dict[str, Any]
Tell = Callable[[str, Stats, Stats], None]

ENDINGS = {"completed": "complete", "cancelled": "cancelled"}  # any other is an error
STEPS = {("printing", "paused"): "paused", ("paused", "printing"): "resumed"}
FIGURES = ("total_duration", "print_duration", "filament_used")


class PrintEvents:
    def __init__(self, printer: Printer, tell: Tell) -> None:
        self._printer = printer
        self._tell = tell
        self._stats = self._read()
        self.close = printer.watch(self._follow)

    def note(self, change: PrintChange) -> None:
        end, filename = change.print.end, change.print.file.path
        stats = {
            "filename": filename,
            **dict.fromkeys(FIGURES, 0.0),
            "message": "",
            "info": {"total_layer": None, "current_layer": None},
        }
        if end is None:
            before = {**stats, "filename": "", "state": "standby"}
            self._tell("started", before, {**stats, "state": "printing"})
            return
        stats |= {name: getattr(end, name) for name in FIGURES}
        if self._stats.get("filename") == filename and "info" in self._stats:
            stats["info"] = self._stats["info"]
        state = ENDINGS.get(end.outcome, "error")
        message = end.message or (end.outcome if state == "error" else "")
        after = {**stats, "state": state, "message": message}
        self._tell(state, {**stats, "state": "printing"}, after)

    def _read(self) -> Stats:
        stats = dict(self._printer.status.get(PrintStats.NAME, {}))
        if stats.get("state") == "paused" and is_parked(self._printer.status):
            stats["state"] = "printing"
        return stats

    def _follow(self, event: Event) -> None:
        if isinstance(event, Disconnected):  # a pause in the meantime is told afterwards
            return
        before, self._stats = self._stats, self._read()
        if step := STEPS.get((before.get("state", ""), self._stats.get("state", ""))):
            self._tell(step, before, self._stats)
