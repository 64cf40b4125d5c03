"""A Marlin printer's life: connect, run, lose the board, find it again."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hotbed_motion._checkpoint import Checkpoints
from hotbed_motion.clock import RealClock
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import KEEPS_TRYING, CommandError, Host, PrintFile, State, StateError
from hotbed_motion.drivers.machine_driver import MachineDriver
from hotbed_motion.drivers.marlin._mark import PrintMark
from hotbed_motion.drivers.marlin._motors import STOCK_TIMEOUT_S, Motors
from hotbed_motion.drivers.marlin._recovery import MarlinReturn, MarlinTracker
from hotbed_motion.drivers.marlin.card import Card
from hotbed_motion.drivers.marlin.firmware import BAUDS, Firmware
from hotbed_motion.drivers.marlin.heaters import Heaters
from hotbed_motion.drivers.marlin.job import Job, Pauses
from hotbed_motion.drivers.marlin.loading import DEFAULT_CONFIG, load_machine
from hotbed_motion.drivers.marlin.moves import Moves
from hotbed_motion.drivers.marlin.port import PortError
from hotbed_motion.machine.printing.print_stats import PrintStats

WIND_DOWN_S = 3.0
RESET_S = 0.2  # of DTR low
MAY_STILL_RUN = "The board is not connected, so it may not have stopped: switch it off"
HALF_A_FILE = "A copy to the printer's card was broken off: delete that file, which is incomplete"
_CUT_OFF, _LINK_LOST = "A print was cut off", "The link was lost"
_COOLED = "{}, and the board was still heating {}. Its heaters are now off."
_MAY_BE_HOT = "Marlin keeps heating without its host, so the heaters may still be on."
_FOUND_HOT = "The board is heating {}. The idle timeout will turn that off."
_LEFT_WAITING = (
    "A print was cut off while the firmware waited for a person. It takes no command in that wait,"
    " so it has been halted to turn its heaters off."
)
_BUSY = "The firmware is busy with an earlier command, or waits for a person at its display"
AFTER_HALT = (
    "Once the cause is put right, use FIRMWARE_RESTART. A board with native USB needs its reset"
    " button, or its power switched off and on."
)


@dataclass
class Board:
    """What we remember about the board from one connection to the next."""

    port: str
    bauds: tuple[int, ...]
    needs_reset: bool = False
    needs_cooling: bool = False  # a print was lost, and the firmware goes on heating
    was_reset: bool = False  # DTR has been dropped once; a second drop would restart its boot
    mark: PrintMark | None = None
    is_noisy: bool = False  # the link has shown an error since the last RESTART


class MarlinSession:
    def __init__(
        self,
        config: Path,
        board: Board,
        host: Host,
        set_state: Callable[[State, str], None],
        restart: Callable[[bool], None],
    ) -> None:
        self.machine = machine = load_machine(config, host, RealClock())
        self.has_started = False
        self._board = board
        self._set_state = set_state
        self._is_closing, self._takes_commands = False, True
        self._board_left = asyncio.Event()
        self._firmware: Firmware | None = None
        machine.restart_wanted.listen(restart)
        machine.shutting_down.listen(self._on_shutdown)
        if not machine.config.problems.errors:
            self._firmware = machine.part(Firmware)
            if board.is_noisy:
                self._firmware.link._distrust()
            self._firmware.lost.listen(self._on_lost)
            self._firmware.halted.listen(machine.shut_down)
            self._firmware.found_busy.listen(self._on_busy)
            machine.part(PrintStats).changed.listen(self._mark_print)

    async def live(self) -> None:
        if self._firmware is None:
            problems = "\n".join(map(str, self.machine.config.problems.errors))
            message = f"{problems}\nCorrect the config, then use RESTART."
            self._fail(message)
            if self._was_cut_off:
                await self._cool_with_default_config()
                if self._was_cut_off:
                    return
                self._fail(message)
        else:
            self.machine.spawn(self._start(self._firmware))
        await self._board_left.wait()

    async def _cool_with_default_config(self) -> None:
        """A mistake in the config must not keep the heaters of a cut-off print on."""
        is_over, host = asyncio.Event(), self.machine.host
        spare = MarlinSession(
            DEFAULT_CONFIG, self._board, host, lambda *_: is_over.set(), lambda _: None
        )
        spare._takes_commands = False
        try:
            spare.machine.spawn(spare._start(spare.machine.part(Firmware)))
            await is_over.wait()
        finally:
            await spare.close(reset_boards=False)

    async def _start(self, firmware: Firmware) -> None:
        board, machine = self._board, self.machine
        try:
            await firmware.connect(board.port, board.bauds)
        except PortError as error:
            self._fail(f"{error}\n{KEEPS_TRYING}")
            self._board_left.set()
            return
        board.bauds = (firmware.baud, *(baud for baud in board.bauds if baud != firmware.baud))
        if board.needs_reset and not firmware.has_restarted:
            firmware.send("M999 S1")  # the board did not reset, so clear its stopped state
        elif firmware.has_restarted and not board.needs_reset:
            machine.gcode.respond("The board restarted as its port was opened")
        board.needs_reset = board.was_reset = False
        await firmware.identify()
        if not firmware.firmware_name:  # after M28 it writes each line to its card, and runs none
            if "Done saving" in "".join(await firmware.ask("M29")):
                machine.gcode.respond_error(HALF_A_FILE)
            await firmware.identify()
        await firmware.read_limits()
        await machine.part(Heaters).discover()
        await machine.start()
        if not machine.part(Card).is_printing:
            await self._mind_heaters(firmware)
        board.needs_cooling, self.has_started = False, True
        self._mark_print()
        self._set_state("ready", "Printer is ready")
        if self._takes_commands:
            machine.gcode.respond("Klipper state: Ready")

    @property
    def _was_cut_off(self) -> bool:
        return self._board.needs_cooling or bool(self._board.mark and self._board.mark.is_set)

    async def _mind_heaters(self, firmware: Firmware) -> None:
        """Turn off or time out heaters that are on, since the firmware never would."""
        machine = self.machine
        heaters = machine.part(Heaters)
        hot = ", ".join(f"{n} to {h.target:g} °C" for n, h in heaters.by_name.items() if h.target)
        if self._was_cut_off:
            heaters.turn_off()
            firmware._offer("M77")
            await firmware.finished(firmware.send(f"M84 S{STOCK_TIMEOUT_S}"))
            if hot:
                was_printing = self._board.mark and self._board.mark.is_set
                message = _COOLED.format(_CUT_OFF if was_printing else _LINK_LOST, hot)
                machine.gcode.respond_error(message)
                machine.part(PrintStats)._show(message)
        elif hot:
            machine.part(Card)._adopt_paused_print()
            machine.head().queue.woke.send()
            if not machine.part(Card).is_printing:
                machine.gcode.respond(_FOUND_HOT.format(hot))

    def _mark_print(self) -> None:
        """A shutdown leaves the mark set, so that the next connection turns the heaters off."""
        machine, mark = self.machine, self._board.mark
        if mark and self.has_started and machine.shutdown_reason is None and not self._is_closing:
            mark.set(machine.part(PrintStats).active and not machine.part(Card).is_printing)

    def _on_busy(self, line: str) -> None:
        if self._was_cut_off and "paused for" in line and self._firmware:
            self._firmware.emergency_stop()
            self._board.needs_reset, self._board.was_reset = True, False
            self._on_lost(_LEFT_WAITING)
        else:
            self._set_state("error", f"{_BUSY}\n{KEEPS_TRYING}")

    def _fail(self, message: str) -> None:
        if self._was_cut_off:
            message = f"{message}\n{_MAY_BE_HOT}"
        self.machine.gcode.refuse(message)
        self._set_state("error", message)

    @property
    def _is_host_at_work(self) -> bool:
        machine = self.machine
        if not self.has_started or machine.part(Card).is_printing:
            return False
        is_heating = any(heater.may_be_on for heater in machine.part(Heaters).by_name.values())
        is_uploading = machine.part(Firmware).link.is_recording
        return machine.part(PrintStats).active or is_heating or is_uploading

    def _on_lost(self, reason: str) -> None:
        self._board.needs_cooling |= self._is_host_at_work
        self._board.is_noisy = self.machine.part(Firmware).link.is_noisy
        self._board_left.set()
        self.machine.shut_down(reason)

    def emergency_stop(self, reason: str) -> None:
        if self._firmware:
            self._firmware.emergency_stop()  # even while closing, or after a fault
        if self._board_left.is_set() or not self.has_started:
            self.machine.gcode.respond_error(MAY_STILL_RUN)
        self.machine.shut_down(reason)

    def _on_shutdown(self, reason: str) -> None:
        if self._is_closing:
            return
        has_left = self._board_left.is_set()
        if self._firmware and not has_left:
            self._firmware.emergency_stop()
        self._set_state("shutdown", f"{reason}\n{KEEPS_TRYING if has_left else AFTER_HALT}")
        self.machine.gcode.respond("Klipper state: Shutdown")
        self.machine.gcode.respond_error(reason)

    async def close(self, reset_boards: bool) -> None:
        """Marlin has no watchdog for its host, so its heaters are turned off first."""
        reason, self._is_closing = "The host was stopped or restarted", True
        firmware, board = self._firmware, self._board
        if reset_boards:
            board.needs_reset, board.was_reset = True, False
        drops_dtr = bool(
            board.needs_reset and not board.was_reset and firmware and firmware.has_port
        )
        board.was_reset |= drops_dtr
        try:
            if firmware and self.machine.shutdown_reason is None and self._is_host_at_work:
                await self._cool_down(firmware, reason)
            elif firmware and self.machine.shutdown_reason is None:
                self.machine.part(Motors).hand_back()
        finally:
            self.machine.shut_down(reason)
            if firmware:
                await firmware.disconnect(drops_dtr)
        if drops_dtr:
            await asyncio.sleep(RESET_S)

    async def _cool_down(self, firmware: Firmware, reason: str) -> None:
        is_cool = False
        try:
            self.machine.gcode.refuse(reason)
            self.machine.part(Card).abandon_upload()
            self.machine.part(Job).end("klippy_shutdown", reason)
            self.machine.part(Heaters).turn_off()
            self.machine.part(Motors).hand_back()
            with suppress(TimeoutError, CommandError):
                async with asyncio.timeout(WIND_DOWN_S):
                    await firmware.finished()
                is_cool = True
                if self._board.mark:
                    self._board.mark.set(False)
        finally:
            if not is_cool:
                firmware.emergency_stop()


class MarlinDriver(MachineDriver[MarlinSession]):
    """With no `baud` it tries the usual rates. A config that is missing is written.

    What must outlast the process is kept in the folder `state`, by default that of the config.
    """

    _firmware_kind = "marlin"

    def __init__(
        self, port: str, baud: int | None, config: Path, host: Host, state: Path | None = None
    ) -> None:
        super().__init__(config, host, RealClock())
        self._mark = mark = PrintMark(state or config.parent)
        bauds = (baud,) if baud else BAUDS
        self._board = Board(port, bauds, mark=mark)
        if not config.exists():
            config.parent.mkdir(parents=True, exist_ok=True)
            config.write_bytes(DEFAULT_CONFIG.read_bytes())

    async def run(self) -> None:
        try:
            await super().run()
        finally:
            await self._mark.stored()

    def _want_restart(self, firmware: bool) -> None:
        self._board.is_noisy = False  # the cable may have been replaced
        super()._want_restart(firmware)

    def _new_session(self) -> MarlinSession:
        return MarlinSession(
            self._config, self._board, self._host, self._set_state, self._want_restart
        )

    def _new_return(self, machine: Machine, store: Checkpoints) -> MarlinReturn:
        return MarlinReturn(MarlinTracker(machine, store))

    def _travelled_mm(self) -> list[float] | None:
        return self._started.part(Moves)._travelled_mm[:] if self._started else None

    def metrics(self) -> Mapping[str, float]:
        if self._started is None:
            return {}
        link = self._started.part(Firmware).link
        return {
            **self._started.chore_metrics(),
            "lines_total": link.done,
            "resends_total": link.resends,
            "probes_total": link.probes,
        }

    async def run_script(self, script: str) -> None:
        machine = self._started if self.state == "ready" else None
        if machine and machine.part(Pauses).answer_ahead(script):
            return
        issued = machine.part(Firmware).link.issued if machine else 0
        await super().run_script(script)
        if machine and self.state == "ready" and machine.part(Firmware).link.issued > issued:
            # outside the G-code turn, so that a print continues
            await machine.part(Firmware).finished()

    async def pause(self) -> None:
        if not self._ready.part(Pauses).answer_ahead("PAUSE"):
            await super().pause()

    async def resume(self) -> None:
        if not self._ready.part(Pauses).answer_ahead("RESUME"):
            await super().resume()

    async def start_print(self, file: PrintFile) -> None:
        if self._ready.part(Firmware).link.is_recording:
            raise StateError("Cannot start a print: a file is being copied to the printer's card")
        await super().start_print(file)
