"""[path_blending]: rounds corners within a tolerance, so that they can be taken faster."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    Device,
    Machine,
    Options,
    Section,
    Status,
    Toolhead,
    command,
    read_options,
)

_Tolerance = Annotated[float, Meta(ge=0, le=1.0)]  # mm; the planner takes no more


class _BlendingOptions(Options, kw_only=True, frozen=True):
    tolerance: _Tolerance = 0.05


class _PathBlending(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.part(Toolhead)
        tolerance = read_options(section, _BlendingOptions).tolerance
        self._toolhead.planner._blending_tolerance = tolerance
        if machine.config.required("printer").settings["kinematics"] == "polar":
            section.warn("a polar printer keeps its corners, so this section saves no time")

    def status(self) -> Status:
        return {"tolerance": self._toolhead.planner._blending_tolerance}

    @command("SET_PATH_BLENDING", "Set how far the toolhead may stray to round a corner")
    def set_tolerance(self, tolerance: _Tolerance | None = None) -> None:
        planner = self._toolhead.planner
        if tolerance is None:
            self.machine.gcode.respond(f"tolerance: {planner._blending_tolerance:.6f}")
            return
        with self._toolhead.queue.planning():
            planner._blending_tolerance = tolerance


load = _PathBlending
OPTIONS = (_BlendingOptions,)
