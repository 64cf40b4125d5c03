"""[heater_fan NAME]: runs while a heater is on or hot, and after a shutdown."""

from hotbed_motion.api import (
    Celsius,
    FanDevice,
    FanOptions,
    Fraction,
    Heaters,
    Located,
    Machine,
    Options,
    Section,
    read_options,
)


class HeaterFanOptions(Options, kw_only=True, frozen=True):
    heater: tuple[Located, ...] = (Located("extruder"),)
    heater_temp: Celsius = 50.0
    fan_speed: Fraction = 1.0


class HeaterFan(FanDevice):
    SHUTDOWN_SPEED = 1.0

    def __init__(self, section: Section, machine: Machine) -> None:
        self._options = read_options(section, HeaterFanOptions)
        super().__init__(section, machine)

    def wire(self) -> None:
        self._heaters = [self.machine.part(Heaters).named(name) for name in self._options.heater]
        for heater in self._heaters:
            heater.measured.listen(self._follow)

    def _follow(self) -> None:
        hot = any(h.target or h.temperature > self._options.heater_temp for h in self._heaters)
        self.run_soon(self._options.fan_speed if hot else 0.0)


load = HeaterFan
OPTIONS = (HeaterFanOptions, FanOptions)
