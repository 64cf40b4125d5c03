"""Several buttons on one analog pin."""

from collections.abc import Callable

from hotbed_kernel.config.options import Pin
from hotbed_kernel.config.sections import Section
from hotbed_motion.board.chip import Sampling
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.wiring.boards import Wiring

LADDER_SAMPLING = Sampling(report_time=0.03, sample_count=6)


class Ladders(Device):
    """Analog pins, each of which may tell several buttons apart by their resistors."""

    SECTION = "button_ladders"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._readings: dict[object, Signal[float, float]] = {}

    def listen(self, option: Pin, listener: Callable[[float, float], None]) -> None:
        pin = self.machine.part(Wiring).plain(option, share="ladder")
        if pin not in self._readings:
            self._readings[pin] = Signal()
            pin.chip.analog_in(pin, LADDER_SAMPLING, self._readings[pin].send)
        self._readings[pin].listen(listener)
