"""Asks an I2C thermometer for readings, and copes with one that gives none."""

from abc import ABC, abstractmethod
from typing import ClassVar

from hotbed_kernel.config.sections import Section
from hotbed_motion.board.errors import BoardError
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat.guard import Guard
from hotbed_motion.machine.heat.watch import Watch
from hotbed_motion.machine.wiring.buses import i2c_device

CONTROL_PERIOD_S = 1.0  # well within a heater's watchdog
RETRY_S = 0.3
TRIES = 3

Values = dict[str, float]  # the fields of a chip's status object


class BadReadingError(Exception):
    """The chip answers, but not with a measurement."""


def period_for(section: Section, machine: Machine, watch: Watch, wanted_s: float) -> float:
    """A sensor that a heater may depend on is read often, whatever its report time says."""
    lists = (each.options.get("sensor_list") for each in machine.config.sections.values())
    combined = {name.strip() for option in lists if option for name in option.text.split(",")}
    is_vital = watch.on_lost is None or section.name in combined
    return min(wanted_s, CONTROL_PERIOD_S) if is_vital else wanted_s


class I2cThermometer(ABC):
    OBJECT: ClassVar[str]  # the first word of its status object, by which clients find it
    ADDRESS: ClassVar[int]
    FIELDS: ClassVar[tuple[str, ...]] = ("temperature", "humidity")

    def __init__(self, section: Section, machine: Machine, watch: Watch, period_s: float) -> None:
        self.bus = i2c_device(section, machine, address=self.ADDRESS)
        self.sleep = machine.clock.sleep
        self._watch = watch
        self._period_s = period_for(section, machine, watch, period_s)
        self._values: Values = dict.fromkeys(self.FIELDS, 0.0)
        self._guard = Guard(section, machine, watch)
        self._guard.run_with(self.bus.board, self._poll)
        machine.add_object(f"{self.OBJECT} {section.name.split()[-1]}", lambda: self._values)

    async def set_up(self) -> None:  # noqa: B027
        """Runs at the start, and again after a failure: the chip may have lost its power."""

    @abstractmethod
    async def measure(self) -> Values: ...

    async def ask(self, request: bytes, seconds: float, count: int) -> bytes:
        """Start a conversion, and fetch its result. A chip may give that only once."""
        await self.bus.write(request)
        await self.sleep(seconds)
        return await self.bus.read(b"", count, repeatable=False)

    async def _poll(self) -> None:
        now, is_set_up, failures = self.bus.board.now, False, 0
        while True:
            began = now()
            try:
                if not is_set_up:
                    await self.set_up()
                values = await self.measure()
            except (BoardError, BadReadingError) as error:
                is_set_up, failures = False, failures + 1
                if failures >= TRIES:
                    self._guard.lose(str(error))
                await self.sleep(RETRY_S if failures < TRIES else self._period_s)
                continue
            is_set_up, failures, celsius = True, 0, values["temperature"]
            self._values = values | {"temperature": round(celsius, 2)}
            self._guard.report(now(), celsius)
            # It takes several readings out of range to shut down, so those don't wait.
            is_in_range = self._watch.min_temp <= celsius <= self._watch.max_temp
            await self.sleep(max(began + self._period_s * is_in_range - now(), RETRY_S))
