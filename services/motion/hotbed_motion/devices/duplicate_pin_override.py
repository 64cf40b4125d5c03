"""[duplicate_pin_override]: pins that several sections may use."""

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.device import Device
from hotbed_motion.machine import Machine
from hotbed_motion.parts.wiring import Wiring


class OverrideOptions(Options, kw_only=True, frozen=True):
    pins: tuple[Pin, ...]


class DuplicatePinOverride(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        for pin in read_options(section, OverrideOptions).pins:
            machine.part(Wiring).pins.allow_reuse(pin, pin.origin)


load = DuplicatePinOverride
OPTIONS = (OverrideOptions,)
