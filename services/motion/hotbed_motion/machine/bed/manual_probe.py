"""Finds the bed by hand: the owner steps the nozzle down onto a sheet of paper."""

import math
from collections.abc import Awaitable, Callable

from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Point
from hotbed_kernel.values import Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.motors.rail import KnowsItsPosition, Rail
from hotbed_motion.machine.movement.gcode_move import GcodeMove
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.printing.config_file import ConfigFile

OnAccept = Callable[[Point], Awaitable[None]]
DEFAULT_SPEED = 5.0
LARGEST_BISECTION_MM = 0.2
BACKLASH_LIFT_MM = 0.5  # every height is reached from above


class ManualProbe(Device):
    SECTION = "manual_probe"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.part(Toolhead)
        self._config = machine.part(ConfigFile)
        self._moves = machine.part(GcodeMove)
        self._search: _Search | None = None
        self._rails = self._toolhead.kinematics._z_rails
        self._has_endstop = (
            bool(self._rails) and self._rails[0].options.position_endstop is not None
        )
        if not self._has_endstop:
            self._absent_commands = ("Z_ENDSTOP_CALIBRATE", "Z_OFFSET_APPLY_ENDSTOP")

    def status(self) -> Status:
        search = self._search if self.machine.gcode.dialogue is self._search else None
        lower, upper = search.neighbours() if search else (None, None)
        return {
            "is_active": search is not None,
            "z_position": search.z if search else None,
            "z_position_lower": lower,
            "z_position_upper": upper,
        }

    def check_is_free(self) -> None:
        if self.machine.gcode.dialogue:
            raise CommandError("A manual adjustment is under way: end it with ACCEPT or ABORT")

    def begin(
        self, line: Command, on_accept: OnAccept, *, _on_abort: Callable[[], None] = lambda: None
    ) -> None:
        """`on_accept` gets the nozzle's position. It is not called after an ABORT."""
        self.check_is_free()
        speed = line.get("SPEED", Positive) or DEFAULT_SPEED
        self._search = _Search(self._toolhead, speed, on_accept, _on_abort)
        self.machine.gcode.begin_dialogue(self._search)
        self.machine.gcode.respond("Starting manual Z probe: move with TESTZ, end with ACCEPT")
        self._search.report()

    @command("MANUAL_PROBE", "Find the bed's height here, with a sheet of paper")
    def probe(self, line: Command) -> None:
        async def report(nozzle: Point) -> None:
            self.machine.gcode.respond(f"Z position is {nozzle[2]:.3f}")

        self.begin(line, report)

    @command("Z_ENDSTOP_CALIBRATE", "Find Z's position_endstop, with a sheet of paper")
    def calibrate_endstop(self, line: Command) -> None:
        rails = self._z_rails()

        async def accept(nozzle: Point) -> None:
            self._lower_endstops(rails, nozzle[2])

        self.begin(line, accept)

    @command("Z_OFFSET_APPLY_ENDSTOP", "Move the G-code's Z offset into position_endstop")
    def apply_offset(self) -> None:
        if offset := self._moves.z_offset_to_apply():
            self._lower_endstops(self._z_rails(), offset)

    def _z_rails(self) -> list[Rail]:
        if not self._has_endstop or isinstance(
            self._rails[0].switches[0].endstop, KnowsItsPosition
        ):
            raise CommandError("Z has no endstop of its own: calibrate the probe instead")
        return self._rails

    def _lower_endstops(self, rails: list[Rail], mm: float) -> None:
        self._config.propose(
            {r.section.name: {"position_endstop": f"{r.position_endstop - mm:.3f}"} for r in rails}
        )


class _Search:
    def __init__(
        self, toolhead: Toolhead, speed: float, on_accept: OnAccept, on_abort: Callable[[], None]
    ) -> None:
        self._toolhead = toolhead
        self._gcode = toolhead.machine.gcode
        self._speed = speed
        self._on_accept, self._on_abort = on_accept, on_abort
        self._start = toolhead.planner.position
        self._tried: set[float] = set()
        self._note_height()

    def _note_height(self) -> None:
        self.z = round(self._toolhead.planner.position[2], 6)
        self._tried.add(self.z)

    def neighbours(self) -> tuple[float | None, float | None]:
        lower = max((z for z in self._tried if z < self.z), default=None)
        return lower, min((z for z in self._tried if z > self.z), default=None)

    def report(self) -> None:
        lower, upper = ("??????" if z is None else f"{z:.3f}" for z in self.neighbours())
        self._gcode.respond(f"Z position: {lower} --> {self.z:.3f} <-- {upper}")

    @command("TESTZ", "Move by Z mm; + and - go halfway to the nearest try, ++ and -- all the way")
    async def test(self, line: Command, z: str) -> None:
        self._note_height()  # a G1 may have changed it
        if z in ("+", "++", "-", "--"):
            sign = 1 if z[0] == "+" else -1
            tried = self.neighbours()[sign > 0]
            gap = math.inf if tried is None else abs(tried - self.z) * len(z) / 2
            target = self.z + sign * min(gap, LARGEST_BISECTION_MM)
        else:
            target = self.z + line.get("Z", float)
        try:
            if self.z < target + BACKLASH_LIFT_MM:
                await self._toolhead.move(self._speed, z=target + BACKLASH_LIFT_MM)
            await self._toolhead.move(self._speed, z=target)
        except CommandError:
            self.abort()
            raise
        self._note_height()
        self.report()

    @command("NEXT", "The same as ACCEPT")
    @command("ACCEPT", "Accept this height")
    async def accept(self) -> None:
        x, y, z, _ = self._toolhead.planner.position
        self._gcode.end_dialogue()
        if (x, y) != self._start[:2] or z >= self._start[2]:
            self._gcode.respond("Manual probe failed: lower the nozzle with TESTZ before ACCEPT")
            self._on_abort()
        else:
            await self._on_accept((x, y, z))

    @command("ABORT", "Give up the manual probe")
    def abort(self) -> None:
        self._gcode.end_dialogue()
        self._on_abort()
