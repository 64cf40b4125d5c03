"""[input_shaper]: cancels the ringing of X, Y and Z."""

from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Shaper
from hotbed_kernel.planning.shapers import MAX_DAMPING, _split, impulses
from hotbed_kernel.values import NonNegative
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.movement.toolhead import Toolhead

Kind = Literal["zv", "mzv", "zvd", "ei", "2hump_ei", "3hump_ei"]
Damping = Annotated[float, Meta(ge=0, lt=1)]


class ShaperOptions(Options, kw_only=True, frozen=True):
    """A type is `zv`, `mzv`, `zvd`, `ei`, `2hump_ei` or `3hump_ei`, or like `ei(v_tol=0.02)`."""

    shaper_type: str = "mzv"
    shaper_type_x: str | None = None
    shaper_type_y: str | None = None
    shaper_freq_x: NonNegative = 0.0
    shaper_freq_y: NonNegative = 0.0
    damping_ratio_x: Damping = 0.1
    damping_ratio_y: Damping = 0.1
    shaper_type_z: str | None = None
    shaper_freq_z: NonNegative = 0.0
    damping_ratio_z: Damping = 0.1


class InputShaper(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        section.settings["shaper_type"] = read_options(section, ShaperOptions).shaper_type.lower()
        self.shapers = {axis: _configured(section, axis) for axis in "xyz"}
        toolhead = machine.part(Toolhead)
        self._queue = toolhead.queue
        self._is_per_carriage = toolhead.kinematics._duals is not None
        for axis, shaper in self.shapers.items():
            if shaper.frequency and self._is_per_carriage:
                raise section.error(
                    f"can't take shaper_freq_{axis}, since each carriage has its own shaper. Run"
                    " SET_DUAL_CARRIAGE and SET_INPUT_SHAPER for each, from a [delayed_gcode].",
                    f"shaper_freq_{axis}",
                )

    async def start(self) -> None:
        self.apply(self.shapers)

    def apply(self, shapers: dict[str, Shaper]) -> None:
        """To all carriages that follow the toolhead."""
        shapers = self.shapers | shapers
        with self._queue.planning():
            self._queue.planner.set_shapers(shapers["x"], shapers["y"], shapers["z"])
        self.shapers = shapers

    @command("SET_INPUT_SHAPER", "Set the input shapers of X, Y and Z")
    def set_shapers(self, line: Command, shaper_type: str | None = None) -> None:
        shapers = {}
        for axis, old in self.shapers.items():
            kind = (
                line.get(f"SHAPER_TYPE_{axis.upper()}", str) if shaper_type is None else shaper_type
            )
            frequency = line.get(f"SHAPER_FREQ_{axis.upper()}", NonNegative)
            damping = line.get(f"DAMPING_RATIO_{axis.upper()}", Damping)
            shapers[axis] = Shaper(
                old.kind if kind is None else kind.strip().lower(),
                old.frequency if frequency is None else frequency,
                old.damping_ratio if damping is None else damping,
            )
        if shapers != self.shapers or (line.parameters and self._is_per_carriage):
            self.apply(shapers)
        for axis, shaper in shapers.items():
            if axis != "z" or shaper.frequency:
                self.machine.gcode.respond(
                    f"shaper_type_{axis}:{shaper.kind} shaper_freq_{axis}:{shaper.frequency:.3f}"
                    f" damping_ratio_{axis}:{shaper.damping_ratio:.6f}"
                )


def _configured(section: Section, axis: str) -> Shaper:
    settings, own_type = section.settings, f"shaper_type_{axis}"
    option = own_type if own_type in settings else "shaper_type"
    kind = settings[own_type] = settings[option].lower()
    shaper = Shaper(kind, settings[f"shaper_freq_{axis}"], settings[f"damping_ratio_{axis}"])
    try:
        family, _ = _split(kind)
        if shaper.damping_ratio > MAX_DAMPING[family]:
            option = f"damping_ratio_{axis}"
            raise section.error(
                f"{option} of {family} must be at most {MAX_DAMPING[family]}", option
            )
        impulses(shaper._replace(frequency=0.0))
    except ValueError as error:
        raise section.error(f"{option}: {error}", option) from None
    return shaper
