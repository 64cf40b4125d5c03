"""[firmware_retraction]: G10 and G11."""

from typing import Annotated

from msgspec import Meta, structs

from hotbed_motion.api import (
    Command,
    Device,
    GcodeMove,
    Machine,
    NonNegative,
    Options,
    PrintStats,
    Section,
    Status,
    command,
    read_options,
)

_Speed = Annotated[float, Meta(ge=1)]


class RetractionOptions(Options, kw_only=True, frozen=True):
    retract_length: NonNegative = 0.0
    retract_speed: _Speed = 20.0
    unretract_extra_length: NonNegative = 0.0
    unretract_speed: _Speed = 10.0


class FirmwareRetraction(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._settings = read_options(section, RetractionOptions)
        self._moves = machine.part(GcodeMove)
        self._retracted_mm: float | None = None
        machine.part(PrintStats).started.listen(self._forget)

    def _forget(self) -> None:
        self._retracted_mm = None

    def _remember(self) -> float | None:
        return self._retracted_mm

    def _recall(self, retracted_mm: float | None) -> None:
        self._retracted_mm = retracted_mm

    def status(self) -> Status:
        return structs.asdict(self._settings)

    @command("G10")
    async def retract(self, line: Command) -> None:
        if line.parameters.keys() & {"P", "L"}:
            self.machine.gcode.respond("G10 with P or L (tool settings) is passed over")
        elif self._retracted_mm is None:
            settings = self._settings
            await self._feed(-settings.retract_length, settings.retract_speed)
            self._retracted_mm = settings.retract_length

    @command("G11")
    async def unretract(self) -> None:
        if self._retracted_mm is not None:
            length = self._retracted_mm + self._settings.unretract_extra_length
            await self._feed(length, self._settings.unretract_speed)
            self._retracted_mm = None

    async def _feed(self, length: float, speed: float) -> None:
        """Feed as G-code if a macro wraps one of these commands, as Klipper lets it see them."""
        state, gcode = "GCODE_STATE NAME=_retract_state", self.machine.gcode
        lines = [f"SAVE_{state}", "G91", f"G1 E{length:.5f} F{int(speed * 60)}", f"RESTORE_{state}"]
        if gcode.replaced.isdisjoint(line.split()[0] for line in lines):
            await self._moves.feed_unseen(length, speed)
        else:
            await gcode.run("\n".join(lines))

    @command("SET_RETRACTION", "Set the lengths and speeds of G10 and G11")
    def set_retraction(self, line: Command) -> None:
        self._settings = line.override(self._settings)
        self._forget()

    @command("GET_RETRACTION", "Report the lengths and speeds of G10 and G11")
    def report(self) -> None:
        fields = (f"{name.upper()}={value:.5f}" for name, value in self.status().items())
        self.machine.gcode.respond(" ".join(fields))


load = FirmwareRetraction
OPTIONS = (RetractionOptions,)
