"""[pause_resume]: pause, resume and cancel. Always present."""

from typing import NamedTuple

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, StateError, Status
from hotbed_motion.machine.printing.print_stats import Print, PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard

SAVED_STATE = "PAUSE_STATE"  # owners' macros restore it by this name


class PauseOptions(Options, kw_only=True, frozen=True):
    recover_velocity: Positive = 50.0


class _Pause(NamedTuple):
    homed_axes: str
    could_extrude: bool
    was_heating: bool


class PauseResume(Device):
    SECTION = "pause_resume"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = read_options(section, PauseOptions)
        self._toolhead = machine.head()
        self._moves = machine.coordinates()
        self._card = machine.part(VirtualSdcard)
        self._heaters = machine.heaters()
        self._stats = machine.part(PrintStats)
        self._pause: _Pause | None = None  # macros also pause with no print, to change filament
        self._last_told = ""
        self._stats.started.listen(self._forget)
        self._stats.ended.listen(self._forget)

    @property
    def is_paused(self) -> bool:
        return self._pause is not None

    @property
    def _is_heating(self) -> bool:
        heaters = self._heaters.by_name.items()
        return any(heater.target for name, heater in heaters if name.startswith("extruder"))

    def status(self) -> Status:
        return {"is_paused": self.is_paused}

    def _forget(self) -> None:
        self._pause, self._last_told = None, ""

    def _tell_sender(self, action: str) -> None:
        """With no print of ours, a program such as OctoPrint may be sending one, line by line."""
        is_repeat, self._last_told = action == self._last_told == "paused", action
        if not self._stats.active and not is_repeat:
            self.machine.gcode.respond(f"action:{action}")

    @command("M25")
    def _pause_file(self) -> None:
        if self._stats.state is Print.PRINTING:
            self.pause()

    @command("PAUSE", "Pause the print")
    async def _pause_command(self) -> None:
        was_paused = self.is_paused
        self.pause()
        # Macro packs wrap the saving and restoring of states, and expect to see this one too.
        if not was_paused and "SAVE_GCODE_STATE" in self.machine.gcode.replaced:
            await self.machine.gcode.run(f"SAVE_GCODE_STATE NAME={SAVED_STATE}")

    def pause(self) -> None:
        if self._pause:
            self.machine.gcode.respond("The print is already paused")
            return
        self._tell_sender("paused")
        self._moves.save_state(SAVED_STATE)
        self._pause = _Pause(
            self._toolhead.homed_axes, self._toolhead.can_extrude, self._is_heating
        )
        if self._stats.state is Print.PRINTING:
            self._card.pause()

    @command("RESUME", "Go on from where the print was paused")
    async def _resume_command(self, line: Command) -> None:
        await self.resume(line.get("VELOCITY", Positive) if self.is_paused else None)

    async def resume(self, velocity: Positive | None = None) -> None:
        if not self._pause:
            self.machine.gcode.respond("The print is not paused, so there is nothing to resume")
            return
        if lost := sorted(set(self._pause.homed_axes) - set(self._toolhead.homed_axes)):
            raise StateError(f"Cannot resume: home {', '.join(lost).upper()} first")
        # A nozzle that is off but still hot would fail the print a minute later.
        is_cooling = self._pause.was_heating and not self._is_heating
        if is_cooling or (self._pause.could_extrude and not self._toolhead.can_extrude):
            raise StateError("Cannot resume: heat the extruder first")
        speed = velocity or self._options.recover_velocity
        await self._return_to_part(speed)
        if "RESTORE_GCODE_STATE" in self.machine.gcode.replaced:
            words = f"NAME={SAVED_STATE} MOVE=1 MOVE_SPEED={speed:.4f}"
            await self.machine.gcode.run(f"RESTORE_GCODE_STATE {words}")
        else:
            await self._moves.restore_state(SAVED_STATE)
        self._pause = None
        self._tell_sender("resumed")
        if self._stats.state is Print.PAUSED:
            self._card.resume()

    async def _return_to_part(self, speed: float) -> None:
        """Travel at the greater of the two heights: a diagonal could hit the part."""
        x, y, z, _ = self._moves.saved_position(SAVED_STATE)
        now_x, now_y, now_z, _ = self._moves.position
        corner = (x, y, now_z) if now_z >= z else (now_x, now_y, z)
        for point in (corner, (x, y, z)):
            await self._moves.move_to(point, speed)

    @command("M24")
    async def start_or_resume(self) -> None:
        if self._stats.state is Print.PAUSED:
            await self.resume()
        elif not self._stats.active:
            self._card.start_selected()
        else:
            raise StateError("M24 has nothing to start: a file is already printing")

    @command("CLEAR_PAUSE", "Forget a pause that belongs to no print")
    def clear(self) -> None:
        if self._stats.state is not Print.PAUSED:  # or that print could never be resumed
            self._forget()

    @command("CANCEL_PRINT", "Cancel the print")
    def cancel(self) -> None:
        self._tell_sender("cancel")
        self._card.end("cancelled")
        self._forget()
        if "CANCEL_PRINT" not in self.machine.gcode.replaced:  # a macro may keep the bed warm
            self._heaters.turn_off()

    async def cancel_now(self, script: str = "CANCEL_PRINT") -> None:
        """A client's cancel. It interrupts waits, and ends the print whatever the macro does."""
        source = self._card.source
        async with self.machine.gcode.turn(interrupting=True):
            try:
                await self.machine.gcode.run(script)
            except CommandError:
                self._heaters.turn_off()
                raise
            finally:
                if source is self._card.source:
                    self._card.end("cancelled")
