"""Reads the endstops on request."""

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine.motors.rail import Switch
from hotbed_motion.machine.movement.toolhead import Toolhead


class Endstops(Device):
    SECTION = "query_endstops"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.part(Toolhead)
        self.extra: list[Switch] = []  # of motors outside the kinematics
        self._last: dict[str, int] = {}
        machine.endpoints["query_endstops/status"] = self._endpoint

    def status(self) -> Status:
        return {"last_query": self._last | self._by_axis}

    @property
    def _by_axis(self) -> dict[str, int]:
        """Name them as Klipper up to v0.13 does, which its API's manual and many macros follow."""
        return {name.removeprefix("stepper_"): hit for name, hit in self._last.items()}

    async def _read(self) -> dict[str, str]:
        await self._toolhead.queue.wait_for_moves()
        switches = [s for rail in self._toolhead.kinematics.rails for s in rail.switches]
        self._last = {
            switch.name: int(await switch.endstop.query()) for switch in (*switches, *self.extra)
        }
        return {name: "TRIGGERED" if hit else "open" for name, hit in self._by_axis.items()}

    async def _endpoint(self, params: Status) -> Status:
        async with self.machine.gcode.turn():
            return await self._read()

    @command("M119")
    @command("QUERY_ENDSTOPS", "Report the state of each endstop")
    async def report(self) -> None:
        states = await self._read()
        self.machine.gcode.respond_raw(" ".join(f"{name}:{text}" for name, text in states.items()))
