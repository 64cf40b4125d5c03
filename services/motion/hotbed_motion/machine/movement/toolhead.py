"""[printer]: the toolhead, with its limits and its kinematics."""

from typing import Annotated, Protocol

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.planner import Planner
from hotbed_kernel.planning.settings import Limits, Position
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion import _plugins
from hotbed_motion.core.device import Coord, Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.registry import _from_plugin
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.kinematics.base import Kinematics
from hotbed_motion.machine.kinematics.linear import DRIVES, LinearKinematics
from hotbed_motion.machine.motors.queue import StepQueue

CruiseRatio = Annotated[float, Meta(ge=0, lt=1)]
HISTORY_S = 10.0
MAX_DWELL_S = 7 * 24 * 3600
_ENTRY_POINT_GROUP = "hotbed.kinematics"


class PrinterOptions(Options, kw_only=True, frozen=True):
    kinematics: str
    max_velocity: Positive
    max_accel: Positive
    minimum_cruise_ratio: CruiseRatio = 0.5
    square_corner_velocity: NonNegative = 5.0
    max_accel_to_decel: Positive | None = None


class Tool(Protocol):
    """The active extruder."""

    @property
    def name(self) -> str: ...

    @property
    def can_extrude(self) -> bool: ...


class Toolhead(Device):
    SECTION = "printer"
    _is_z_from_homing = False  # and not merely declared since
    name = "toolhead"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        machine.config.required("printer")
        options = read_options(section, PrinterOptions)
        self.configured_limits = limits = _limits(options, section)
        self.kinematics = _kinematics(options.kinematics, section, limits, machine)
        new_planner = machine._or_stand_in(StepQueue)._new_planner
        self.planner: Planner = new_planner(limits, self.kinematics.reach, HISTORY_S)
        self.kinematics._take_planner(self.planner)
        self.queue = StepQueue(self.planner, machine)
        self.queue.motors += self.kinematics.motors
        self.tool: Tool | None = None
        self._other_tools_mm = 0.0
        self._axis_letters: dict[str, str] = {}  # of the motors that are extra axes, by name
        low, high = self.planner.axis_range
        self._fixed = {
            "axis_minimum": Coord((*low, 0)),
            "axis_maximum": Coord((*high, 0)),
            **self.kinematics.status(),
        }

    def wire(self) -> None:
        self.kinematics.wire()

    async def start(self) -> None:
        await self.queue.start()
        if self.kinematics._duals:
            self.kinematics._duals.start(self.queue)

    def stop(self) -> None:
        self.queue.stop()
        self.planner.homed_axes = ""

    @property
    def homed_axes(self) -> str:
        return self.planner.homed_axes

    def exclude_moves(self, excluding: bool) -> None:
        self.planner.excluding = excluding

    @property
    def can_extrude(self) -> bool:
        return self.tool is not None and self.tool.can_extrude

    @property
    def filament_fed_mm(self) -> float:
        """By all extruders together."""
        return self._other_tools_mm + self.planner.position[3]

    def change_tool(self, tool: Tool, number: int) -> None:
        fed_mm = self.filament_fed_mm
        with self.queue.planning():
            self.planner.activate_extruder(number)
        self.tool, self._other_tools_mm = tool, fed_mm - self.planner.position[3]

    async def move(
        self, speed: float, x: float | None = None, y: float | None = None, z: float | None = None
    ) -> None:
        """In machine coordinates: no offset and no mesh applies."""
        with self.queue.planning():
            self.planner.move(self.position_with(x, y, z), speed)
        await self.queue.room()

    def set_position(
        self,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
        homed: str = "",
    ) -> None:
        """Declare where the toolhead is, without moving it."""
        with self.queue.planning():
            self.planner.set_position(self.position_with(x, y, z), homed)
        self._is_z_from_homing &= z is None

    def position_with(self, x: float | None, y: float | None, z: float | None) -> Position:
        now_x, now_y, now_z, e = self.planner.position
        return now_x if x is None else x, now_y if y is None else y, now_z if z is None else z, e

    def unhome(self, axes: str = "xyz") -> None:
        self.planner.homed_axes = "".join(a for a in self.planner.homed_axes if a not in axes)

    def status(self) -> Status:
        tool = self.tool.name if self.tool else ""
        extra = (axis.position for axis in self.planner._extra_axes.values())
        indices = {name: index for index, name in enumerate([tool, *self._axis_letters], 3) if name}
        return {
            **self._fixed,
            **self.planner.limits._asdict(),
            "homed_axes": self.planner.homed_axes,
            "position": Coord((*self.planner.position, *extra)),
            "extruder": tool,
            "extra_axes": indices,
            "print_time": self.queue.busy_until,
            "estimated_print_time": self.queue.now(),
            "stalls": self.queue.stalls,
        }

    @command("G4")
    async def dwell(
        self,
        p: Annotated[float, Meta(ge=0, le=MAX_DWELL_S * 1000)] = 0.0,
        s: Annotated[float, Meta(ge=0, le=MAX_DWELL_S)] = 0.0,
    ) -> None:
        await self.queue.dwell(p / 1000 or s)

    @command("M400")
    async def wait_for_moves(self) -> None:
        await self.queue.wait_for_moves()

    @command("SET_VELOCITY_LIMIT", "Set the limits of velocity, acceleration and cornering")
    def set_limits(
        self,
        velocity: Positive | None = None,
        accel: Positive | None = None,
        minimum_cruise_ratio: CruiseRatio | None = None,
        square_corner_velocity: NonNegative | None = None,
        accel_to_decel: str | None = None,
    ) -> None:
        given = (velocity, accel, minimum_cruise_ratio, square_corner_velocity)
        pairs = zip(given, self.planner.limits, strict=True)
        limits = Limits(*(old if new is None else new for new, old in pairs))
        try:
            self.planner.limits = limits
        except ValueError as error:
            raise CommandError(str(error)) from None
        if given == (None,) * 4 and accel_to_decel is None:
            lines = (f"{name}: {value:.6f}" for name, value in limits._asdict().items())
            self.machine.gcode.respond("\n".join(lines))


