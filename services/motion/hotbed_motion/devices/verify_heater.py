"""[verify_heater NAME]: tunes the runaway check that every heater has, and which reads it."""

from hotbed_kernel.config.options import read_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.device import Device
from hotbed_motion.heat.heater import VerifyOptions
from hotbed_motion.machine import Machine
from hotbed_motion.parts.heaters import Heaters


class VerifyHeater(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        read_options(section, VerifyOptions)
        self._heaters = machine.part(Heaters).by_name

    def wire(self) -> None:
        name = self.section.label
        if name not in self._heaters and not self.machine.failed:
            raise self.section.error(f"names no heater{suggestion(name, self._heaters)}")


load = VerifyHeater
OPTIONS = (VerifyOptions,)
