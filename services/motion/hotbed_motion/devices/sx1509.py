"""[sx1509 NAME]: sixteen outputs on I2C, `sx1509_NAME:PIN_0` to `PIN_15`, as on a DueX."""

import re
from collections.abc import Callable
from functools import partial

from hotbed_motion.api import (
    Device,
    I2cOptions,
    Located,
    Machine,
    PinError,
    Section,
    Wiring,
    chip,
    i2c_device,
)

_INPUT_DISABLE, _DIRECTION, _DATA, _LED_DRIVER = 0x00, 0x0E, 0x10, 0x20  # each of 16 bits
_CLOCK, _MISC, _RESET = 0x1E, 0x1F, 0x7D
_INTERNAL_CLOCK, _LED_CLOCK_UNDIVIDED = 0x40, 0x10
_LEAD_S = 0.05  # a board can't time an I2C write, and a motor must be on before its steps


def _intensity_register(number: int) -> int:
    """The upper four pins of each bank can fade, and have five registers each, not three."""
    bank, place = divmod(number, 8)
    return 0x2A + 0x20 * bank + 3 * place + 2 * max(place - 4, 0)


class _Output:
    def __init__(self, machine: Machine, pin: chip.Pin, write: Callable[[float], None]) -> None:
        self._machine, self._write, self._is_inverted = machine, write, pin.inverted
        self._now = machine.part(Wiring).now
        self._asked = self._made = 0

    def set(self, time: float, value: float) -> None:
        self._asked += 1
        delay = max(time - _LEAD_S - self._now(), 0.0)
        self._machine.clock.call_later(delay, partial(self.make, value, self._asked))

    def make(self, value: float, number: int = 0) -> None:
        if number >= self._made:  # timers that are due together may fire in any order
            self._made, value = number, min(max(value, 0.0), 1.0)
            self._write(1 - value if self._is_inverted else value)


class _Expander(chip.Chip):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(f"sx1509_{section.name.split()[1]}")
        self._machine = machine
        self._bus = i2c_device(section, machine, speed=400_000)
        # In the order of writing: a pin becomes an output only once it has its level.
        self._words = {_DATA: 0, _INPUT_DISABLE: 0, _LED_DRIVER: 0, _DIRECTION: 0xFFFF}
        self._intensities: dict[int, int] = {}
        self._is_set_up = False

    def digital_out(
        self,
        pin: chip.Pin,
        *,
        start: bool = False,
        shutdown: bool = False,
        max_duration: float = 0.0,
    ) -> chip.DigitalOut:
        return self._output(pin, self._switch, start, max_duration)

    def pwm_out(
        self,
        pin: chip.Pin,
        *,
        cycle_time: float = 0.1,
        hardware: bool = False,
        start: float = 0.0,
        shutdown: float = 0.0,
        max_duration: float = 0.0,
    ) -> chip.PwmOut:
        output = self._output(pin, self._dim, start, max_duration)
        if not hardware:
            raise PinError(pin.where, "PWM on an SX1509 needs hardware_pwm: True")
        for register in (_INPUT_DISABLE, _LED_DRIVER):
            self._words[register] |= 1 << _number(pin)
        return output

    def _output(
        self, pin: chip.Pin, write: Callable[[int, float], None], start: float, max_duration: float
    ) -> _Output:
        if max_duration:
            raise PinError(pin.where, "an SX1509 can't switch a heater: a fault would leave it on")
        self._words[_DIRECTION] &= ~(1 << _number(pin))
        output = _Output(self._machine, pin, partial(write, _number(pin)))
        output.make(start)
        return output

    def _switch(self, number: int, level: float) -> None:
        self._words[_DATA] = self._words[_DATA] & ~(1 << number) | round(level) << number
        if self._is_set_up:
            self._bus.send(bytes((_DATA,)) + self._words[_DATA].to_bytes(2))

    def _dim(self, number: int, high_share: float) -> None:
        register = _intensity_register(number)
        self._intensities[register] = 255 - int(255 * high_share)  # "on" pulls the pin low
        if self._is_set_up:
            self._bus.send(bytes((register, self._intensities[register])))

    async def set_up(self) -> None:
        for register, value in ((_RESET, 0x12), (_RESET, 0x34), (_CLOCK, _INTERNAL_CLOCK)):
            await self._bus.write(bytes((register, value)))
        for register, value in {_MISC: _LED_CLOCK_UNDIVIDED, **self._intensities}.items():
            self._bus.send(bytes((register, value)))
        for register, word in self._words.items():
            self._bus.send(bytes((register,)) + word.to_bytes(2))
        self._is_set_up = True


def _number(pin: chip.Pin) -> int:
    if not re.fullmatch(r"PIN_(\d|1[0-5])", pin.name, re.ASCII):
        raise PinError(pin.where, f'an SX1509 has the pins PIN_0 to PIN_15, and no "{pin.name}"')
    return int(pin.name[4:])


class _Sx1509(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._chip = _Expander(section, machine)
        machine.part(Wiring).pins.add_chip(self._chip, Located.of("", section).origin)

    async def start(self) -> None:
        await self._chip.set_up()


load = _Sx1509
OPTIONS = (I2cOptions,)
