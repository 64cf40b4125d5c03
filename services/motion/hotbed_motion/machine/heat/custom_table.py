"""[adc_temperature NAME]: a sensor_type given as a table of voltages or of resistances."""

from itertools import count, takewhile

from hotbed_kernel.config.options import Options, read_option, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Celsius, NonNegative
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat.curves import Table


class TableOptions(Options, kw_only=True, frozen=True):
    """The first point. Further ones are numbered from 2."""

    temperature1: Celsius
    voltage1: float | None = None
    resistance1: NonNegative | None = None


class CustomTable(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, TableOptions)
        if (options.voltage1 is None) == (options.resistance1 is None):
            raise section.error("needs either voltage1 or resistance1")
        self.is_voltage = options.voltage1 is not None
        numbers = takewhile(lambda number: f"temperature{number}" in section.options, count(1))
        self.curve = Table(map(self._point, numbers))

    def _point(self, number: int) -> tuple[float, float]:
        name = f"{'voltage' if self.is_voltage else 'resistance'}{number}"
        if name not in self.section.options:
            raise self.section.error(f'option "{name}" is missing', f"temperature{number}")
        reading = read_option(self.section, name, float if self.is_voltage else NonNegative)
        return reading, read_option(self.section, f"temperature{number}", Celsius)
