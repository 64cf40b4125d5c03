"""[mcu] and [mcu NAME]: a board's status. Its options are read by `Wiring`."""

from hotbed_motion.api import Device, Machine, McuOptions, Section, Status, Wiring


class Mcu(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.board = machine.part(Wiring).boards[section.label]
        if self.board.connection.canbus_uuid:
            machine.load(machine.config.or_empty(f"canbus_stats {section.label}"))

    def status(self) -> Status:
        return self.board.status()


load = Mcu
OPTIONS = (McuOptions,)
