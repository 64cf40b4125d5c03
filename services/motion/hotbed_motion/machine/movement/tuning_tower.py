"""TUNING_TOWER: changes a setting with the height of a test print."""

import math
import re
from dataclasses import dataclass

from hotbed_kernel.config.sections import Section
from hotbed_kernel.gcode import is_classic
from hotbed_kernel.planning.settings import Position
from hotbed_kernel.values import NonNegative
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode import commands
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.movement.gcode_move import GcodeMove
from hotbed_motion.machine.printing.print_stats import PrintStats

NEXT_PRINT_DROP_MM = 2.0


@dataclass
class _Tower:
    prefix: str  # the command, up to its value
    start: float
    skip: float
    factor: float
    band: float
    step_delta: float
    step_height: float
    height: float = -math.inf
    value: float | None = None

    def value_at(self, height: float) -> float:
        height = max(height - self.skip, 0.0)
        if self.step_height:
            return self.start + self.step_delta * math.floor(height / self.step_height)
        if self.band:
            height = (math.floor(height / self.band) + 0.5) * self.band
        return self.start + self.factor * height


class TuningTower(Device):
    SECTION = "tuning_tower"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._moves = machine.part(GcodeMove)
        self._tower: _Tower | None = None
        machine.part(PrintStats).ended.listen(self._end)

    @commands.command("TUNING_TOWER", "Change a command's parameter with the height of the print")
    def begin(
        self,
        line: commands.Command,
        command: str,
        parameter: str,
        start: float = 0.0,
        skip: NonNegative = 0.0,
        factor: float = 0.0,
        band: NonNegative = 0.0,
        step_delta: float = 0.0,
        step_height: NonNegative = 0.0,
    ) -> None:
        self._end()
        if (factor and step_delta) or bool(step_delta) != bool(step_height):
            raise line.error("it needs either FACTOR, or STEP_DELTA and STEP_HEIGHT")
        if not command or not re.fullmatch(r"\w+", parameter):
            raise line.error("it needs a COMMAND, and the name of its PARAMETER")
        prefix = f"{command} {parameter}" + ("" if is_classic(command.split()[0]) else "=")
        self._tower = _Tower(prefix, start, skip, factor, band, step_delta, step_height)
        self._moves.watch(self._on_move)
        self.machine.gcode.respond(f"Starting tuning test of {prefix}")

    def _end(self) -> None:
        if self._tower:
            self._tower = None
            self._moves.watch(None)
            self.machine.gcode.respond("Ending tuning test")

    async def _on_move(self, before: Position, after: Position) -> None:
        tower, height = self._tower, self._moves.gcode_position[2]
        if tower is None or after[3] <= before[3] or after[:3] == before[:3]:
            return
        if height < tower.height - NEXT_PRINT_DROP_MM:
            self._end()
            return
        tower.height = height
        if (value := tower.value_at(height)) != tower.value:
            tower.value = value
            await self.machine.gcode.run_line(f"{tower.prefix}{value:.9f}")
