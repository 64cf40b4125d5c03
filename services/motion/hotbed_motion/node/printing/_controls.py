"""Carries out operations and clients' scripts in the way that the driver offers."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

from hotbed_motion._abilities import Operating, capabilities
from hotbed_motion.driver import CommandError, Driver, StateError, Status
from hotbed_motion.node.printing._life import PrintLife
from hotbed_motion.node.printing.manual_moves import ManualMoves
from hotbed_motion.node.printing.selection import Selection
from hotbed_motion.node.status import StatusTracker
from hotbed_proto import _operations as ops
from hotbed_proto._capabilities import ALL, Capabilities, Capability, require
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Invalid, NotFound
from hotbed_proto.manual_moves import ManualMove
from hotbed_proto.printer import RunScript, StartPrint, after_stop
from hotbed_proto.selection import PrintSelected, SelectFile
from hotbed_proto.status_objects import Heaters

if TYPE_CHECKING:
    from hotbed_motion.node.printing._translation import Action, Step

MAX_PERCENT = 1000


class Controls:
    def __init__(
        self,
        driver: Driver,
        prints: PrintLife,
        status: StatusTracker,
        selection: Selection,
        run: Callable[[RunScript], Awaitable[Empty]],
    ) -> None:
        self._driver = driver
        self._operating = driver if isinstance(driver, Operating) else None
        self._can = capabilities(driver)
        self._prints = prints
        self._status = status
        self._selection = selection
        self._run = run
        self._moves = ManualMoves(driver, prints, run)
        self._shown: tuple[object, Status] = (None, {})
        status.add(Capabilities.NAME, self._describe)

    def require(self, capability: Capability) -> None:
        require(self._can(), capability)

    async def operate(self, request: ops.Operate) -> Empty:
        operation = request.operation
        self.require(operation.NEEDS)
        self._prints.require_print(request.print_id)
        if self._operating:
            self._check(operation)
            # Someone is at the printer, so the queue holds back as it does after that G-code.
            with self._prints.presence.script(ops.for_klipper(operation, {}).script):
                await self._operating.operate(operation)
            self._status.refresh_soon()
            return Empty()
        asked = ("gcode", "stepper_enable") if operation.NEEDS in ("select_tool", "motors") else ()
        gcode = ops.for_klipper(operation, self._status.query(dict.fromkeys(asked)))
        gcode.print_id = request.print_id  # a move may wait for another
        return await (self.move(gcode) if isinstance(gcode, ManualMove) else self._run(gcode))

    async def move(self, request: ManualMove) -> Empty:
        return await self._moves.move(request)

    async def run_script(self, script: str) -> None:
        if not self._operating:
            self.require("gcode")
            return await self._selection.run_script(script)
        from hotbed_motion.node.printing._translation import Action, translate

        if after_stop(script) is not None:  # a door has already taken any that a client sent
            self.require("emergency_stop")
        status = self._status.query(dict.fromkeys(self._driver.objects()))
        if self._driver.state != "ready" and "RESTART" not in script.upper():
            raise StateError(self._driver.state_message)
        steps = translate(script, status, takes_gcode="gcode" in self._can())
        for step in steps:  # so that a script which can't be finished is not begun
            if not isinstance(step, Action):
                self.require("gcode" if isinstance(step, str) else step.NEEDS)
        for step in steps:
            await (self._act(step) if isinstance(step, Action) else self._take(step))
        return None

    async def restart(self, *, firmware: bool) -> None:
        self.require("restart")
        self._prints.abandon_start()
        await self._driver.restart(firmware=firmware)

    async def _take(self, step: "Step") -> None:
        if isinstance(step, str):
            await self._driver.run_script(step)
        elif isinstance(step, ops.Operation):
            await self.operate(ops.Operate(step))

    async def _act(self, action: "Action") -> None:
        prints, selection = self._prints, self._selection
        match action.verb:
            case "pause":
                await prints.pause()
            case "go" if not prints.busy and selection._awaits_m24:
                await selection.start(PrintSelected(user=selection._selected.user))
            case "resume" | "go":
                await prints.resume()
            case "cancel":
                await prints.cancel()
            case "print":
                await prints.start(StartPrint(action.filename))
            case "select":
                await selection.select(SelectFile(action.filename))
            case "restart" | "firmware_restart":
                await self.restart(firmware=action.verb != "restart")

    def _check(self, operation: ops.Operation) -> None:
        """Klipper checks these itself. Other firmware may pass over a bad value in silence."""
        if self._driver.state != "ready":
            raise StateError(self._driver.state_message)
        state = (self._driver.status("print_stats") or {}).get("state")
        if ops.is_move(operation) and (state == "printing" or self._prints.is_starting):
            raise Conflict("the printer is printing: pause it first")
        if isinstance(operation, ops.Heat):
            heaters = Heaters(self._status.query({"heaters": None})).available_heaters
            for name, celsius in operation.targets.items():
                if name not in heaters:
                    raise NotFound(f'This printer has no heater "{name[:80]}"')
                if not 0 <= celsius <= ops.MAX_CELSIUS:
                    raise CommandError(f"A temperature must be from 0 to {ops.MAX_CELSIUS} °C")
        if isinstance(operation, ops.SetSpeed | ops.SetFlow) and not (
            0 < operation.percent <= MAX_PERCENT
        ):
            raise Invalid(f"A factor must be above 0, and up to {MAX_PERCENT} %")

    def _describe(self) -> Status:
        if (can := self._can()) is not self._shown[0]:
            names = [name for name in ALL if name in can]
            self._shown = can, {"can": names, "klipper_gcode": not self._operating}
        return self._shown[1]
