"""The commands that choose among extruders, or act on the active one."""

from typing import TYPE_CHECKING, Annotated

from msgspec import Meta

from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Filament
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, Declaration, call_handler, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.extrusion.filament_motor import FilamentMotor
from hotbed_motion.machine.heat.heaters import Heaters
from hotbed_motion.machine.movement.toolhead import Toolhead

if TYPE_CHECKING:
    from hotbed_motion.machine.extrusion.extruder import Extruder

Index = Annotated[int, Meta(ge=0)]


class Tools(Device):
    SECTION = "tools"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.extruders: dict[str, Extruder] = {}
        self.motors: dict[str, FilamentMotor] = {}
        self._heaters = machine.part(Heaters)
        if any(name.startswith("extruder") for name in machine.config.sections):
            help = "Set an extruder's pressure advance"
            advance = Declaration("SET_PRESSURE_ADVANCE", help, "EXTRUDER")
            machine.gcode.add(advance, self._set_advance)
        else:
            self._absent_commands = ("M104", "M109", "ACTIVATE_EXTRUDER", "SYNC_EXTRUDER_MOTION")

    def wire(self) -> None:
        self._toolhead = self.machine.part(Toolhead)

    async def start(self) -> None:
        if "extruder" in self.extruders:
            self.activate("extruder")

    def extruder(self, name: str) -> "Extruder":
        if name not in self.extruders:
            raise CommandError(f'There is no extruder "{name}"{suggestion(name, self.extruders)}')
        return self.extruders[name]

    def _active(self) -> "Extruder":
        return self.extruder(self._toolhead.tool.name if self._toolhead.tool else "extruder")

    def _set_advance(self, line: Command) -> None:
        tool = self._active()
        motor = tool.motor
        if motor is None or motor.motor.drive != Filament(tool.number):
            raise line.error(
                "the active extruder moves no motor of its own: name one with EXTRUDER="
            )
        call_handler(motor.set_pressure_advance, line)

    @command("ACTIVATE_EXTRUDER", "Choose the extruder that E moves")
    def activate(self, extruder: str) -> None:
        tool = self.extruder(extruder)
        if tool is not self._toolhead.tool:
            self._toolhead.change_tool(tool, tool.number)

    @command("SYNC_EXTRUDER_MOTION", "Make a motor follow an extruder, or none")
    def _synchronize(self, extruder: str, motion_queue: str) -> None:
        self.synchronize(extruder, motion_queue)

    def synchronize(self, extruder: str, motion_queue: str = "") -> None:
        if extruder not in self.motors:
            hint = suggestion(extruder, self.motors)
            raise CommandError(f'There is no extruder motor "{extruder}"{hint}')
        number = self.extruder(motion_queue).number if motion_queue else None
        self.motors[extruder].follow(motion_queue or None, number)

    @command("M104")
    async def set_target(self, s: float = 0.0, t: Index | None = None) -> None:
        await self._heat(s, t, wait=False)

    @command("M109")
    async def heat_and_wait(
        self, s: float | None = None, r: float = 0.0, t: Index | None = None
    ) -> None:
        await self._heat(r if s is None else s, t, wait=True)

    async def _heat(self, target: float, index: int | None, wait: bool) -> None:
        name = f"extruder{index or ''}"
        if index is None or name in self.extruders or target > 0:  # an absent tool is off already
            tool = self._active() if index is None else self.extruder(name)
            await self._heaters.heat(tool.heater, target, wait)
