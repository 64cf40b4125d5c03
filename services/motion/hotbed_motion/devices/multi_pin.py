"""[multi_pin NAME]: the pin `multi_pin:NAME`, which drives several outputs alike."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

from msgspec import Meta

from hotbed_motion.api import (
    ConfigError,
    Device,
    Machine,
    Options,
    Pin,
    PinError,
    Section,
    Wiring,
    chip,
    read_options,
    suggestion,
)


class MultiPinOptions(Options, kw_only=True, frozen=True):
    pins: Annotated[tuple[Pin, ...], Meta(min_length=1)]


@dataclass
class _Outputs:
    members: list[chip.DigitalOut] | list[chip.PwmOut]

    def set(self, time: float, value: Any) -> None:
        for member in self.members:
            member.set(time, value)


class _Chip(chip.Chip):
    def __init__(self, machine: Machine) -> None:
        super().__init__("multi_pin")
        self._machine = machine

    def digital_out(self, pin: chip.Pin, **settings: Any) -> chip.DigitalOut:
        return _Outputs([each.chip.digital_out(each, **settings) for each in self._members(pin)])

    def pwm_out(self, pin: chip.Pin, **settings: Any) -> chip.PwmOut:
        return _Outputs([each.chip.pwm_out(each, **settings) for each in self._members(pin)])

    def _members(self, pin: chip.Pin) -> list[chip.Pin]:
        groups = {each.section.label: each for each in self._machine.all(MultiPin)}
        if f"multi_pin {pin.name}" in self._machine.failed:
            raise ConfigError()
        if pin.name not in groups:
            hint = suggestion(pin.name, groups)
            raise PinError(pin.where, f"there is no section [multi_pin {pin.name}]{hint}")
        members = groups[pin.name].claim()
        return [replace(each, inverted=each.inverted != pin.inverted) for each in members]


class MultiPin(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        if section is machine.config.of_kind("multi_pin")[0]:
            machine.part(Wiring).pins.add_chip(_Chip(machine), str(section.where))
        self._pins = read_options(section, MultiPinOptions).pins
        self._is_claimed = False

    def claim(self) -> list[chip.Pin]:
        if self._is_claimed and any("multi_pin" in pin for pin in self._pins):
            raise self.section.error("is used twice, or contains itself", "pins")
        self._is_claimed = True
        return [self.machine.part(Wiring).output(pin) for pin in self._pins]


load = MultiPin
OPTIONS = (MultiPinOptions,)
