"""MPC_CALIBRATE: cool down, climb at full power, and hold the target at each speed of the fan."""

from collections.abc import Callable
from typing import NamedTuple

from hotbed_motion._offline_error import _OfflineError
from hotbed_motion.core.heater_set import Thermometer
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._kalico.model import fit_air, fit_block
from hotbed_motion.machine.heat.heater import Heater
from hotbed_motion.machine.heat.heaters import Heaters
from hotbed_motion.machine.heat.relay import Sample
from hotbed_motion.machine.outputs.fan import FanDevice

LONGEST_STAGE_S = 3600
STILL_S, STILL_DEGREES = 20.0, 0.2
LEAST_CLIMB_DEGREES = 20.0
BAND = 0.5  # wider than a sensor's noise
SETTLING_SWINGS = 2
LEAST_SWINGS = 3


class Job(NamedTuple):
    target: float
    cool_enough: float  # with an ambient sensor, the climb may start below this
    fan_speeds: list[float]
    hold_s: float


class Result(NamedTuple):
    block_heat_capacity: float
    sensor_responsiveness: float
    air: list[float]  # at each of the fan's speeds


class _Switcher:
    """A heater's control: full power below the target, and none above it."""

    def __init__(self, max_power: float, watts: float) -> None:
        self.samples: list[Sample] = []
        self.swings: list[int] = []  # the samples at which the power went off
        self.may_heat = self._is_on = False
        self._max_power, self._watts = max_power, watts

    def power(self, time: float, temperature: float, target: float) -> float:
        if self._is_on and temperature >= target:
            self.swings.append(len(self.samples))
        self._is_on = self.may_heat and temperature < target - BAND * (not self._is_on)
        duty = self._max_power * self._is_on
        self.samples.append(Sample(time, temperature, duty * self._watts))
        return duty

    def is_settled(self, temperature: float, target: float) -> bool:
        return False


class Calibration:
    """It goes through the heater's own guards: its limits, its runaway check and its watchdog."""

    def __init__(
        self,
        machine: Machine,
        heater: Heater,
        watts: float,
        fan: FanDevice | None,
        room: Thermometer | None,
    ) -> None:
        self._machine, self._heaters = machine, machine.part(Heaters)
        self._heater, self._fan, self._room = heater, fan, room
        self._control = _Switcher(heater.options.max_power, watts)

    async def run(self, job: Job) -> Result:
        if self._machine.offline:
            raise _OfflineError
        heater = self._heater
        usual = heater.control, heater._refusal
        heater.control, heater._refusal = self._control, None
        try:
            ambient = await self._cool(job)
            climb = await self._climb(job)
            holds = [await self._hold(speed, job.hold_s) for speed in job.fan_speeds]
        finally:
            heater.set_target(0.0)
            heater.control, heater._refusal = usual
            self._blow(0.0)
        try:
            capacity, _ = fit_block(climb, ambient, fit_air(holds[0], ambient, 0.0))
            air = [fit_air(held, ambient, capacity) for held in holds]
            return Result(*fit_block(climb, ambient, air[0]), air)
        except (ValueError, ArithmeticError) as error:
            raise CommandError(f"MPC_CALIBRATE found no model: {error}") from None

    async def _cool(self, job: Job) -> float:
        """Returns the ambient temperature."""
        samples, heater = self._control.samples, self._heater

        def is_cool() -> bool:
            if self._room and samples and samples[-1].temperature > job.cool_enough:
                return False
            since = samples[-1].time - STILL_S if samples else 0.0
            old = next((each for each in reversed(samples) if each.time <= since), None)
            limit = STILL_DEGREES * (10 if self._room else 1)
            return old is not None and abs(old.temperature - samples[-1].temperature) < limit

        self._machine.gcode.respond(f"Waiting for {heater.name} to cool down")
        # A target keeps the hotend's own fan running, as it will be in use.
        await self._heaters.heat(heater, max(heater.options.min_temp, 1.0))
        self._blow(1.0)
        await self._wait("cool down", is_cool)
        self._blow(0.0)
        if heater.temperature > job.target - LEAST_CLIMB_DEGREES:
            raise CommandError(f"TARGET must be {LEAST_CLIMB_DEGREES:g} °C above the cold heater")
        is_known = self._room and self._room.has_reading
        return self._room.temperature if self._room and is_known else heater.temperature

    async def _climb(self, job: Job) -> list[Sample]:
        control = self._control
        self._machine.gcode.respond(f"Heating to {job.target:g} °C at full power")
        await self._heaters.heat(self._heater, job.target)
        control.samples.clear()
        control.may_heat = True
        await self._wait("reach its target", lambda: bool(control.swings))
        return control.samples[: control.swings[0] + 1]

    async def _hold(self, speed: float, seconds: float) -> list[Sample]:
        samples, swings = self._control.samples, self._control.swings
        first = len(swings) + SETTLING_SWINGS

        def is_done() -> bool:
            if len(swings) <= first + LEAST_SWINGS:
                return False
            return samples[swings[-1]].time - samples[swings[first]].time >= seconds

        self._machine.gcode.respond(f"Measuring the losses with the fan at {speed:.0%}")
        self._blow(speed)
        await self._wait("hold its target", is_done)
        return samples[swings[first] : swings[-1] + 1]

    def _blow(self, speed: float) -> None:
        if self._fan and self._machine.shutdown_reason is None:
            self._fan.run_soon(speed)

    async def _wait(self, task: str, done: Callable[[], bool]) -> None:
        heater, now = self._heater, self._machine.clock.now
        deadline = now() + LONGEST_STAGE_S
        await self._heaters.wait_until(lambda: done() or not heater.target or now() > deadline)
        if not heater.target or not done():
            reason = f"did not {task} within an hour" if heater.target else "was turned off"
            raise CommandError(f"MPC_CALIBRATE gave up: {heater.name} {reason}")
