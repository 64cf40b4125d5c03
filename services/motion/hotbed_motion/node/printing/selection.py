"""The selected file. The node keeps it, so it is the same for every driver and every client."""

import re

import msgspec

from hotbed_kernel.gcode import split_line
from hotbed_motion._abilities import Operating
from hotbed_motion.driver import Driver, Status
from hotbed_motion.node.history import Console
from hotbed_motion.node.printing._life import PrintLife
from hotbed_motion.node.status import Refresh, StatusTracker
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict
from hotbed_proto.farm import PrintFact
from hotbed_proto.printer import PrintStarted, StartPrint
from hotbed_proto.selection import (
    SELECTED_FILE,
    PrintSelected,
    Selected,
    SelectFile,
    UnselectFile,
)

_OPENED = re.compile(r"File opened:(.+) Size:(\d{1,18})", re.DOTALL)  # M23's answer, as Klipper's


class Selection:
    def __init__(
        self, driver: Driver, prints: PrintLife, status: StatusTracker, console: Console
    ) -> None:
        self._driver = driver
        self._prints = prints
        self._status = status
        self._selected = Selected()
        self._fields: Status = msgspec.to_builtins(self._selected)
        self._driver_has_it = False  # M23 selected it, so the driver's M26 and M24 apply
        status.add(SELECTED_FILE, lambda: self._fields)
        status.listeners.add(self._follow_restarts)
        if not isinstance(driver, Operating):  # there, the node itself takes M23
            console.listeners.add(self._follow_m23)
        prints.starts.add(self._follow_print)

    async def select(self, request: SelectFile) -> Selected:
        self._check_idle()
        file = await self._prints.look_up(request.filename, on_card=request.on_card)
        await self._replace(Selected(file, request.on_card, is_fresh=True, user=request.user))
        return self._selected

    async def unselect(self, request: UnselectFile) -> Empty:
        file = self._selected.file
        if file and (request.only is None or f"{file.path}/".startswith(f"{request.only}/")):
            await self._replace(Selected())
        return Empty()

    async def start(self, request: PrintSelected) -> PrintStarted:
        if (file := self._selected.file) is None:
            raise Conflict("no file is selected")
        start = StartPrint(file.path, request.id, request.user, request.force, plate=file.plate)
        return await self._prints.start(start, on_card=self._selected.on_card)

    async def run_script(self, script: str) -> None:
        """Run a client's G-code, in which M24 starts a file that was selected without M23.

        A file that has already been printed is not started: a late "resume" would otherwise print
        it again, onto the last part.
        """
        lines = script.split("\n") if self._awaits_m24 else []
        at = next((i for i, line in enumerate(lines) if split_line(line)[0] == "M24"), None)
        if at is None:
            return await self._driver.run_script(script)
        if at:
            await self._driver.run_script("\n".join(lines[:at]))
        if self._awaits_m24:
            await self.start(PrintSelected(user=self._selected.user))
            at += 1
        if lines[at:]:
            await self._driver.run_script("\n".join(lines[at:]))
        return None

    @property
    def _awaits_m24(self) -> bool:
        return self._selected.is_fresh and not self._driver_has_it

    def _check_idle(self) -> None:
        if self._prints.busy or self._prints.is_starting:
            raise Conflict("the selected file can't change during a print")

    async def _replace(self, selected: Selected) -> None:
        self._check_idle()
        if self._driver_has_it and self._driver.state == "ready":
            await self._driver.run_script("SDCARD_RESET_FILE")  # or M24 would start the old one
            self._check_idle()
        self._show(selected)

    def _show(self, selected: Selected, *, driver_has_it: bool = False) -> None:
        self._selected, self._fields = selected, msgspec.to_builtins(selected)
        self._driver_has_it = driver_has_it
        self._status.refresh_soon()

    def _follow_m23(self, line: str) -> None:
        if (opened := _OPENED.fullmatch(line)) and not (
            self._prints.busy or self._prints.is_starting
        ):
            file = self._prints.source_of(opened[1], int(opened[2]))
            self._show(Selected(file, is_fresh=True), driver_has_it=True)

    def _follow_print(self, fact: PrintFact) -> None:
        on_card = (self._driver.status("board_sd") or {}).get("is_printing", False)
        self._show(Selected(fact.file, on_card, user=fact.user))

    def _follow_restarts(self, refresh: Refresh) -> None:
        if refresh.state == "startup":
            self._driver_has_it = False
