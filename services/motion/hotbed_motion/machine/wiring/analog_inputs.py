"""Analog inputs by name, for QUERY_ADC."""

from collections.abc import Callable

from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.board.chip import AnalogIn, Pin, Sampling
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine

RAIL_MARGIN = 1e-5  # an open or shorted sensor still gives a number


def divider_ohms(fraction: float, pullup_ohms: float) -> float:
    fraction = min(max(fraction, RAIL_MARGIN), 1 - RAIL_MARGIN)
    return pullup_ohms * fraction / (1 - fraction)


class AnalogInputs(Device):
    SECTION = "query_adc"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._inputs: dict[str, AnalogIn] = {}

    def add(
        self, name: str, pin: Pin, sampling: Sampling, on_reading: Callable[[float, float], None]
    ) -> None:
        self._inputs[name] = pin.chip.analog_in(pin, sampling, on_reading)

    @command("QUERY_ADC", "Report an analog input's latest reading")
    def query(self, name: str = "", pullup: Positive | None = None) -> None:
        if name not in self._inputs:
            names = ", ".join(f'"{each}"' for each in sorted(self._inputs))
            text = f"Available ADC objects: {names}"
        elif (last := self._inputs[name].last) is None:
            text = f'ADC object "{name}" has not been read yet'
        else:
            text = f'ADC object "{name}" has value {last[1]:.6f} (timestamp {last[0]:.3f})'
            if pullup:
                ohms = divider_ohms(last[1], pullup)
                text += f"\n resistance {ohms:.3f} (with {pullup:.0f} pullup)"
        self.machine.gcode.respond(text)
