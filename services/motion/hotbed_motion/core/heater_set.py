"""All heaters and temperature sensors, and the commands that take any of them."""

import math
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status

REPORT_S = 1.0


class Thermometer(Protocol):
    @property
    def temperature(self) -> float: ...

    @property
    def target(self) -> float: ...

    @property
    def has_reading(self) -> bool: ...


class Thermostat(Thermometer, Protocol):
    @property
    def section(self) -> Section: ...

    @property
    def is_settled(self) -> bool: ...

    def set_target(self, target: float, /) -> None: ...


HeaterT = TypeVar("HeaterT", bound=Thermostat)


def _extruders_last(name: str) -> str:
    """Sort as Klipper does, since macros iterate over them in that order."""
    return name if name.startswith("extruder") else ""


class HeaterSet(Device, Generic[HeaterT]):
    SECTION = "heaters"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.by_name: dict[str, HeaterT] = {}  # by the last word of its section
        self.sensors: dict[str, Thermometer] = {}  # by its whole section
        self.monitors: list[str] = []  # status objects that have a temperature only at times
        self.awaited: Signal[Thermometer, float, float] = Signal()  # until it is in that range
        self._by_gcode_id: dict[str, Thermometer] = {}
        self._interruptions = 0  # counting this up ends a wait, with an error

    def add_sensor(
        self, section: Section, sensor: Thermometer, gcode_id: str | None = None
    ) -> None:
        self.sensors[section.name] = sensor
        if gcode_id and self._by_gcode_id.setdefault(gcode_id, sensor) is not sensor:
            raise section.error(f"gcode_id {gcode_id} is already taken", "gcode_id")

    def wire(self) -> None:
        self._queue = self.machine.head().queue

    def status(self) -> Status:
        heaters = [heater.section.name for heater in self.by_name.values()]
        return {
            "available_heaters": sorted(heaters, key=_extruders_last),
            "available_sensors": sorted(self.sensors, key=_extruders_last),
            "available_monitors": list(self.monitors),
        }

    async def heat(self, heater: HeaterT, target: float, wait: bool = False) -> None:
        self._queue.woke.send()  # the idle timeout must cover a heater that is only set
        heater.set_target(target)
        if wait and target:
            self.awaited.send(heater, target, target)
            await self.wait_until(lambda: heater.is_settled)

    async def wait_until(self, done: Callable[[], bool]) -> None:
        """Wait for a temperature, with a report on the console every second."""
        clock, report_at, interruptions = self.machine.clock, 0.0, self._interruptions

        def report_unless_done() -> bool:
            nonlocal report_at
            if self._interruptions != interruptions:
                raise CommandError("The wait was broken off by HEATER_INTERRUPT")
            if not done() and clock.now() >= report_at:
                report_at = clock.now() + REPORT_S
                self.report()
            return done()

        if self.machine._must_wait_for(done):
            self._queue.flush()
            with self.machine.doing("heating"):
                await self.machine.wait_until(report_unless_done)

    @command("TURN_OFF_HEATERS", "Turn off all heaters")
    def turn_off(self) -> None:
        for heater in self.by_name.values():
            heater.set_target(0.0)

    @command("SET_HEATER_TEMPERATURE", "Set a heater's target")
    async def set_temperature(self, heater: str, target: float = 0.0) -> None:
        if heater not in self.by_name:
            raise CommandError(f'There is no heater "{heater}"{suggestion(heater, self.by_name)}')
        await self.heat(self.by_name[heater], target)

    @command("TEMPERATURE_WAIT", "Wait until a sensor's temperature is within a range")
    async def wait_for_range(
        self, line: Command, sensor: str, minimum: float = -math.inf, maximum: float = math.inf
    ) -> None:
        found = self.sensors.get(sensor)
        if not self.machine.gcode.reads_as_klipper:
            found = found or self.by_name.get(sensor)
        if found is None:
            raise line.error(f'there is no sensor "{sensor}"{suggestion(sensor, self.sensors)}')
        if minimum >= maximum or (minimum, maximum) == (-math.inf, math.inf):
            raise line.error("it needs a MINIMUM, a MAXIMUM above it, or both")
        self.awaited.send(found, minimum, maximum)
        await self.wait_until(lambda: minimum <= found.temperature <= maximum)

    @command("M105", always=True)
    def report(self) -> None:
        sensors = sorted(self._by_gcode_id.items())
        readings = (f"{name}:{each.temperature:.1f} /{each.target:.1f}" for name, each in sensors)
        self.machine.gcode.respond_raw(" ".join(readings) or "T:0")
