"""[gcode_arcs]: how finely G2 and G3 are cut. They work without this section too."""

from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.device import Device
from hotbed_motion.devices.printer import Toolhead
from hotbed_motion.machine import Machine


class ArcOptions(Options, kw_only=True, frozen=True):
    resolution: Annotated[float, Meta(gt=0)] = 1.0


class Arcs(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        resolution = read_options(section, ArcOptions).resolution
        machine.part(Toolhead).planner.gcode.arc_resolution = resolution


load = Arcs
OPTIONS = (ArcOptions,)
