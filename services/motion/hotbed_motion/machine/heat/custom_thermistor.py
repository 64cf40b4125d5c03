"""[thermistor NAME]: a sensor_type of the owner's own."""

from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat.thermistor import Curve

Temperature = Annotated[float, Meta(gt=-273.15)]


class FirstPoint(Options, kw_only=True, frozen=True):
    temperature1: Temperature
    resistance1: Positive
    beta: Positive | None = None


class OtherPoints(Options, kw_only=True, frozen=True):
    """Needed unless `beta` is given."""

    temperature2: Temperature
    resistance2: Positive
    temperature3: Temperature
    resistance3: Positive


class CustomThermistor(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, FirstPoint)
        first = (options.temperature1, options.resistance1)
        if options.beta:
            self.curve = Curve.from_beta(first, options.beta)
            return
        more = read_options(section, OtherPoints)
        second, third = (more.temperature2, more.resistance2), (more.temperature3, more.resistance3)
        self.curve = Curve.through(first, second, third)
