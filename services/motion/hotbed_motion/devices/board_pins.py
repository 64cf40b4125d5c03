"""[board_pins] and [board_pins NAME]: other names for a board's pins."""

from hotbed_motion.api import (
    Device,
    Located,
    Machine,
    Options,
    Section,
    Wiring,
    read_option,
    read_options,
)


class BoardPinsOptions(Options, kw_only=True, frozen=True):
    """Any option that starts with `aliases_` adds to `aliases`."""

    mcu: tuple[str, ...] = ("mcu",)
    aliases: Located | None = None


class BoardPins(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        boards = read_options(section, BoardPinsOptions).mcu
        pins = machine.part(Wiring).pins
        if not any(option.startswith("aliases") for option in section.options):
            raise section.error('option "aliases" is missing')
        for option in section.options:
            if option.partition("_")[0] != "aliases":
                continue
            entries = read_option(section, option, tuple[Located, ...])
            section.settings[option] = [[*map(str.strip, each.split("="))] for each in entries]
            for entry in entries:
                alias, equals, target = map(str.strip, entry.partition("="))
                if not (alias and equals) or "=" in target:
                    raise entry.error(f'an alias is written as NAME=PIN, not "{entry}"')
                for board in boards if target else ():  # a connector's pin with nothing on it
                    pins.add_alias(board, alias, target, entry.origin)


load = BoardPins
OPTIONS = (BoardPinsOptions,)
