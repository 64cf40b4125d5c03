"""[z_calibration]: finds the Z offset, by touching Z's switch with the nozzle and with the probe.

Three heights are measured: the nozzle on the switch, the body of the probe's own switch on it, and
the probe on the bed. The first two tell how far the probe hangs below the nozzle.
"""

from statistics import fmean, median, pstdev
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from hotbed_motion.api import (
    Command,
    CommandError,
    Device,
    GcodeMove,
    Homing,
    Machine,
    Options,
    Point,
    Positive,
    Script,
    Section,
    Status,
    Switch,
    Template,
    Toolhead,
    command,
    find_probe,
    read_options,
)

_Samples = Annotated[int, Meta(ge=1, le=10_000)]
_LEAST_SAFE_Z_MM, _USUAL_SAFE_Z_MM = 3.0, 20.0
_WORTH_CORRECTING_MM = 0.2


class _PlaceOptions(Options, kw_only=True, frozen=True):
    nozzle_xy_position: Point | None = None
    switch_xy_position: Point | None = None
    switch_xy_offsets: Point | None = None
    bed_xy_position: Point | None = None
    wiggle_xy_offsets: Point | None = None
    switch_offset: float | None = None
    offset_margins: Annotated[tuple[float, ...], Meta(min_length=1, max_length=2)] = (-1.0, 1.0)
    safe_z_height: Positive | None = None
    speed: Positive = 50.0
    start_gcode: Script = Script("")
    before_switch_gcode: Script = Script("")
    end_gcode: Script = Script("")


class _TouchOptions(Options, kw_only=True, frozen=True):
    """Those that are left out come from the probe's section, or from how Z homes."""

    samples: _Samples | None = None
    samples_tolerance: Positive | None = None
    samples_tolerance_retries: Annotated[int, Meta(ge=0)] | None = None
    samples_result: Literal["none", "average", "median"] = "none"
    lift_speed: Positive | None = None
    probing_speed: Positive | None = None
    probing_second_speed: Positive | None = None
    probing_retract_dist: Positive | None = None
    probing_first_fast: bool = False
    position_min: float | None = None


class _FormerOptions(Options, kw_only=True, frozen=True):
    """These are from earlier versions of the plugin."""

    clearance: Positive | None = None
    max_deviation: Positive | None = None
    probe_nozzle_x: float | None = None
    probe_nozzle_y: float | None = None
    probe_switch_x: float | None = None
    probe_switch_y: float | None = None
    probe_bed_x: float | None = None
    probe_bed_y: float | None = None


class _Target(NamedTuple):
    switch: Switch
    planned_z: float  # where a plan, which has no switches, takes it to trigger
    wiggle: Point | None = None


