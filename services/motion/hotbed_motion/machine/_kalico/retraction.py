"""[firmware_retraction] as Kalico has it, where G10 may also lift the nozzle."""

from typing import Annotated

from msgspec import Meta, structs

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Position
from hotbed_kernel.values import NonNegative
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.movement.gcode_move import GcodeMove
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.movement.stepper_enable import StepperEnable
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.printing.print_stats import PrintStats

HOP_SPEED_SHARE = 0.8  # of max_z_velocity
HEADROOM_MM = 0.1


class Settings(Options, kw_only=True, frozen=True):
    retract_length: NonNegative = 0.0
    retract_speed: Annotated[float, Meta(ge=1)] = 20.0
    unretract_extra_length: Annotated[float, Meta(ge=-1)] = 0.0
    unretract_speed: Annotated[float, Meta(ge=1)] = 10.0
    z_hop_height: NonNegative = 0.0


class ClearingOptions(Options, kw_only=True, frozen=True):
    clear_zhop_on_z_moves: bool = False


class HoppingRetraction(Device):
    """The hop is a transform, like a mesh. No saved state holds it, so none can undo it twice."""

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._settings = self._configured = read_options(section, Settings)
        self._ends_with_z_move = read_options(section, ClearingOptions).clear_zhop_on_z_moves
        self._moves = machine.part(GcodeMove)
        self._toolhead = machine.part(Toolhead)
        self._planner = self._toolhead.planner
        self._owed: tuple[float, float] | None = None  # the length and speed of the next G11
        self._hop = 0.0
        machine.part(PrintStats).started.listen(self._forget)
        machine.part(Homing).plan_begins.listen(self._stay_at_this_height)
        machine.part(Homing).seek_begins.listen(self._stay_at_this_height)
        machine.part(StepperEnable).all_off.listen(self._stay_at_this_height)

    def status(self) -> Status:
        settings = self._settings
        return structs.asdict(settings) | {
            "unretract_length": settings.retract_length + settings.unretract_extra_length,
            "retract_state": self._owed is not None,
            "zhop_state": self._hop > 0,
        }

    def _forget(self) -> None:
        self._owed = None
        self._stay_at_this_height()

    def _remember(self) -> tuple[float, float] | None:
        """After a power cut the nozzle returns without the hop, so G11 then only feeds."""
        return self._owed

    def _recall(self, owed: tuple[float, float] | None) -> None:
        self._owed = (owed[0], owed[1]) if owed else None

    def _set_hop(self, mm: float) -> None:
        self._hop = mm
        self._planner._set_hop(mm)
        if self._ends_with_z_move:
            self._moves._watch_too(self._after_move if mm else None)

    def _stay_at_this_height(self, _: object = None) -> None:
        if self._hop:
            self._set_hop(0.0)
            self._planner.gcode.sync_position()

    async def _after_move(self, before: Position, after: Position) -> None:
        if before[2] != after[2]:
            self._move_to_hop(0.0)

    def _move_to_hop(self, mm: float) -> None:
        if mm == (before := self._hop):
            return
        state, settings = self._planner.gcode, self._toolhead.section.settings
        speed = HOP_SPEED_SHARE * settings.get("max_z_velocity", settings["max_velocity"])
        self._set_hop(mm)
        try:
            with self._toolhead.queue.planning():
                state.move(state.position, speed * state.speed_factor)
        except CommandError:
            self._set_hop(before)
            raise

    @command("G10")
    async def retract(self, line: Command) -> None:
        settings = self._settings
        if line.parameters.keys() & {"P", "L"}:
            self.machine.gcode.respond("G10 with P or L (tool settings) is passed over")
        elif self._owed is None and (settings.retract_length or settings.z_hop_height):
            await self._moves.feed_unseen(-settings.retract_length, settings.retract_speed)
            length = settings.retract_length + settings.unretract_extra_length
            self._owed = max(length, 0.0), settings.unretract_speed
            height = max(self._planner.position[2], self._moves.position[2])
            room = self._planner.axis_range[1][2] - HEADROOM_MM - height
            if not self._planner.excluding:  # there the nozzle would not rise, but G11 lowers it
                self._move_to_hop(max(min(settings.z_hop_height, room), 0.0))

    @command("G11")
    async def unretract(self) -> None:
        if self._owed is not None:
            self._move_to_hop(0.0)
            await self._moves.feed_unseen(*self._owed)
            self._owed = None

    @command("SET_RETRACTION", "Set the lengths and speeds of G10 and G11")
    def set_retraction(self, line: Command) -> None:
        self._settings = line.override(self._settings)

    @command("GET_RETRACTION", "Report the lengths and speeds of G10 and G11")
    def report(self) -> None:
        words = [f"{name}={value:.5f}" for name, value in structs.asdict(self._settings).items()]
        states = f"RETRACT_STATE={self._owed is not None} ZHOP_STATE={self._hop > 0}"
        self.machine.gcode.respond(f"{' '.join(words).upper()} {states}")

    @command("CLEAR_RETRACTION", "Forget a retraction; the next move undoes its hop (Kalico)")
    def clear(self) -> None:
        self._owed = None
        self._set_hop(0.0)

    @command("RESET_RETRACTION", "Go back to the config's lengths and speeds (Kalico)")
    def reset(self) -> None:
        self._settings = self._configured
