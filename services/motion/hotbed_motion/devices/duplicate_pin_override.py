"""[duplicate_pin_override]: pins that several sections may use."""

from hotbed_motion.api import Device, Machine, Options, Pin, Section, Wiring, read_options


class OverrideOptions(Options, kw_only=True, frozen=True):
    pins: tuple[Pin, ...]


class DuplicatePinOverride(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        for pin in read_options(section, OverrideOptions).pins:
            machine.part(Wiring).pins.allow_reuse(pin, pin.origin)


load = DuplicatePinOverride
OPTIONS = (OverrideOptions,)
