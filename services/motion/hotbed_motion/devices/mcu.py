"""[mcu] and [mcu NAME]: a board's status. Its options are read by `Wiring`."""

from hotbed_kernel.config.sections import Section
from hotbed_motion.device import Device
from hotbed_motion.driver import Status
from hotbed_motion.machine import Machine
from hotbed_motion.parts.wiring import McuOptions, Wiring


class Mcu(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.board = machine.part(Wiring).boards[section.label]

    def status(self) -> Status:
        return self.board.status()


load = Mcu
OPTIONS = (McuOptions,)
