"""[dockable_probe]"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from enum import IntEnum
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, Pin, Script, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Position
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion._offline_error import _OfflineError
from hotbed_motion.board.chip import Endstop
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.templates import Template
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine._kalico.detour import detour
from hotbed_motion.machine.bed.probe import Probe
from hotbed_motion.machine.kinematics.base import HomingPlan
from hotbed_motion.machine.wiring.boards import Wiring

Place = Annotated[
    tuple[Annotated[float, Meta(ge=-1e4, le=1e4)], ...], Meta(min_length=2, max_length=3)
]
RELEASE_MM = 2.0  # a probe that touches the bed reads the same as one that is not there


class _DockOptions(Options, kw_only=True, frozen=True):
    """Each position is X, Y and perhaps Z. It needs `check_open_attach` or a sense pin."""

    pin: Pin
    dock_position: Place
    approach_position: Place
    detach_position: Place
    extract_position: Place | None = None
    insert_position: Place | None = None
    safe_position: Place | None = None
    safe_dock_distance: NonNegative | None = None
    z_hop: NonNegative = 0.0
    travel_speed: Positive | None = None
    attach_speed: Positive | None = None
    detach_speed: Positive | None = None
    dock_retries: Annotated[int, Meta(ge=0, le=100)] = 0
    auto_attach_detach: bool = True
    restore_toolhead: bool = True
    detach_dockable_before_z_home: bool = False
    check_open_attach: bool | None = None
    probe_sense_pin: Pin | None = None
    dock_sense_pin: Pin | None = None
    activate_gcode: Script = Script("")
    deactivate_gcode: Script = Script("")
    pre_attach_gcode: Script = Script("")
    post_attach_gcode: Script = Script("")
    pre_detach_gcode: Script = Script("")
    post_detach_gcode: Script = Script("")


class State(IntEnum):
    UNKNOWN = 0
    ATTACHED = 1
    DOCKED = 2


class _DockableProbe(Probe):
    def __init__(self, section: Section, machine: Machine) -> None:
        self._dock = dock = read_options(section, _DockOptions)
        super().__init__(section, machine, dock.pin, stow_each_time=False)
        if dock.check_open_attach is None and not (dock.probe_sense_pin or dock.dock_sense_pin):
            raise section.error(
                "needs check_open_attach, probe_sense_pin or dock_sense_pin, to find the probe"
            )
        self._on_head, self._in_dock = map(
            self._sensor, (dock.probe_sense_pin, dock.dock_sense_pin)
        )
        self._extract = dock.extract_position or dock.approach_position
        self._insert = dock.insert_position or self._extract
        ways = dock.approach_position, dock.detach_position, self._insert
        nearest = min(abs(_xy(each) - _xy(dock.dock_position)) for each in ways)
        self._radius = section.settings.setdefault("safe_dock_distance", nearest)
        if self._radius > nearest:
            message = (
                f"safe_dock_distance must be at most {nearest:g}, or the dock can't be approached"
            )
            raise section.error(message, "safe_dock_distance")
        self._travel_speed = section.settings.setdefault("travel_speed", self._sampling.speed)
        self._attach_speed = section.settings.setdefault("attach_speed", self._travel_speed)
        self._detach_speed = section.settings.setdefault("detach_speed", self._travel_speed)
        self._lift_speed = self.lift_speed(self._sampling)
        names = ("activate", "deactivate", "pre_attach", "post_attach", "pre_detach", "post_detach")
        self._scripts = {n: Template(getattr(dock, f"{n}_gcode"), machine) for n in names}
        self._is_automatic = dock.auto_attach_detach
        self._queried, self._assumed = State.UNKNOWN, State.DOCKED
        self._has_found_bed = False
        self._hopped_at: tuple[int, ...] | None = None
        machine.add_object(section.name, self._dock_status)
        self._homing.plan_begins.listen(self._before_homing)
        self._homing.plan_ends.listen(self._after_homing)

    def _sensor(self, pin: Pin | None) -> Endstop | None:
        claimed = self.machine.part(Wiring).input(pin) if pin else None
        return claimed.chip.endstop(claimed) if claimed else None

    def wire(self) -> None:
        super().wire()
        dock, pin = self._dock, self.machine.config.or_empty("stepper_z").options.get("endstop_pin")
        has_heights = 3 in map(len, (dock.approach_position, dock.dock_position, self._extract))
        if has_heights and pin and "z_virtual_endstop" in pin.text:
            raise self.section.error("can't home Z, since the way to its dock needs a homed Z")

    def _dock_status(self) -> Status:
        return {"last_status": int(self._queried), "auto_attach_detach": self._is_automatic}

    async def _state(self) -> State:
        await self.toolhead.queue.wait_for_moves()
        try:
            if self._dock.check_open_attach is None and self._on_head:
                is_attached = await self._on_head.query()
            else:
                is_attached = await self.endstop.query() == (self._dock.check_open_attach is False)
            if self._in_dock and await self._in_dock.query() == is_attached:
                return State.UNKNOWN
        except _OfflineError:  # in a plan, docking always works
            return self._assumed
        return State.ATTACHED if is_attached else State.DOCKED

    async def deploy(self) -> None:
        await self._need_probe(must_return=True)

    async def stow(self) -> None:
        """It is docked only after a whole series, or a whole homing."""

    @asynccontextmanager
    async def series(self) -> AsyncIterator[None]:
        if "z" not in self.toolhead.homed_axes:
            raise CommandError("Must home before probe")
        await self._need_probe(must_return=not self._is_touring)
        try:
            async with super().series():
                yield
        except CommandError:
            if self.machine.shutdown_reason is None:
                with suppress(CommandError):  # the first error says more
                    await self._put_away()
            raise
        await self._put_away()

    def _homes(self, plan: HomingPlan) -> bool:
        return any(s.endstop is self.endstop for rail in plan.rails for s in rail.switches)

    async def _before_homing(self, plan: HomingPlan) -> None:
        self._has_found_bed = False
        if self._homes(plan):
            await self._need_probe(must_return=True)
        elif "z" in plan.axes and self._dock.detach_dockable_before_z_home:
            await self._detach(must_return=True)

    async def _bed_height(self, speed: float, is_first: bool) -> float:
        self._has_found_bed = False
        height = await super()._bed_height(speed, is_first)
        self._has_found_bed = True
        return height

    async def _after_homing(self, plan: HomingPlan) -> None:
        """After a failure the height is not known, so the probe stays where it is."""
        if self._homes(plan) and (self._has_found_bed or self.machine.offline):
            await self._put_away()

    async def _need_probe(self, must_return: bool) -> None:
        if await self._state() is State.ATTACHED:
            return
        if not self._is_automatic:
            raise CommandError("The probe is not attached, and auto_attach_detach is off")
        await self._attach(must_return)

    async def _put_away(self) -> None:
        origin = self.toolhead.planner.position
        top = self.toolhead.planner.axis_range[1][2]
        await self.toolhead.move(self._lift_speed, z=min(origin[2] + RELEASE_MM, top))
        if self._is_automatic and await self._state() is not State.DOCKED:
            await self._detach(origin=origin)

    async def _attach(self, must_return: bool = False) -> None:
        origin = self.toolhead.planner.position
        await self._run_in_place("activate")
        await self._change_to(State.ATTACHED, "attach", ("APPROACH", "DOCK", "EXTRACT"))
        if must_return or self._dock.restore_toolhead:  # not to its height: the probe hangs lower
            await self._travel(_xy(origin), self._travel_speed)

    async def _detach(self, must_return: bool = False, origin: Position | None = None) -> None:
        origin = origin or self.toolhead.planner.position
        await self._change_to(State.DOCKED, "detach", ("INSERT", "DOCK", "DETACH"))
        if must_return or self._dock.restore_toolhead:
            await self._travel(_xy(origin), self._travel_speed)
            if "z" in self.toolhead.homed_axes:
                await self.toolhead.move(self._lift_speed, z=origin[2])
        await self._run_in_place("deactivate")

    async def _change_to(self, wanted: State, verb: str, stops: tuple[str, ...]) -> None:
        """The moves are commands, so that an owner's macros can replace them."""
        tries = self._dock.dock_retries + 1
        while (state := await self._state()) is not wanted:
            if not tries:
                raise CommandError(f"The probe did not {verb}: check it, and its dock")
            if state is State.UNKNOWN and wanted is State.ATTACHED:
                raise CommandError("The probe is neither in its dock nor on the toolhead")
            tries -= 1
            with self.toolhead.planner._unblended():
                await self._scripts[f"pre_{verb}"].run()
                await self.machine.gcode.run("\n".join(f"MOVE_TO_{stop}_PROBE" for stop in stops))
                await self._scripts[f"post_{verb}"].run()
            self._assumed = wanted

    async def _run_in_place(self, name: str) -> None:
        before, template = self.toolhead.planner.position[:3], self._scripts[name]
        with self.toolhead.planner._unblended():
            await template.run()
        if self.toolhead.planner.position[:3] != before:
            raise CommandError(str(template.script.problem("must leave the toolhead where it was")))

    async def _travel(self, goal: complex, speed: float) -> None:
        dock, here = self._dock, _xy(self.toolhead.planner.position)
        front = _xy(dock.safe_position or dock.approach_position)
        for point in detour(here, goal, _xy(dock.dock_position), self._radius, front):
            await self.toolhead.move(speed, round(point.real, 9), round(point.imag, 9))

    async def _take_height(self, place: tuple[float, ...], speed: float) -> None:
        if len(place) > 2:
            await self.toolhead.move(speed, z=place[2])

    async def _hop(self) -> None:
        toolhead, hop = self.toolhead, self._dock.z_hop
        if "z" in toolhead.homed_axes:
            if hop and toolhead.planner.position[2] < hop:
                await toolhead.move(self._lift_speed, z=hop)
        elif hop and self._hopped_at != self._z_steps():  # each try must not lift it further
            toolhead.set_position(z=0.0, homed="z")
            try:
                await toolhead.move(self._lift_speed, z=hop)
                await toolhead.queue.wait_for_moves()
            finally:
                toolhead.unhome("z")
            self._hopped_at = self._z_steps()

    def _z_steps(self) -> tuple[int, ...]:
        return tuple(motor.stepper.total_steps for motor in self._switch.motors)

    @command("MOVE_TO_APPROACH_PROBE", "Go to where the way into the dock begins")
    async def approach(self) -> None:
        dock = self._dock
        if 3 in map(len, (dock.approach_position, dock.dock_position)):
            if "z" not in self.toolhead.homed_axes:
                raise CommandError("Home Z first: the probe's dock is at a set height")
            await self._take_height(dock.approach_position, self._lift_speed)
        await self._hop()
        await self._travel(_xy(dock.approach_position), self._travel_speed)
        await self._take_height(dock.approach_position, self._sampling.speed)

    @command("MOVE_TO_DOCK_PROBE", "Go into the dock")
    async def enter(self) -> None:
        await self._take_height(self._dock.dock_position, self._sampling.speed)
        await self.toolhead.move(self._attach_speed, *self._dock.dock_position[:2])

    @command("MOVE_TO_EXTRACT_PROBE", "Leave the dock with the probe")
    async def extract(self) -> None:
        await self._take_height(self._extract, self._sampling.speed)
        await self.toolhead.move(self._attach_speed, *self._extract[:2])

    @command("MOVE_TO_INSERT_PROBE", "Go to where the probe's way back into the dock begins")
    async def insert(self) -> None:
        await self._travel(_xy(self._insert), self._travel_speed)
        await self._take_height(self._insert, self._sampling.speed)

    @command("MOVE_TO_DETACH_PROBE", "Leave the dock without the probe")
    async def leave(self) -> None:
        await self._take_height(self._dock.detach_position, self._lift_speed)
        await self.toolhead.move(self._detach_speed, *self._dock.detach_position[:2])

    @command("MOVE_AVOIDING_DOCK", "Move in X and Y, and keep clear of the probe's dock")
    async def move_around(
        self, x: float | None = None, y: float | None = None, speed: Positive | None = None
    ) -> None:
        await self._travel(
            _xy(self.toolhead.position_with(x, y, None)), speed or self._travel_speed
        )

    @command("ATTACH_PROBE", "Fetch the probe from its dock")
    async def attach(self) -> None:
        await self._attach()

    @command("DETACH_PROBE", "Put the probe into its dock")
    async def detach(self) -> None:
        await self._detach()

    @command("QUERY_DOCKABLE_PROBE", "Report whether the probe is attached or docked")
    async def report_state(self) -> None:
        self._queried = await self._state()
        self.machine.gcode.respond(f"Probe Status: {self._queried.name}")

    @command("SET_DOCKABLE_PROBE", "Say whether probing fetches and docks the probe by itself")
    def set_automatic(self, auto_attach_detach: bool | None = None) -> None:
        if auto_attach_detach is not None:
            self._is_automatic = auto_attach_detach


def _xy(place: tuple[float, ...]) -> complex:
    return complex(place[0], place[1])
