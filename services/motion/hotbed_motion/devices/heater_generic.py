"""[heater_generic NAME]: a heater that SET_HEATER_TEMPERATURE sets, such as a chamber's."""

from hotbed_motion.api import (
    SENSOR_OPTIONS,
    Device,
    HeaterOptions,
    Heaters,
    Machine,
    Options,
    PidOptions,
    Section,
    Status,
    WatermarkOptions,
    read_options,
)


class GenericHeaterOptions(Options, kw_only=True, frozen=True):
    gcode_id: str | None = None


class GenericHeater(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        gcode_id = read_options(section, GenericHeaterOptions).gcode_id
        self._heater = machine.part(Heaters).add(section, gcode_id)

    def status(self) -> Status:
        return self._heater.status()


load = GenericHeater
OPTIONS = (GenericHeaterOptions, HeaterOptions, PidOptions, WatermarkOptions, *SENSOR_OPTIONS)