def _limits(options: PrinterOptions, section: Section) -> Limits:
    ratio = options.minimum_cruise_ratio
    if options.max_accel_to_decel:
        if "minimum_cruise_ratio" not in section.options:
            ratio = max(1 - options.max_accel_to_decel / options.max_accel, 0.0)
            section.settings["minimum_cruise_ratio"] = ratio
        message = (
            f"max_accel_to_decel was removed from Klipper; using minimum_cruise_ratio: {ratio:.3g}"
        )
        section.warn(message, "max_accel_to_decel")
    return Limits(options.max_velocity, options.max_accel, ratio, options.square_corner_velocity)


def _kinematics(kind: str, section: Section, limits: Limits, machine: Machine) -> Kinematics:
    if kind in DRIVES:
        return LinearKinematics(kind, section, limits, machine)
    if kind == "none":
        return Kinematics()
    from hotbed_motion.machine.kinematics import _kinds

    # A plugin may have supplied any other name before hotbed did, and keeps it.
    plugins = [] if kind == "delta" else _plugins.names(_ENTRY_POINT_GROUP)
    if kind in plugins:
        with _from_plugin(_ENTRY_POINT_GROUP, kind, section) as build:
            kinematics: Kinematics = build(kind, section, limits, machine)
        return kinematics
    if kind in _kinds.names():
        built_in: Kinematics = _kinds.module_of(kind).load(kind, section, limits, machine)
        return built_in
    known = ", ".join([*DRIVES, *_kinds.names(), "none", *plugins])
    raise section.error(f'kinematics "{kind}" is not supported; these are: {known}', "kinematics")
