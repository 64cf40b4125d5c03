"""The boards of all [mcu] sections, and their pins."""

import re
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Located, Options, Pin, read_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Config, Section
from hotbed_motion.board import chip
from hotbed_motion.board.board import Board, Connection, RestartMethod
from hotbed_motion.board.pins import Pins
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine


class McuOptions(Options, kw_only=True, frozen=True):
    serial: str | None = None
    baud: Annotated[int, Meta(ge=2400)] = 250000
    canbus_uuid: str | None = None
    canbus_interface: str = "can0"
    restart_method: RestartMethod | None = None


class Wiring(Device):
    SECTION = "pins"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        primary = machine.config.required("mcu")
        self.boards: dict[str, Board] = {}
        for mcu in sorted(_board_sections(machine.config), key=lambda each: each is not primary):
            # A board whose section is wrong still has pins, so other mistakes can be listed too.
            connection = Connection()
            with machine.gather():
                connection = _read_connection(mcu)
                self._check_uuid(mcu, connection.canbus_uuid)
                if mcu.label in self.boards:
                    raise mcu.error(
                        f"is a board, and so is [mcu {mcu.label}]: give it the option mcu"
                    )
            self.boards[mcu.label] = Board(mcu.label, connection)
            self.boards[mcu.label].warn = machine.gcode.respond
        self.pins = Pins(self.boards.values())
        self.now = self.boards["mcu"].now  # machine time

    def _check_uuid(self, section: Section, uuid: str | None) -> None:
        for name, board in self.boards.items():
            if uuid and int(uuid, 16) == int(board.connection.canbus_uuid or "-1", 16):
                raise section.error(f'board "{name}" has the same canbus_uuid', "canbus_uuid")

    def board(self, name: Located) -> Board:
        if name not in self.boards:
            raise name.error(f'there is no board "{name}"{suggestion(name, self.boards)}')
        return self.boards[name]

    def input(self, pin: Pin, share: str | None = None) -> chip.Pin:
        return self.pins.input(pin, pin.origin, share=share)

    def output(self, pin: Pin, share: str | None = None) -> chip.Pin:
        return self.pins.output(pin, pin.origin, share=share)

    def plain(self, pin: Pin, share: str | None = None) -> chip.Pin:
        return self.pins.plain(pin, pin.origin, share=share)


def _board_sections(config: Config) -> list[Section]:
    """These probes are boards too, unless they name an [mcu] section."""
    probes = (config.sections.get(kind) for kind in ("beacon", "cartographer", "scanner"))
    own = [each for each in probes if each and not each.saved and "mcu" not in each.options]
    return config.of_kind("mcu") + own


def _read_connection(section: Section) -> Connection:
    options = read_options(section, McuOptions)
    if options.canbus_uuid and not re.fullmatch(r"(0x)?[0-9a-fA-F]{1,12}", options.canbus_uuid):
        raise section.error("canbus_uuid must be 12 hexadecimal digits", "canbus_uuid")
    if not options.serial and not options.canbus_uuid:
        raise section.error('needs "serial" or "canbus_uuid"')
    return Connection(
        None if options.canbus_uuid else options.serial,
        options.baud,
        options.canbus_uuid,
        options.canbus_interface,
        options.restart_method,
    )
