"""[input_shaper]: cancels the ringing of X and Y."""

from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Shaper
from hotbed_kernel.planning.shapers import MAX_DAMPING
from hotbed_kernel.values import NonNegative
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.movement.toolhead import Toolhead

Kind = Literal["zv", "mzv", "zvd", "ei", "2hump_ei", "3hump_ei"]
Damping = Annotated[float, Meta(ge=0, lt=1)]


class ShaperOptions(Options, kw_only=True, frozen=True):
    shaper_type: Kind = "mzv"
    shaper_type_x: Kind | None = None
    shaper_type_y: Kind | None = None
    shaper_freq_x: NonNegative = 0.0
    shaper_freq_y: NonNegative = 0.0
    damping_ratio_x: Damping = 0.1
    damping_ratio_y: Damping = 0.1
    shaper_type_z: Kind | None = None
    shaper_freq_z: NonNegative = 0.0
    damping_ratio_z: Damping = 0.1


class InputShaper(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, ShaperOptions)
        self.shapers = {
            "x": Shaper(
                options.shaper_type_x or options.shaper_type,
                options.shaper_freq_x,
                options.damping_ratio_x,
            ),
            "y": Shaper(
                options.shaper_type_y or options.shaper_type,
                options.shaper_freq_y,
                options.damping_ratio_y,
            ),
        }
        for axis, shaper in self.shapers.items():
            section.settings[f"shaper_type_{axis}"] = shaper.kind
            if shaper.damping_ratio > MAX_DAMPING[shaper.kind]:
                option = f"damping_ratio_{axis}"
                raise section.error(
                    f"{option} of {shaper.kind} must be at most {MAX_DAMPING[shaper.kind]}", option
                )
        section.settings.setdefault("shaper_type_z", options.shaper_type)
        if options.shaper_freq_z:
            section.warn("Z is not shaped, so shaper_freq_z has no effect", "shaper_freq_z")
        self._queue = machine.part(Toolhead).queue

    async def start(self) -> None:
        self.apply(self.shapers)

    def apply(self, shapers: dict[str, Shaper]) -> None:
        with self._queue.planning():
            self._queue.planner.set_shapers(shapers["x"], shapers["y"])
        self.shapers = shapers

    @command("SET_INPUT_SHAPER", "Set the input shapers of X and Y")
    def set_shapers(self, line: Command, shaper_type: Kind | None = None) -> None:
        shapers = {}
        for axis, old in self.shapers.items():
            frequency = line.get(f"SHAPER_FREQ_{axis.upper()}", NonNegative)
            damping = line.get(f"DAMPING_RATIO_{axis.upper()}", Damping)
            shapers[axis] = Shaper(
                shaper_type or line.get(f"SHAPER_TYPE_{axis.upper()}", Kind) or old.kind,
                old.frequency if frequency is None else frequency,
                old.damping_ratio if damping is None else damping,
            )
        if shapers != self.shapers:
            self.apply(shapers)
        for axis, shaper in shapers.items():
            self.machine.gcode.respond(
                f"shaper_type_{axis}:{shaper.kind} shaper_freq_{axis}:{shaper.frequency:.3f}"
                f" damping_ratio_{axis}:{shaper.damping_ratio:.6f}"
            )
