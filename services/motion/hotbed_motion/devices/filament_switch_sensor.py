"""[filament_switch_sensor NAME]: a switch that the filament holds closed."""

from hotbed_kernel.config.sections import Section
from hotbed_motion.board.inputs import Button
from hotbed_motion.machine import Machine
from hotbed_motion.switches.debounce import Debounce, DebounceOptions
from hotbed_motion.switches.runout import FilamentSensor, RunoutOptions


class SwitchSensor(FilamentSensor):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        Button(self.pin, Debounce(section, machine.clock, self.note).see)


load = SwitchSensor
OPTIONS = (RunoutOptions, DebounceOptions)
