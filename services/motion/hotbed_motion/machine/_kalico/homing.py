"""Homing as Kalico does it: at a current of its own, over a least distance, and backing off."""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion._offline_error import _OfflineError
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._kalico.danger import _Danger
from hotbed_motion.machine.kinematics.base import HomingPlan
from hotbed_motion.machine.motors.rail import Rail, Switch
from hotbed_motion.machine.motors.seek import Contact
from hotbed_motion.machine.movement.homing import Homing, _towards
from hotbed_motion.machine.tmc.driver import TmcDriver


class RailOptions(Options, kw_only=True, frozen=True):
    use_sensorless_homing: bool | None = None
    min_home_dist: NonNegative | None = None
    homing_accel: Positive | None = None


class HomeCurrentOptions(Options, kw_only=True, frozen=True):
    home_current: Positive | None = None
    current_change_dwell_time: Positive = 0.5


class _Manner(NamedTuple):
    is_sensorless: bool
    least_mm: float
    accel: float | None


class KalicoHoming(Homing):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._manners: dict[Rail, _Manner] = {}
        self._dwells: dict[TmcDriver, float] = {}

    def wire(self) -> None:
        super().wire()
        for rail in self._toolhead.kinematics.rails:
            with self.machine.gather():
                self._manner(rail)
        for driver in self.machine.all(TmcDriver):
            with self.machine.gather():
                self._read_current(driver)
        self._tolerance = self.machine.part(_Danger).options.homing_elapsed_distance_tolerance

    def _manner(self, rail: Rail) -> _Manner:
        if rail not in self._manners:
            section, options = rail.section, read_options(rail.section, RailOptions)
            pin = section.options.get("endstop_pin")
            stalls = bool(pin and ":virtual_endstop" in pin.text)
            is_sensorless = section.settings.setdefault("use_sensorless_homing", stalls)
            least = section.settings.setdefault("min_home_dist", rail.options.homing_retract_dist)
            if is_sensorless and rail.options.second_homing_speed is None:
                # A stall threshold holds for one speed only.
                rail.second_speed = rail.options.homing_speed
                section.settings["second_homing_speed"] = rail.second_speed
            self._manners[rail] = _Manner(is_sensorless, least, options.homing_accel)
        return self._manners[rail]

    def _read_current(self, driver: TmcDriver) -> None:
        section, options = driver.section, read_options(driver.section, HomeCurrentOptions)
        amperes = section.settings.setdefault("home_current", driver.options.run_current)
        if amperes > (most := driver._most_current()):
            raise section.error(f"home_current must be at most {most:.2f}", "home_current")
        driver._home_current, self._dwells[driver] = amperes, options.current_change_dwell_time

    async def _find_home(self, plan: HomingPlan) -> None:
        rail = plan.rails[0]
        async with self._gently(plan):
            await super()._find_home(plan)
        if rail.options.homing_retract_dist:
            await self._back_off(plan, rail.options.homing_retract_dist)

    @asynccontextmanager
    async def _gently(self, plan: HomingPlan) -> AsyncIterator[None]:
        """Every touch has the same current and acceleration, since a stall depends on both."""
        motors = [m for rail in plan.rails for switch in rail.switches for m in switch.motors]
        drivers = [each for each in self._dwells if each.motor in motors]
        usual = {d: d.wanted_current for d in drivers if d._home_current != d.wanted_current}
        limits = self._planner.limits
        if accel := self._manner(plan.rails[0]).accel:
            self._planner.limits = limits._replace(max_accel=accel)
        try:
            await self._use_currents({each: each._home_current or 0.0 for each in usual})
            yield
        finally:
            self._planner.limits = limits
            if self.machine.shutdown_reason is None:
                await self._use_currents(usual)

    async def _use_currents(self, currents: dict[TmcDriver, float]) -> None:
        if not currents:
            return
        queue, failure = self._toolhead.queue, None
        await queue.wait_for_moves()
        for driver, amperes in currents.items():
            driver.wanted_current = amperes
            try:
                with suppress(_OfflineError):
                    await driver.use_current(amperes)
            except CommandError as error:  # one silent driver must not leave the others weak
                failure = error
        if failure:
            raise failure
        with queue.planning():  # not `queue.dwell`, which a cancel would break off
            self._planner.dwell(max(self._dwells[each] for each in currents))

    async def _home_on_switches(self, plan: HomingPlan, switches: list[Switch]) -> None:
        rail, home, start = plan.rails[0], self._at(plan.home), self._at(plan.start)
        manner = self._manner(rail)
        self._toolhead.set_position(*start[:3], homed=plan.axes)
        contact = await self.touch(switches, home, rail.options.homing_speed, if_still=None)
        was_short = self._was_short(contact, manner)
        if was_short or (rail.options.homing_retract_dist and not manner.is_sensorless):
            distance = manner.least_mm if was_short else rail.options.homing_retract_dist
            self._set_position(plan, home, contact)
            await self._back_off(plan, distance)
            self._toolhead.set_position(*_towards(home, start, 2 * distance)[:3])
            contact = await self.touch(switches, home, rail.second_speed)
            if was_short and manner.is_sensorless and self._was_short(contact, manner):
                raise CommandError(
                    f"{rail.section.name} stalled twice within its min_home_dist of"
                    f" {manner.least_mm:g} mm. Make the driver's stall threshold less sensitive."
                )
        self.touched.send(plan, contact)
        self._set_position(plan, home, contact)

    def _was_short(self, contact: Contact, manner: _Manner) -> bool:
        moved = math.dist(*map(self._planner.locate, (contact.start, contact.trigger)))
        return moved < manner.least_mm and manner.least_mm - moved >= self._tolerance

    async def _back_off(self, plan: HomingPlan, distance: float) -> None:
        goal = _towards(self._at(plan.home), self._at(plan.start), distance)
        await self._toolhead.move(plan.rails[0].retract_speed, *goal[:3])
