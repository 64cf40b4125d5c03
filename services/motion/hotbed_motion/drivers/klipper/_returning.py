"""The way back to a part, where the host homes and probes."""

import math

from msgspec.structs import replace

from hotbed_kernel.gcode import split_line
from hotbed_kernel.planning.errors import MoveError
from hotbed_kernel.planning.mesh import height_at
from hotbed_kernel.planning.planner import Planner
from hotbed_kernel.planning.reports import Stop
from hotbed_kernel.planning.settings import ExtruderLimits, Limits, Mesh, Point
from hotbed_motion._checkpoint import Checkpoint, Method, Outlook, Part, Place, Refusal, Way, Xy
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.gcode.source import decode_line
from hotbed_motion.driver import CommandError, PrintFile
from hotbed_motion.drivers._returning import (
    CLEARANCE_MM,
    TRAVEL_SPEED,
    Z_SPEED,
    Rest,
    Return,
    read_run,
)
from hotbed_motion.drivers.klipper import _spots
from hotbed_motion.drivers.klipper._tracking import KlipperTracker
from hotbed_motion.machine.bed.probe import find_probe
from hotbed_motion.machine.extrusion.tools import Tools
from hotbed_motion.machine.kinematics.base import HomingPlan
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.movement.toolhead import Toolhead

OVERRIDE_HOP_MM = 15.0  # how far an owner's homing script is taken to lift
SAG_MM = 10.0  # the probe looks this much further, for a bed that has sunk
_NO_LIMITS = ExtruderLimits(0.4, 1.75, 1e6, 1e6, 1e6, 1e6)
_SEVERAL_CARRIAGES = "with several carriages on an axis, where each stood is not recorded"
_LEVELLERS = ("quad_gantry_level", "z_tilt", "z_tilt_ng")


