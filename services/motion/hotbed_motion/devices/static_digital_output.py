"""[static_digital_output NAME]: pins that are set once, high unless they have a `!`."""

from functools import partial

from hotbed_motion.api import Device, Machine, Options, Pin, Section, Wiring, chip, read_options


class StaticOptions(Options, kw_only=True, frozen=True):
    pins: tuple[Pin, ...]


class StaticDigitalOutput(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        for pin in map(machine.part(Wiring).output, read_options(section, StaticOptions).pins):
            pin.board.on_configure(pin.where, partial(_configure, pin))


def _configure(pin: chip.Pin) -> None:
    number = pin.board.pin_number(pin)
    pin.board.add_config("set_digital_out", pin=number, value=int(not pin.inverted))


load = StaticDigitalOutput
OPTIONS = (StaticOptions,)
