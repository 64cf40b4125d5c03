"""A client's jog or extrusion. It must not run during a print, or leave `G91` in force."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from hotbed_motion._abilities import Operating
from hotbed_motion.driver import CommandError, Driver, StateError
from hotbed_motion.node.printing._life import PrintLife
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict
from hotbed_proto.manual_moves import ManualMove
from hotbed_proto.printer import RunScript

SAVE = "SAVE_GCODE_STATE NAME=_by_hand"
RESTORE = "RESTORE_GCODE_STATE NAME=_by_hand"


class ManualMoves:
    def __init__(
        self, driver: Driver, prints: PrintLife, run: Callable[[RunScript], Awaitable[Empty]]
    ) -> None:
        self._driver = driver
        self._prints = prints
        self._run = run
        self._turn = asyncio.Lock()  # all moves save their state under one name

    async def move(self, request: ManualMove) -> Empty:
        async with self._turn:
            self._prints.require_print(request.print_id)
            state = (self._driver.status("print_stats") or {}).get("state")
            if state == "printing" or self._prints.is_starting:
                raise Conflict("the printer is printing: pause it first")
            if not request.keep_state:
                return await self._run(RunScript(request.script))
            try:
                return await self._run(RunScript(f"{SAVE}\n{request.script}\n{RESTORE}"))
            except StateError:
                raise
            except CommandError:
                if not isinstance(self._driver, Operating):
                    with suppress(CommandError):
                        await self._driver.run_script(RESTORE)
                raise
