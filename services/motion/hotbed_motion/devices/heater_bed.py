"""[heater_bed]"""

from hotbed_motion.api import (
    SENSOR_OPTIONS,
    Device,
    HeaterOptions,
    Heaters,
    Machine,
    PidOptions,
    Section,
    Status,
    WatermarkOptions,
    command,
)


class HeaterBed(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._heaters = machine.part(Heaters)
        self._heater = self._heaters.add(section, "B")

    def status(self) -> Status:
        return self._heater.status()

    @command("M140")
    async def set_target(self, s: float = 0.0) -> None:
        await self._heaters.heat(self._heater, s)

    @command("M190")
    async def heat_and_wait(self, s: float | None = None, r: float = 0.0) -> None:
        await self._heaters.heat(self._heater, r if s is None else s, wait=True)


load = HeaterBed
OPTIONS = (HeaterOptions, PidOptions, WatermarkOptions, *SENSOR_OPTIONS)