class _ZCalibration(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = options = read_options(section, _PlaceOptions)
        self._touching = read_options(section, _TouchOptions)
        self._former = read_options(section, _FormerOptions)
        if "offset_margins" not in section.options:
            section.settings["offset_margins"] = "-1.0,1.0"
        for name in section.options:  # the plugin keeps these as text, and macros split them
            if "_xy_" in name or name == "offset_margins":
                section.settings[name] = section.options[name].text.strip()
        self._margins = self._read_margins()
        scripts = (options.start_gcode, options.before_switch_gcode, options.end_gcode)
        self._start, self._before_switch, self._end = (Template(s, machine) for s in scripts)
        self._toolhead, self._homing = machine.part(Toolhead), machine.part(Homing)
        self._moves = machine.part(GcodeMove)
        self._has_succeeded, self._offset = False, 0.0

    def _read_margins(self) -> tuple[float, float]:
        given, most = self._options.offset_margins, self._former.max_deviation
        low, high = given if len(given) == 2 else (-abs(given[0]), abs(given[0]))
        if most and "offset_margins" not in self.section.options:
            return -most, most
        if most:
            low, high = max(low, -most), min(high, most)
        if low > high:
            raise self.section.error("offset_margins allows no offset at all", "offset_margins")
        return low, high

    def wire(self) -> None:
        section, options = self.section, self._touching
        rails = {rail.section.name: rail for rail in self._toolhead.kinematics.rails}
        if (probe := find_probe(self.machine)) is None:
            raise section.error("needs a probe")
        if "stepper_z" not in rails:
            raise section.error("needs a [stepper_z] that homes on a switch")
        self._probe, self._rail = probe, rails["stepper_z"]
        if "virtual_endstop" in self._rail.section.settings.get("endstop_pin", ""):
            raise section.error("needs a switch as Z's endstop, and not a virtual endstop")
        homing = self._rail.options
        self._lift_speed = options.lift_speed or probe.lift_speed(probe._sampling)
        self._fast_speed = options.probing_speed or homing.homing_speed
        self._slow_speed = options.probing_second_speed or self._rail.second_speed
        self._retract_mm = options.probing_retract_dist or homing.homing_retract_dist
        if not self._retract_mm:
            raise section.error("needs probing_retract_dist, since homing_retract_dist of Z is 0")
        self._samples = options.samples or probe._sampling.samples
        safe_z = self._options.safe_z_height or 2 * probe.offsets.z_offset
        self._safe_z = safe_z if safe_z >= _LEAST_SAFE_Z_MM else _USUAL_SAFE_Z_MM

    def status(self) -> Status:
        return {"last_query": self._has_succeeded, "last_z_offset": self._offset}

    @command("CALIBRATE_Z", "Set the Z offset, from Z's switch and the probe")
    async def calibrate(
        self,
        line: Command,
        nozzle_position: str = "",
        switch_position: str = "",
        bed_position: str = "",
        switch_offset: str = "",
    ) -> None:
        """A parameter may be empty, since the usual macro passes on even those that it lacks."""
        self._has_succeeded = False
        self._check_homed(line)
        nozzle = self._nozzle_place(line, nozzle_position)
        body = self._body_place(line, switch_position, nozzle)
        bed = self._bed_place(line, bed_position)
        travel = self._switch_offset(line, switch_offset)
        await self._start.run()
        try:
            self._adopt(await self._find_offset(nozzle, body, bed, travel))
            self._moves._set_z_offset(self._offset)
        finally:
            if self.machine.shutdown_reason is None:
                await self._end.run()

    async def _find_offset(self, nozzle: Point, body: Point, bed: Point, travel: float) -> float:
        """`travel` is how far the probe's body still is above the bed when it triggers."""
        probe, switch, home = self._probe, self._rail.switches[0], self._rail.position_endstop
        low, high = self._margins
        planned = 0.0 if low < 0 < high else (low + high) / 2
        hang = max(probe.offsets.z_offset - travel - planned, 0.0)
        await self._lift()
        await self._toolhead.move(self._options.speed, x=nozzle[0])  # along an edge, past the dock
        await self._toolhead.move(self._options.speed, y=nozzle[1])
        nozzle_z = await self._measure(_Target(switch, home, self._options.wiggle_xy_offsets))
        await self._before_switch.run()
        await self._lift()  # a probe that docks by itself is fetched as the series begins
        async with probe.series():
            await self._bring_probe(body)
            body_z = await self._measure(_Target(switch, home + hang))
            await self._bring_probe(
                (bed[0] - probe.offsets.x_offset, bed[1] - probe.offsets.y_offset)
            )
            bed_z = await self._measure(_Target(probe._switch, hang + travel + planned))
        offset = bed_z - travel - (body_z - nozzle_z)
        self.machine.gcode.respond(
            f"The probe met the bed at {bed_z:.3f}. Z's switch met the probe at {body_z:.3f} and"
            f" the nozzle at {nozzle_z:.3f}. With a switch_offset of {travel:.3f}, the Z offset is"
            f" {offset:.6f}"
        )
        return offset

    def _adopt(self, offset: float) -> None:
        (low, high), home = self._margins, self._rail.position_endstop
        if abs(offset) > _WORTH_CORRECTING_MM:
            self.machine.gcode.respond(
                f"With position_endstop at {home:.3f}, the offset is {offset:.6f}."
                f" At {home - offset:.3f} there would be none."
            )
        if not low <= offset <= high:
            raise CommandError(
                f"The Z offset of {offset:.3f} is not within {low:g} to {high:g}, and was not set."
                " Check that the nozzle is clean, and that the probe's body meets Z's switch."
            )
        self._has_succeeded, self._offset = True, offset

    @command("PROBE_Z_ACCURACY", "Touch Z's switch again and again, and report the spread")
    async def report_accuracy(
        self,
        line: Command,
        nozzle_position: str = "",
        probe_speed: Positive | None = None,
        lift_speed: Positive | None = None,
        samples: _Samples | None = None,
        sample_retract_dist: Positive | None = None,
    ) -> None:
        self._check_homed(line)
        place = self._nozzle_place(line, nozzle_position)
        lift_speed = lift_speed or self._lift_speed
        target, heights = _Target(self._rail.switches[0], self._rail.position_endstop), []
        await self._lift(lift_speed)
        await self._toolhead.move(self._options.speed, *place)
        for _ in range(samples or self._samples):
            heights.append(await self._touch(target, probe_speed or self._slow_speed))
            rest = heights[-1] + (sample_retract_dist or self._retract_mm)
            await self._toolhead.move(lift_speed, z=rest)
        self.machine.gcode.respond(
            f"probe z accuracy results: maximum {max(heights):.6f}, minimum {min(heights):.6f},"
            f" range {max(heights) - min(heights):.6f}, average {fmean(heights):.6f},"
            f" median {median(heights):.6f}, standard deviation {pstdev(heights):.6f}"
        )

    @command("CALCULATE_SWITCH_OFFSET", "Report the switch_offset that puts the bed at this height")
    def calculate(self, line: Command, switch_offset: str = "") -> None:
        old, z = self._switch_offset(line, switch_offset), self._toolhead.planner.position[2]
        new = old + self._offset - z
        self.machine.gcode.respond(
            f"With a switch_offset of {old:.3f}, the nozzle is at {z:.3f} and the Z offset is"
            f" {self._offset:.3f}. The new switch_offset is {new:.3f}"
            if new > 0
            else "The switch_offset would be negative. Lower the nozzle until it meets the bed."
        )

    def _check_homed(self, line: Command) -> None:
        if "z" not in self._toolhead.homed_axes:
            raise line.error("home the printer first")

    def _former_place(self, name: str) -> Point | None:
        x, y = (getattr(self._former, f"probe_{name}_{axis}") for axis in "xy")
        return None if x is None or y is None else (x, y)

    def _nozzle_place(self, line: Command, given: str) -> Point:
        if given:
            return _point(line, "NOZZLE_POSITION")
        of_homing = self.machine.config.or_empty("safe_z_home").settings.get("home_xy_position")
        found = self._options.nozzle_xy_position or self._former_place("nozzle") or of_homing
        if not found:
            raise line.error("it needs NOZZLE_POSITION, nozzle_xy_position or [safe_z_home]")
        return found[0], found[1]

    def _body_place(self, line: Command, given: str, nozzle: Point) -> Point:
        if given:
            return _point(line, "SWITCH_POSITION")
        if found := self._options.switch_xy_position or self._former_place("switch"):
            return found
        if not (offsets := self._options.switch_xy_offsets):
            raise line.error("it needs SWITCH_POSITION, switch_xy_position or switch_xy_offsets")
        return nozzle[0] + offsets[0], nozzle[1] + offsets[1]

    def _bed_place(self, line: Command, given: str) -> Point:
        if given:
            return _point(line, "BED_POSITION")
        mesh = self.machine.devices.get("bed_mesh")
        of_mesh: Point | None = getattr(mesh, "_zero_reference", None)
        if not (found := self._options.bed_xy_position or self._former_place("bed") or of_mesh):
            raise line.error(
                "it needs BED_POSITION, bed_xy_position or the mesh's zero_reference_position"
            )
        return found

    def _switch_offset(self, line: Command, given: str) -> float:
        if given:
            return float(line.get("SWITCH_OFFSET", Positive))
        if self._options.switch_offset is None:
            raise line.error("it needs SWITCH_OFFSET, or switch_offset in [z_calibration]")
        return self._options.switch_offset

    async def _lift(self, speed: float | None = None) -> None:
        """The former `clearance` is added to the height, where `safe_z_height` replaces it."""
        z, clearance = self._toolhead.planner.position[2], self._former.clearance
        if z < (clearance or self._safe_z):
            goal = z + clearance if clearance else self._safe_z
            await self._toolhead.move(speed or self._lift_speed, z=goal)

    async def _bring_probe(self, place: Point) -> None:
        await self._lift()
        await self._toolhead.move(self._options.speed, *place)
        if await self._homing._is_triggered(self._probe._switch):
            raise CommandError("The probe reads as triggered. Is it attached?")

    async def _measure(self, target: _Target) -> float:
        options, usual = self._touching, self._probe._sampling
        tolerance = options.samples_tolerance or usual.samples_tolerance
        retries = options.samples_tolerance_retries
        retries = usual.samples_tolerance_retries if retries is None else retries
        if options.probing_first_fast:
            await self._touch(target, self._fast_speed)
        for tries_left in range(retries, -1, -1):
            heights = [await self._touch(target, self._slow_speed)]
            while len(heights) < self._samples and max(heights) - min(heights) <= tolerance:
                heights.append(await self._touch(target, self._slow_speed))
            if max(heights) - min(heights) <= tolerance:
                way = (usual if options.samples_result == "none" else options).samples_result
                return median(heights) if way == "median" else fmean(heights)
            if tries_left:
                self.machine.gcode.respond("The samples are too far apart. Trying again.")
        raise CommandError(f"The samples of {target.switch.name} exceed samples_tolerance")

    async def _touch(self, target: _Target, speed: float) -> float:
        toolhead, lowest = self._toolhead, self._touching.position_min
        self._probe._check_may_probe()
        floor = toolhead.planner.axis_range[0][2] if lowest is None else lowest
        with self.machine.doing("probing"):
            z = await self._homing._lower_probe(target.switch, speed, True, target.planned_z, floor)
        x, y = toolhead.planner.position[:2]
        await toolhead.move(self._lift_speed, z=z + self._retract_mm)
        if target.wiggle:  # it frees a pin that sticks to the nozzle
            await toolhead.move(self._options.speed, x + target.wiggle[0], y + target.wiggle[1])
            await toolhead.move(self._options.speed, x, y)
        self.machine.gcode.respond(f"{target.switch.name}: at {x:.3f},{y:.3f} is z={z:.6f}")
        return z


def _point(line: Command, name: str) -> Point:
    x, y = line.get(name, Point)
    return x, y


load = _ZCalibration
OPTIONS = (_PlaceOptions, _TouchOptions, _FormerOptions)
