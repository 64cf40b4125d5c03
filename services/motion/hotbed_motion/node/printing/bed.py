"""Tells the farm which print was the last on the bed, and ejects that print's part."""

import secrets
from collections.abc import Awaitable, Callable

from hotbed_kernel.gcode import is_classic, split_line
from hotbed_motion._abilities import Operating, capabilities, strict_gcode
from hotbed_motion.driver import Driver
from hotbed_motion.node.printing._life import PrintLife
from hotbed_motion.node.printing._states import Phase
from hotbed_motion.node.status import Refresh, StatusTracker
from hotbed_proto._answers import UNKNOWN_COMMAND
from hotbed_proto._capabilities import require
from hotbed_proto.contract import Empty
from hotbed_proto.errors import CommandFailed, Conflict
from hotbed_proto.printer import RunScript
from hotbed_proto.records import AskBed, BedState, Eject

_OPTIONAL = ("M104", "M106", "M107", "M140")  # harmless on a printer without that heater or fan


class Bed:
    def __init__(
        self,
        driver: Driver,
        prints: PrintLife,
        status: StatusTracker,
        run: Callable[[RunScript], Awaitable[Empty]],
    ) -> None:
        self._driver = driver
        self._prints = prints
        self._status = status
        self._run = run
        self._boot = secrets.token_hex(4)
        self._state_changes = 0
        status.listeners.add(self._follow)

    def mark(self) -> str:
        return self._prints.mark

    async def state(self, request: AskBed) -> BedState:
        prints, stats = self._prints, self._driver.status("print_stats") or {}
        prints.admission.is_bed_doubted |= request.is_not_clear
        if request.withdraw:
            prints.abandon_start(only=request.print)
        if request.is_clear:
            prints.presence.dismiss()
            prints.drop_offer()
            prints.bed_cleared.tell(None)
            self._status.refresh_soon()
        return BedState(
            self.mark(),
            prints.last_id,
            prints.phase is not Phase.IDLE,
            stats.get("filament_used") if prints.busy else None,
            prints.has_started(request.print),
            f"{self._boot}-{self._state_changes}",
            prints.all_recorded,
        )

    def _follow(self, refresh: Refresh) -> None:
        self._state_changes += bool(refresh.state)

    async def eject(self, request: Eject) -> Empty:
        """An unknown command fails it. A printer would skip that, and leave the part in place."""
        require(capabilities(self._driver)(), "eject")
        prints = self._prints
        is_complete = (self._driver.status("print_stats") or {}).get("state") == "complete"
        if prints.phase is not Phase.IDLE or self.mark() != request.mark or not is_complete:
            raise Conflict("the bed no longer holds that completed print")
        if (hold := prints.presence.hold()) and hold[0] != "script":
            raise Conflict(f"the printer is in use: {hold[1]}")
        self._check_commands(request.script)
        unknown: list[str] = []

        def listen(line: str) -> None:
            if found := UNKNOWN_COMMAND.match(line):
                unknown.append(found[1])

        stop_listening, strictness = prints.console.listeners.add(listen), strict_gcode.set(True)
        try:
            with prints.ejecting():
                await self._run(RunScript(f"{request.script}\nM400"))
        finally:
            strict_gcode.reset(strictness)
            stop_listening()
        if unknown:
            raise CommandFailed(unknown[0][:200])
        return Empty()

    def _check_commands(self, script: str) -> None:
        """Refuses what is known to be wrong before anything moves."""
        known = (self._driver.status("gcode") or {}).get("commands", {})
        firmware_decides = "marlin" in self._driver.objects() or isinstance(self._driver, Operating)
        names = [name for line in script.splitlines() if (name := split_line(line, known).name)]
        if not names:
            raise Conflict("the eject macro has no command")
        for name in names:
            may_be_known = is_classic(name) and (firmware_decides or not known or name in _OPTIONAL)
            if name not in known and not may_be_known:
                raise Conflict(f"this printer has no command {name[:80]}")
