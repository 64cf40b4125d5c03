"""One reading of printer.cfg and one connection to its boards, up to the next restart."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hotbed_motion.board.errors import BoardError, BoardUnreachableError, Fault
from hotbed_motion.board.group import Boards
from hotbed_motion.clock import Clock
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import KEEPS_TRYING, CommandError, Host, State
from hotbed_motion.drivers.klipper.loading import load_machine
from hotbed_motion.drivers.machine_driver import STARTING
from hotbed_motion.machine.heat.heaters import Heaters
from hotbed_motion.machine.motors.motor import Motors
from hotbed_motion.machine.movement.stepper_enable import StepperEnable
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.printing.print_stats import PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard
from hotbed_motion.machine.wiring.boards import Wiring

WIND_DOWN_S = 4.0
AFTER_SHUTDOWN = "Once the cause is put right, use FIRMWARE_RESTART."


class KlipperSession:
    def __init__(
        self,
        config: Path,
        host: Host,
        clock: Clock,
        set_state: Callable[[State, str], None],
        restart: Callable[[bool], None],
    ) -> None:
        self.machine = machine = load_machine(config, host, clock)
        self.boards: Boards | None = None
        self.has_started = False
        self._set_state = set_state
        self._is_closing = self._is_wound_down = False
        self._board_left = asyncio.Event()
        machine.restart_wanted.listen(restart)
        machine.shutting_down.listen(self._on_shutdown)
        if not machine.config.problems.errors:
            boards = list(machine.part(Wiring).boards.values())
            self.boards = Boards(boards, clock, self._on_fault)

    async def live(self) -> None:
        """Runs the session.

        It returns only if a board is missing and it is safe to retry automatically.
        """
        if self.boards is None:
            problems = "\n".join(map(str, self.machine.config.problems.errors))
            self._fail(f"{problems}\nCorrect the config, then use RESTART.")
        else:
            self.machine.spawn(self._start(self.boards))
        await self._board_left.wait()

    async def _start(self, boards: Boards) -> None:
        try:
            await boards.connect()
        except BoardUnreachableError as error:
            self._fail(f"{error}\n{KEEPS_TRYING}")
            self._board_left.set()
            return
        except BoardError as error:
            self._fail(f"{error}\n{AFTER_SHUTDOWN}")
            return
        self._set_state("startup", STARTING)
        await self.machine.start()
        self.has_started = True
        self._set_state("ready", "Printer is ready")
        self.machine.gcode.respond("Klipper state: Ready")

    def _fail(self, message: str) -> None:
        self.machine.gcode.refuse(message)
        self._set_state("error", message)

    def _on_fault(self, fault: Fault) -> None:
        if fault.lost and self.machine.shutdown_reason is None and not _is_at_work(self.machine):
            self._board_left.set()
        self.machine.shut_down(fault.reason)

    def emergency_stop(self, reason: str) -> None:
        if self.boards:
            self.boards.emergency_stop(reason)  # even after the machine has been wound down
        self.machine.shut_down(reason)

    def _on_shutdown(self, reason: str) -> None:
        if self.boards and not self._is_wound_down:
            self.boards.emergency_stop(reason)
        if self._is_closing:
            self.machine.gcode.respond("Klipper state: Disconnect")
            return
        hint = KEEPS_TRYING if self._board_left.is_set() else AFTER_SHUTDOWN
        self._set_state("shutdown", f"{reason}\n{hint}")
        self.machine.gcode.respond("Klipper state: Shutdown")
        self.machine.gcode.respond_error(reason)

    async def close(self, reset_boards: bool) -> None:
        """Leave heaters and motors off, by a shutdown if nothing gentler works."""
        reason = "The host was stopped or restarted"
        self._is_closing = True
        # The loss of one board has shut the others down.
        reset_boards |= self.has_started and self._board_left.is_set()
        try:
            if not self.has_started:
                self._is_wound_down = True  # nothing has been turned on
            elif self.machine.shutdown_reason is None and not reset_boards:
                self._is_wound_down = await _wind_down(self.machine, reason)
        finally:
            self.machine.shut_down(reason)
            if self.boards:
                with suppress(BoardError):  # the next connection reports what is wrong
                    await (self.boards.restart_firmware() if reset_boards else self.boards.close())


def _is_at_work(machine: Machine) -> bool:
    heaters = machine.part(Heaters).by_name.values()
    return machine.part(PrintStats).active or machine.gcode.busy or any(h.target for h in heaters)


async def _wind_down(machine: Machine, reason: str) -> bool:
    """Turn everything off without a shutdown, so that the boards can be used again as they are."""
    heaters, queue = machine.part(Heaters), machine.part(Toolhead).queue
    if machine.gcode.busy:
        return False
    machine.gcode.refuse(reason)
    machine.part(VirtualSdcard).end("klippy_shutdown", reason)
    heaters.turn_off()
    machine._winding_down.send()
    motors_on = any(motor.enabled for motor in machine.part(Motors).by_name.values())
    if not (motors_on or queue.is_busy or any(h.power for h in heaters.by_name.values())):
        return True
    deadline = machine.clock.now() + WIND_DOWN_S
    with suppress(CommandError):
        machine.part(StepperEnable).turn_all_off()
        while machine.clock.now() < deadline:
            is_off = not queue.is_busy and not any(h.power for h in heaters.by_name.values())
            await machine.clock.sleep(0.5)  # the last commands are timed a little ahead
            if is_off:
                return True
    return False
