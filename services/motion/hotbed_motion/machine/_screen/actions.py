"""Carries out what is chosen in the menu, and keeps it from spoiling a print."""

import math
from collections.abc import Awaitable, Callable

from hotbed_kernel.gcode import split_line
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, StateError, _HostThatPrints
from hotbed_motion.machine._screen.formulas import Scope
from hotbed_motion.machine._screen.items import Item
from hotbed_motion.machine.printing.idle_timeout import IdleTimeout
from hotbed_motion.machine.printing.pause_resume import PauseResume
from hotbed_motion.machine.printing.print_stats import Print, PrintStats

MAX_WAITING = 20  # a loose wire must not fill the queue
SETTLE_S = 2.0  # after the last move, until `idle_timeout` has noticed
MOVES = ("G0", "G1", "G2", "G3", "G28")


class Actions:
    def __init__(self, machine: Machine, tell: Callable[[str], None]) -> None:
        """`tell` shows a message on the screen."""
        self._machine, self._tell = machine, tell
        self._stats = machine.part(PrintStats)
        self._pauses = machine.part(PauseResume)
        self._idle = machine.part(IdleTimeout)
        self._unfinished = 0
        self._settings: dict[Item, str] = {}  # the latest script of each input that is waiting
        self._moving = 0  # scripts of ours that may be the cause of the printer's moves
        self._moved_at = -math.inf

    @property
    def is_printing(self) -> bool:
        """Any move that the menu did not ask for may be a print that another program is sending."""
        if self._stats.state is Print.PRINTING:
            return True
        is_own = self._moving or self._machine.clock.now() < self._moved_at + SETTLE_S
        return self._idle.state == "Printing" and not (is_own or self._pauses.is_paused)

    def situation(self) -> object:
        """When this changes, the menu may have to offer other items."""
        dialogue = self._machine.gcode.dialogue
        return self._stats.state, self._pauses.is_paused, self.is_printing, dialogue

    def run(self, item: Item, script: str) -> None:
        names = [name for line in script.splitlines() if (name := split_line(line).name)]
        if "M112" in names:  # it must not wait behind M190
            self._machine.shut_down(f"Shutdown due to M112 from [menu {item.path}]")
        elif names[:1] == ["CANCEL_PRINT"]:
            self._machine.spawn(self._reported(lambda: self._pauses.cancel_now(script)))
        elif item in self._settings:
            self._settings[item] = script
        elif self._unfinished >= MAX_WAITING:
            self._tell("The printer is busy")
        elif names:
            if item.is_ours and item.number and item.number.is_realtime:
                self._settings[item] = script
            was_printing = self._stats.state is Print.PRINTING
            self._machine.spawn(self._reported(lambda: self._run(item, script, was_printing)))

    def print_file(self, name: str) -> None:
        async def start() -> None:
            host = self._machine.host
            assert isinstance(host, _HostThatPrints)
            await host._start_print(name)

        self._tell("Checking the file...")
        self._machine.spawn(self._reported(start))

    async def _reported(self, work: Callable[[], Awaitable[None]]) -> None:
        self._unfinished += 1
        try:
            await work()
        except CommandError as error:
            self._machine.gcode.respond_error(str(error))
            self._tell(str(error))
        finally:
            self._unfinished -= 1

    async def _run(self, item: Item, script: str, was_printing: bool) -> None:
        is_own = False
        try:
            async with self._machine.gcode.turn():
                script = self._settings.pop(item, script)
                self._check_still_fits(item, was_printing)
                is_own = not (self.is_printing or self._pauses.is_paused)
                self._moving += is_own
                await self._run_lines(script, item.keeps_state)
        finally:
            if is_own:
                await self._follow_own_moves()

    async def _follow_own_moves(self) -> None:
        try:
            if self._idle.state == "Printing" and self._machine.gcode.refusal is None:
                if self._stats.state is not Print.PRINTING:
                    await self._machine.head().queue.wait_for_moves()
                self._moved_at = self._machine.clock.now()
        finally:
            self._moving -= 1

    def _check_still_fits(self, item: Item, was_printing: bool) -> None:
        """The script may have waited long for its turn."""
        if item.is_ours:
            fits = item.enable(Scope(self._machine, {"_is_printing": self.is_printing}))
        else:
            fits = was_printing or self._stats.state is not Print.PRINTING
        if not fits:
            raise StateError("Not done: the printer's state has changed since the click")

    async def _run_lines(self, script: str, keeps_state: bool) -> None:
        gcode = self._machine.gcode
        if keeps_state:
            await gcode.run("SAVE_GCODE_STATE NAME=_menu")
        try:
            for line in script.splitlines():
                if self._stats.state is Print.PRINTING and split_line(line).name in MOVES:
                    raise StateError("The menu moves nothing in a print: pause it first")
                await gcode.run_line(line)
        finally:
            if keeps_state and gcode.refusal is None:
                await gcode.run("RESTORE_GCODE_STATE NAME=_menu")
