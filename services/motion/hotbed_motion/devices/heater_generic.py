"""[heater_generic NAME]: a heater that SET_HEATER_TEMPERATURE sets, such as a chamber's."""

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.device import Device
from hotbed_motion.driver import Status
from hotbed_motion.heat.heater import HeaterOptions, PidOptions, WatermarkOptions
from hotbed_motion.heat.sensors import SENSOR_OPTIONS
from hotbed_motion.machine import Machine
from hotbed_motion.parts.heaters import Heaters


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
