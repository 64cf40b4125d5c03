"""[verify_heater NAME]: tunes the runaway check that every heater has."""

from hotbed_motion.api import (
    Device,
    Heaters,
    Machine,
    Section,
    VerifyOptions,
    read_options,
    suggestion,
)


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
