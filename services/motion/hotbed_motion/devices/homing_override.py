"""[homing_override]: the owner's own G-code in place of G28."""

from hotbed_motion.api import (
    Command,
    Device,
    Homing,
    Machine,
    Options,
    Script,
    Section,
    Template,
    Toolhead,
    named_axes,
    read_options,
)


class OverrideOptions(Options, kw_only=True, frozen=True):
    gcode: Script
    axes: str = "XYZ"
    set_position_x: float | None = None
    set_position_y: float | None = None
    set_position_z: float | None = None


class HomingOverride(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = read_options(section, OverrideOptions)
        self._template = Template(self._options.gcode, machine)
        self._toolhead = machine.part(Toolhead)
        self._homing = machine.part(Homing)
        self._homing.procedure = self._home
        self._is_running = False

    async def _home(self, line: Command) -> None:
        options, axes = self._options, named_axes(line)
        if self._is_running or not set(axes) & set(options.axes.lower()):
            await self._homing.home(axes)
            return
        place = (options.set_position_x, options.set_position_y, options.set_position_z)
        assumed = "".join(axis for axis, at in zip("xyz", place, strict=True) if at is not None)
        self._toolhead.set_position(*place, homed=assumed)
        self._is_running = True
        try:
            await self._template.run(line._context)
        except BaseException:
            self._toolhead.unhome(assumed)
            raise
        finally:
            self._is_running = False


load = HomingOverride
OPTIONS = (OverrideOptions,)
