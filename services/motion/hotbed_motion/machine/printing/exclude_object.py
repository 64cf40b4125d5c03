"""[exclude_object]: leaves failed parts out of a running print."""

import json
from typing import Any

import msgspec

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.gcode.source import Source
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.printing.print_stats import Print, PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard

MAX_OBJECTS = 10_000


class ExcludeObject(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.head()
        self._print = machine.part(PrintStats)
        self.objects: dict[str, dict[str, Any]] = {}
        self._listed: list[dict[str, Any]] | None = None
        self._excluded: list[str] = []
        self._current: str | None = None
        self._is_of_next_print = False  # objects may be excluded between M23 and M24
        self._card = machine.part(VirtualSdcard)
        self._card._file_changed.listen(self._on_new_file)
        self._card._before_first_line.listen(self._find_labels)
        self._print.started.listen(self._on_start)
        self._print.ended.listen(self._leave_object)
        self._print.changed.listen(self._apply)

    def status(self) -> Status:
        if self._listed is None:
            self._listed = [self.objects[name] for name in sorted(self.objects)]
        return {
            "objects": self._listed,
            "excluded_objects": self._excluded,
            "current_object": self._current,
        }

    def _remember(self) -> tuple[list[dict[str, Any]], list[str]]:
        return self.status()["objects"], self._excluded

    def _recall(self, remembered: tuple[list[dict[str, Any]], list[str]]) -> None:
        described, excluded = remembered
        self.objects, self._listed = {each["name"]: each for each in described}, None
        self._excluded = list(excluded)

    def _apply(self) -> None:
        # A pause within an excluded object must still park, and a person may jog.
        is_excluded = self._current in self._excluded
        self._toolhead.exclude_moves(is_excluded and self._print.state is not Print.PAUSED)

    def _on_new_file(self) -> None:
        self._reset()
        self._is_of_next_print = True

    def _on_start(self) -> None:
        if not self._is_of_next_print:
            self._reset()
        self._is_of_next_print = False

    async def _find_labels(self, source: Source) -> None:
        from hotbed_motion.machine.printing import _labelled

        def goes_on() -> bool:
            return source is self._card.source and self._print.active

        try:
            scanner = await _labelled.scan(source.file.path, goes_on)
        except OSError as error:
            self.machine.gcode.respond(f"The file's objects could not be read: {error.strerror}")
            return
        if scanner and goes_on():
            labelled = _labelled.LabelledObjects(scanner, self._enter)
            self.objects |= {each["name"]: each for each in labelled.described}
            self._listed = None
            source._stop_at(labelled)

    def _enter(self, name: str | None) -> None:
        self._current = name
        if name and name not in self.objects:
            self._add({"name": name})
        self._apply()

    def _reset(self) -> None:
        self.objects, self._listed, self._excluded = {}, None, []
        self._leave_object()

    def _leave_object(self) -> None:
        self._enter(None)

    def _add(self, description: dict[str, Any]) -> None:
        if len(self.objects) >= MAX_OBJECTS:
            raise CommandError(f"A print may have at most {MAX_OBJECTS} objects")
        self.objects[description["name"]], self._listed = description, None

    @command("EXCLUDE_OBJECT_DEFINE", "Describe an object of the print, or list them")
    def define(
        self,
        line: Command,
        name: str = "",
        center: str = "",
        polygon: str = "",
        reset: str = "",
        json_: str | None = None,
    ) -> None:
        if reset:
            self._reset()
        elif name:
            description: dict[str, Any] = {"name": name.upper(), **line.parameters}
            for key in ("NAME", "CENTER", "POLYGON"):
                description.pop(key, None)
            try:
                if center:
                    description["center"] = msgspec.json.decode(
                        f"[{center}]", type=list[int | float]
                    )
                if polygon:
                    description["polygon"] = msgspec.json.decode(
                        polygon, type=list[list[int | float]]
                    )
            except msgspec.DecodeError:
                # An outline is only drawn, so a bad one is no reason to lose the print.
                self.machine.gcode.respond(f"The outline of {name} is not valid, and is left out")
            self._add(description)
        else:
            names = " ".join(sorted(self.objects))
            known = names if json_ is None else json.dumps(self.status()["objects"])
            self.machine.gcode.respond(f"Known objects: {known}")

    @command("EXCLUDE_OBJECT_START", "Mark where an object's moves begin")
    def enter(self, name: str) -> None:
        self._enter(name.upper())

    @command("EXCLUDE_OBJECT_END", "Mark where an object's moves end")
    def leave(self, name: str = "") -> None:
        if name and name.upper() != self._current:
            self.machine.gcode.respond(f"{name.upper()} ends, but {self._current} had started")
        self._leave_object()

    @command("EXCLUDE_OBJECT", "Leave an object out of the rest of the print")
    def exclude(self, line: Command, name: str = "", current: str = "", reset: str = "") -> None:
        if current and not (name or reset or self._current):
            raise line.error("no object is being printed")
        name = name.upper() or (self._current or "" if current else "")
        if line._has_loose_name and name not in self.objects:
            raise line.error(f'no object is called "{name}"')
        if reset:
            self._excluded = [each for each in self._excluded if name and each != name]
        elif name and len(self._excluded) < MAX_OBJECTS:
            self._excluded = sorted({*self._excluded, name})
        self._apply()
        if name:
            self.machine.gcode.respond(f"{'Unexcluding' if reset else 'Excluding'} object {name}")
        elif not reset:
            self.machine.gcode.respond(f"Excluded objects: {' '.join(self._excluded)}")
