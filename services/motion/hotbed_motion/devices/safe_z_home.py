"""[safe_z_home]: lifts before homing, and homes Z at a set place."""

from hotbed_motion.api import (
    Command,
    CommandError,
    Device,
    Homing,
    Machine,
    Options,
    Point,
    Positive,
    Section,
    Toolhead,
    named_axes,
    read_options,
)


class SafeHomeOptions(Options, kw_only=True, frozen=True):
    home_xy_position: Point
    speed: Positive = 50.0
    z_hop: float = 0.0
    z_hop_speed: Positive = 15.0
    move_to_previous: bool = False


class _OrderOptions(Options, kw_only=True, frozen=True):
    home_y_before_x: bool = False


class SafeZHome(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = read_options(section, SafeHomeOptions)
        self._y_first = machine._is_kalico and read_options(section, _OrderOptions).home_y_before_x
        if "homing_override" in machine.config.sections:
            raise section.error("can't be used with [homing_override]")
        self._toolhead = machine.part(Toolhead)
        self._homing = machine.part(Homing)
        self._homing.procedure = self._home

    async def _home(self, line: Command) -> None:
        options, toolhead, axes = self._options, self._toolhead, named_axes(line)
        await self._hop()
        if self._y_first and "xy" in axes:
            await self._homing.home("y")
            await self._homing.home("x")
        elif axes != "z":
            await self._homing.home(axes.replace("z", ""))
        if "z" not in axes:
            return
        if not {"x", "y"} <= set(toolhead.planner.homed_axes):
            raise CommandError("Must home X and Y axes first")
        previous = toolhead.planner.position[:2]
        await toolhead.move(options.speed, *options.home_xy_position)
        await self._homing.home("z")
        await self._hop()
        if options.move_to_previous:
            await toolhead.move(options.speed, *previous)

    async def _hop(self) -> None:
        options, toolhead = self._options, self._toolhead
        if not options.z_hop:
            return
        if "z" not in toolhead.planner.homed_axes:
            toolhead.set_position(z=0.0, homed="z")
            try:
                await toolhead.move(options.z_hop_speed, z=options.z_hop)
            finally:
                toolhead.unhome("z")
        elif toolhead.planner.position[2] < options.z_hop:
            await toolhead.move(options.z_hop_speed, z=options.z_hop)


load = SafeZHome
OPTIONS = (SafeHomeOptions,)
