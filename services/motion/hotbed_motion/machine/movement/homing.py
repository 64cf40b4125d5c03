"""G28, and the one way by which every homing and probing move is made."""

import math
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Protocol, TypeVar, runtime_checkable

from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Position
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.kinematics.base import HomingPlan, Place
from hotbed_motion.machine.motors.rail import Switch, _check_boards
from hotbed_motion.machine.motors.seek import (
    Contact,
    seek,  # noqa: TID251
)
from hotbed_motion.machine.movement.toolhead import Toolhead

T = TypeVar("T")


@runtime_checkable
class _MeasuresBed(Protocol):
    """A probe as Z's endstop. Homing by it is probing, with the same checks and corrections."""

    async def bed_height(self, speed: float, is_first: bool) -> float: ...


class Homing(Device):
    SECTION = "homing"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.part(Toolhead)
        self._planner = self._toolhead.planner
        # Listeners of the first four may be coroutines. Each "ends" signal is also sent after a
        # failure.
        self.plan_begins: Signal[HomingPlan] = Signal()
        self.plan_ends: Signal[HomingPlan] = Signal()
        self.seek_begins: Signal[list[Switch]] = Signal()
        self.seek_ends: Signal[list[Switch]] = Signal()
        self.touched: Signal[HomingPlan, Contact] = Signal()  # may correct `Contact.trigger`
        self.homed: Signal[str] = Signal()
        self.procedure: Callable[[Command], Awaitable[None]] | None = None  # in place of G28's own

    def wire(self) -> None:
        for rail in self._toolhead.kinematics.rails:
            for switch in rail.switches:
                _check_boards(switch, rail.section)

    @command("G28")
    async def home_command(self, line: Command) -> None:
        with self._toolhead.planner._unblended():
            await (self.procedure(line) if self.procedure else self.home(named_axes(line)))

    async def home(self, axes: str) -> None:
        for plan in self._toolhead.kinematics.homing_plans(axes):
            if not plan.rails:  # nothing can be looked for, so the owner has put it there
                self._toolhead.set_position(*self._at(plan.home)[:3], homed=plan.axes)
                self.homed.send(plan.axes)
                continue
            try:
                with self._toolhead.kinematics._homing(plan):
                    async with _between(self.plan_begins, self.plan_ends, plan):
                        with self.machine.doing("homing"):
                            await self._find_home(plan)
            except BaseException as error:
                self._toolhead.unhome()  # a stalled motor may have moved the other axes too
                if isinstance(error, CommandError) and self.machine.shutdown_reason is None:
                    self.machine.motors().turn_all_off()
                raise
            self.homed.send(plan.axes)

    def assume_home(self) -> None:
        """For planning offline, which starts at the endstops."""
        for plan in self._toolhead.kinematics.homing_plans("xyz"):
            with self._toolhead.kinematics._homing(plan):
                self._toolhead.set_position(*self._at(plan.home)[:3], homed=plan.axes)

    async def seek(
        self, switches: list[Switch], target: Position, speed: float, triggered: bool = True
    ) -> Contact:
        """The move itself, by the queue of the switches' motors. `touch` also checks its end."""
        async with _between(self.seek_begins, self.seek_ends, switches):
            return await seek(switches[0].motors[0].queue, switches, target, speed, triggered)

    async def touch(
        self,
        switches: list[Switch],
        target: Position,
        speed: float,
        *,
        triggered: bool = True,
        if_missed: str | None = "No trigger on {} after full movement",
        if_still: str | None = "Endstop {} is still triggered after retracting",
    ) -> Contact:
        """Each message takes a switch's name. None allows that outcome."""
        contact = await self.seek(switches, target, speed, triggered)
        if if_missed and contact.missed:
            raise CommandError(if_missed.format(contact.missed[0].name))
        if if_still and (stuck := [each for each in switches if contact.stood_still(each)]):
            raise CommandError(if_still.format(stuck[0].name))
        return contact

    async def _lower_probe(
        self,
        switch: Switch,
        speed: float,
        must_move: bool,
        expected_z: float,
        floor: float = -math.inf,
    ) -> float:
        """Returns the Z at which it triggers. On a flat bed that would be `expected_z`."""
        if not switch.motors:
            raise CommandError("This printer has no motor that could lower the probe")
        lowest = self._planner.axis_range[0][2]
        if floor >= self._planner.position[2]:
            raise CommandError(f"The nozzle may not probe below Z={floor:.3f}: lift it first")
        advice = (
            f"The nozzle may not probe below Z={floor:.3f}."
            if floor > lowest
            else "If the bed is lower than that,"
            " lower position_min of [stepper_z], or a delta's minimum_z_position."
        )
        contact = await self.touch(
            [switch],
            self._toolhead.position_with(None, None, max(lowest, floor)),
            speed,
            if_missed=f"No trigger on probe after full movement. {advice}",
            if_still="Probe triggered prior to movement" if must_move else None,
        )
        return self._planner.locate(contact.trigger)[2]

    async def _is_triggered(self, switch: Switch) -> bool:
        """Once the moves so far have ended."""
        await self._toolhead.queue.wait_for_moves()
        return await switch.endstop.query()

    async def _find_home(self, plan: HomingPlan) -> None:
        switches = [switch for each in plan.rails for switch in each.switches]
        if any(isinstance(switch.endstop, _MeasuresBed) for switch in switches):
            return await self._probe_for_home(plan, switches)
        try:
            return await self._home_on_switches(plan, switches)
        except CommandError:
            # replace the pretended position with the real one
            if self.machine.shutdown_reason is None:
                self._toolhead.set_position(*self._at(plan.home)[:3])
            raise

    async def _home_on_switches(self, plan: HomingPlan, switches: list[Switch]) -> None:
        rail, home = plan.rails[0], self._at(plan.home)
        self._toolhead.set_position(*self._at(plan.start)[:3], homed=plan.axes)
        contact = await self.touch(switches, home, rail.options.homing_speed, if_still=None)
        if rail.options.homing_retract_dist:
            self._set_position(plan, home, contact)
            home = await self._retract(plan)
            contact = await self.touch(switches, home, rail.second_speed)
        self.touched.send(plan, contact)
        self._set_position(plan, home, contact)

    async def _probe_for_home(self, plan: HomingPlan, switches: list[Switch]) -> None:
        rail, probe = plan.rails[0], switches[0].endstop
        if plan.axes != "z" or len(switches) > 1 or not isinstance(probe, _MeasuresBed):
            raise CommandError("probe:z_virtual_endstop can home only Z, and with no other endstop")

        async def find_bed(speed: float, is_first: bool) -> None:
            height = await probe.bed_height(speed, is_first)
            self._toolhead.set_position(z=self._planner.position[2] - height)

        self._toolhead.set_position(*self._at(plan.start)[:3], homed=plan.axes)
        await find_bed(rail.options.homing_speed, is_first=True)
        if rail.options.homing_retract_dist:
            await self._retract(plan)
            await find_bed(rail.second_speed, is_first=False)

    async def _retract(self, plan: HomingPlan) -> Position:
        """Back off, and pretend to be twice as far, so that the way home passes the endstop."""
        rail, start, home = plan.rails[0], self._at(plan.start), self._at(plan.home)
        distance = rail.options.homing_retract_dist
        await self._toolhead.move(rail.retract_speed, *_towards(home, start, distance)[:3])
        self._toolhead.set_position(*_towards(home, start, 2 * distance)[:3])
        return home

    def _set_position(self, plan: HomingPlan, home: Position, contact: Contact) -> None:
        """Each motor was at home when its endstop triggered, and may have run on a little."""
        positions = {}
        for motor in self._toolhead.kinematics.motors:
            stepper = motor.stepper
            overrun = (
                contact.rest[stepper] - contact.trigger[stepper] if stepper in contact.rest else 0
            )
            positions[stepper] = motor.position_at(home) + overrun
        found = self._planner.locate(positions) if contact.rest != contact.trigger else home
        # Motors on two boards stop at different times, which moves a CoreXY's other axis too.
        x, y, z = (found[axis] if axis in plan.home else None for axis in range(3))
        self._toolhead.set_position(x, y, z)

    def _at(self, place: Place) -> Position:
        return self._toolhead.position_with(place.get(0), place.get(1), place.get(2))


def named_axes(line: Command) -> str:
    return "".join(axis for axis in "xyz" if axis.upper() in line.parameters) or "xyz"


def _towards(origin: Position, goal: Position, distance: float) -> Position:
    share = min(distance / math.dist(origin, goal), 1.0)
    x, y, z, e = (a + share * (b - a) for a, b in zip(origin, goal, strict=True))
    return x, y, z, e


@asynccontextmanager
async def _between(begins: Signal[T], ends: Signal[T], subject: T) -> AsyncIterator[None]:
    try:
        await begins.send_and_wait(subject)
        yield
    except CommandError:
        await ends.send_and_wait(subject)
        raise
    await ends.send_and_wait(subject)
