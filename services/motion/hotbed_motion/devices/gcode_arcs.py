"""[gcode_arcs]: how finely G2 and G3 are cut. They work without this section too."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import Device, Machine, Options, Section, Toolhead, read_options


class ArcOptions(Options, kw_only=True, frozen=True):
    resolution: Annotated[float, Meta(gt=0)] = 1.0


class Arcs(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        resolution = read_options(section, ArcOptions).resolution
        machine.part(Toolhead).planner.gcode.arc_resolution = resolution


load = Arcs
OPTIONS = (ArcOptions,)