class KlipperReturn(Return):
    def __init__(self, tracker: KlipperTracker) -> None:
        super().__init__(tracker)
        self._tracks = tracker
        self._toolhead = self.machine.part(Toolhead)
        self._planner = self._toolhead.planner
        self._homing = self.machine.part(Homing)
        self._sections = self.machine.config.sections
        self._guards_z = False
        self._homing.plan_begins.listen(self._guard_z)

    @property
    def _is_delta(self) -> bool:
        """Or like one, in that homing X takes the nozzle to the top."""
        return any("z" in plan.axes for plan in self._toolhead.kinematics.homing_plans("x"))

    @property
    def z_tolerance(self) -> float:
        """A full step, but at most 0.05 mm, since a belt has long steps."""
        motor = next(iter(self._tracks.lifters), None)
        return min(motor.step_distance * motor.options.microsteps, 0.05) if motor else 0.0

    @property
    def z_most(self) -> float:
        hop = OVERRIDE_HOP_MM if self._is_scripted else 0.0
        for name, option in (("safe_z_home", "z_hop"), ("beacon", "home_z_hop")):
            if section := self._sections.get(name):
                hop = max(hop, section.settings.get(option, 0.0))
        return self._planner.axis_range[1][2] - hop

    @property
    def _is_scripted(self) -> bool:
        beacon = self._sections.get("beacon")
        if beacon and any(name.startswith("home_gcode_") for name in beacon.options):
            return True
        return "homing_override" in self._sections or "G28" in self.machine.gcode.replaced

    def _obstacles(self, cut: Checkpoint, part: Part, spot: Xy | None) -> Outlook:
        why: dict[Method, str] = {}
        plans = self._toolhead.kinematics.homing_plans("z")
        probe, mesh = find_probe(self.machine), self._mesh_of(cut)
        if not (plans and plans[0].home[2] > plans[0].start[2]):
            why["home"] = "Z homes towards the bed, and would press the nozzle into the part"
        elif self._is_scripted and not self._is_delta:
            why["home"] = "a script of yours homes Z, and it may not keep clear of the part"
        elif not self._is_delta and not (cut.z_range and self._lift_mm(cut, part) is not None):
            why["home"] = "X and Y can't be homed at a height that is sure to clear the part"
        if probe is None:
            why["probe"] = "this printer has no probe"
        elif "PROBE" in self.machine.gcode.replaced or "dock" in probe.section.kind:
            why["probe"] = "a macro or a dock works the probe, and may not keep clear of the part"
        else:
            offset = probe.offsets.x_offset, probe.offsets.y_offset
            area = _spots.Area(self._planner.axis_range, offset, mesh, part)
            spot = spot or area.propose()
            if refusal := area.refusal(spot) if spot else "no spot on the bed is clear of the part":
                why["probe"] = refusal
        if self._is_delta or not plans:
            why["holds"] = why["probe"] = "this printer can't home X and Y without Z"
        elif self._has_procedure and not self._tracks.z_motor:
            why |= dict.fromkeys(
                ("holds", "home", "probe"), "its homing script may move Z, which can't be followed"
            )
        if tool := self._tool_in_use(cut):
            reason = f"[{tool}] may be a laser or a spindle, and can't be brought back safely"
            why |= dict.fromkeys(("holds", "home", "probe"), reason)
        kinematics = self._toolhead.kinematics
        if reason := _SEVERAL_CARRIAGES if kinematics._duals else kinematics._why_no_return:
            why |= dict.fromkeys(("holds", "home", "probe"), reason)
        warnings = []
        if not set(self._sections).isdisjoint(_LEVELLERS):
            warnings.append("Z's motors can't be levelled again over a part, and may have slipped.")
        if "probe" not in why and mesh is None:
            warnings.append(
                "The print has no mesh, so a probed Z is only as good as the bed is flat."
            )
        refusals = {method: Refusal(text) for method, text in why.items()}
        return Outlook(refusals, None if "probe" in why else spot, warnings)

    def _tool_in_use(self, cut: Checkpoint) -> str | None:
        commands = (Command(*line.partition(" ")[::2]) for line in cut.place.commands)
        pins = {each.parameters.get("PIN") for each in commands if each.name == "SET_PIN"}
        tools = self.machine.config.of_kind("pwm_tool")
        return next((t.name for t in tools if pins & {t.label, t.name.split()[1]}), None)

    @property
    def _has_procedure(self) -> bool:
        return self._is_scripted or self._homing.procedure is not None

    @staticmethod
    def _mesh_of(cut: Checkpoint) -> Mesh | None:
        active = cut.memory.get("bed_mesh")
        return Mesh(*active[2]) if active else None

    async def _find_position(self, cut: Checkpoint, way: Way) -> None:
        toolhead = self._toolhead
        clear_z = min(self._top(cut, way.part) + CLEARANCE_MM, self._planner.axis_range[1][2])
        if not self._is_delta:
            await self._lift_and_home_xy(cut, way)
        if way.method == "home":
            latest = self._store.latest
            low = latest.z_range[0] if latest and latest.z_range else clear_z
            await self._expect_z((low, self._planner.axis_range[1][2]))
            await self._homing.home("xyz" if self._is_delta else "z")
            await self._move_z(min(clear_z, self._planner.position[2]), Z_SPEED * 4)
        elif way.method == "probe":
            await self._probe(cut, way, clear_z)
        self._heed_cancel()
        if toolhead.homed_axes != "xyz":
            raise CommandError("homing did not finish")

    async def _lift_and_home_xy(self, cut: Checkpoint, way: Way) -> None:
        toolhead, lift = self._toolhead, self._lift_mm(cut, way.part)
        assert cut.z_range and lift is not None
        low, high = cut.z_range
        is_sure = not cut.z_doubt and high - low <= self.z_tolerance
        if way.method == "holds":  # if in doubt, the nozzle is rather too high than too low
            low = high = (low + high) / 2 if is_sure else low
        doubt = "" if way.method == "holds" else cut.z_doubt
        toolhead.unhome()
        toolhead.set_position(z=low, homed="z")
        counter = self._tracks.z_counter() if is_sure or way.method == "holds" else None
        await self._expect_z((low, high + lift), doubt, counter)
        await toolhead.move(Z_SPEED, z=low + lift)
        await toolhead.queue.wait_for_moves()
        low, high = low + lift, high + lift
        hop = self._planner.axis_range[1][2] - self.z_most
        await self._expect_z((low, high + hop), doubt, counter)
        self._heed_cancel()
        motor = self._tracks.z_motor
        before = motor.stepper.net_steps if motor else 0
        # An owner's script is written for a Z that is not known, and then only lifts.
        toolhead.unhome()
        self._guards_z = True
        try:
            await self.machine.gcode.run_line("G28 X Y")
            await toolhead.queue.wait_for_moves()
        finally:
            self._guards_z = False
            toolhead.unhome("z")
        risen = (motor.stepper.net_steps - before) * motor.stepper.step_distance if motor else 0.0
        toolhead.set_position(z=low + risen, homed="z")
        await self._expect_z((low + risen, high + risen), doubt, counter)
        if risen < -self.z_tolerance or toolhead.homed_axes != "xyz":
            raise CommandError("G28 X Y must home both axes, and must not lower the nozzle")

    def _guard_z(self, plan: HomingPlan) -> None:
        if self._guards_z and "z" in plan.axes:
            raise CommandError("your homing script homes Z in G28 X Y, which could hit the part")

    async def _probe(self, cut: Checkpoint, way: Way, clear_z: float) -> None:
        toolhead, probe, mesh = self._toolhead, find_probe(self.machine), self._mesh_of(cut)
        latest = self._store.latest
        assert probe and way.spot and latest and latest.z_range
        (x, y), (low, high) = way.spot, latest.z_range
        await toolhead.move(TRAVEL_SPEED, x - probe.offsets.x_offset, y - probe.offsets.y_offset)
        await toolhead.queue.wait_for_moves()
        self._heed_cancel()
        await self._expect_z((0.0, high))
        toolhead.set_position(z=min(high + SAG_MM, self._planner.axis_range[1][2]))
        try:
            async with probe.series():
                reading = await probe.measure(probe.sampling(Command("PROBE", "")))
        except BaseException:
            toolhead.unhome("z")
            raise
        bed_z = height_at(mesh, x, y) if mesh else 0.0
        toolhead.set_position(z=self._planner.position[2] - reading.bed[2] + bed_z)
        self._homing.homed.send("z")
        await self._move_z(max(clear_z, low), Z_SPEED * 4)

    async def _move_z(self, z: float, speed: float) -> None:
        now, counter = self._planner.position[2], self._tracks.z_counter()
        await self._expect_z((min(now, z), max(now, z)), "", counter)
        await self._toolhead.move(speed, z=z)
        await self._toolhead.queue.wait_for_moves()
        await self._expect_z((z, z), "", counter)

    async def _above_part(self, place: Place) -> None:
        self._planner.limits = Limits(*place.parts["limits"])

    async def _descend(self, point: Point) -> None:
        now = self._planner.position[2]
        lowest = now - (self._moves.position[2] - point[2]) - 1.0  # the mesh fades on the way
        await self._expect_z((min(lowest, now), now), "", self._tracks.z_counter())
        await super()._descend(point)

    async def _take_tool(self, tool: str) -> None:
        self.machine.part(Tools).activate(tool)

    async def _feed(self, length: float, speed: float) -> None:
        *point, e = self._moves.position
        await self._moves._move_all((point[0], point[1], point[2], e + length), speed)

    async def _finish_move(self, rest: Rest, end: Point) -> None:
        await self._moves._move_all((*end, self._moves.position[3] + rest.fed_mm), rest.speed)

    def _set_e(self, e: float) -> None:
        state = self._planner.gcode
        state.base_position = (
            *state.base_position[:3],
            state.position[3] - e * state.extrude_factor,
        )

    async def _advance(self, cut: Checkpoint, file: PrintFile) -> tuple[Place, Rest | None]:
        """Runs the moves after the checkpoint on a planner of its own, up to the filament laid."""
        place = cut.place
        if not cut.fed_mm:
            return place, None
        planner = Planner(Limits(*place.parts["limits"]), None, history_s=0.0, timing_only=True)
        planner.add_extruder(_NO_LIMITS)
        planner.set_position((*place.point, 0.0), "xyz")
        state = planner.gcode
        state.reads_as_klipper = True
        for name, value in place.modes.items():
            setattr(state, name, tuple(value) if isinstance(value, list) else value)
        state.base_position = (*place.base, -place.e * state.extrude_factor)
        first, most_e = place, place.retracted_mm
        for line in (await read_run(file, first)).splitlines(keepends=True):
            before = state.position
            try:
                if state.feed(line, 0, math.inf, True)[0] is not Stop.END_OF_DATA:
                    break
            except MoveError:
                break
            after = state.position
            is_cut = after[3] > cut.fed_mm
            if is_cut and (before[:2] == after[:2] or split_line(decode_line(line))[0] != "G1"):
                break  # an arc is drawn again from its start
            most_e = max(most_e, after[3])
            place = replace(
                place,
                start=place.start + len(line),
                point=after[:3],
                base=state.base_position[:3],
                e=state.gcode_position[3],
                modes={name: getattr(state, name) for name in first.modes},
                used=(*first.used[:2], first.used[2] + after[3]),
                parts={**first.parts, "limits": tuple(planner.limits)},
                retracted_mm=most_e - after[3],
            )
            if is_cut:
                share = max(cut.fed_mm - before[3], 0.0) / (after[3] - before[3])
                x, y, z, e = (a + (b - a) * share for a, b in zip(before, after, strict=True))
                speed = state.feed_rate / 60 * state.speed_factor
                return place, Rest((x, y, z), after[3] - e, speed)
        return place, None
