"""[filament_switch_sensor NAME]: a switch that the filament holds closed."""

from hotbed_motion.api import (
    Button,
    Debounce,
    DebounceOptions,
    FilamentSensor,
    Machine,
    RunoutOptions,
    Section,
)


class SwitchSensor(FilamentSensor):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        Button(self.pin, Debounce(section, machine.clock, self.note).see)


load = SwitchSensor
OPTIONS = (RunoutOptions, DebounceOptions)
