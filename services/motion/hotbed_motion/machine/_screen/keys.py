"""A screen's knob and buttons."""

import math
from collections.abc import Callable
from enum import StrEnum, auto
from typing import Literal

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.board.inputs import Button, _Levels
from hotbed_motion.clock import Timer
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.switches.ladders import Ladders
from hotbed_motion.machine.wiring.analog_inputs import divider_ohms
from hotbed_motion.machine.wiring.boards import Wiring

LONG_CLICK_S = 0.8
Ohms = tuple[float, float] | None
# How far through a turn downwards each reading of the two pins is, with the first pin in bit 0.
_QUARTERS = {0b11: 0, 0b10: 1, 0b00: 2, 0b01: 3}


class Key(StrEnum):
    CLICK = auto()
    LONG_CLICK = auto()
    BACK = auto()
    UP = auto()
    DOWN = auto()
    FAST_UP = auto()
    FAST_DOWN = auto()


class KillOptions(Options, kw_only=True, frozen=True):
    """A button with an `analog_range_…` is told by its resistance."""

    kill_pin: Pin | None = None
    analog_range_kill_pin: Ohms = None
    analog_pullup_resistor: Positive = 4700.0


class KeyOptions(Options, kw_only=True, frozen=True):
    """Not for a `[display NAME]`."""

    encoder_pins: Pin | None = None
    encoder_steps_per_detent: Literal[2, 4] = 4
    encoder_fast_rate: Positive = 0.03
    click_pin: Pin | None = None
    back_pin: Pin | None = None
    up_pin: Pin | None = None
    down_pin: Pin | None = None
    analog_range_click_pin: Ohms = None
    analog_range_back_pin: Ohms = None
    analog_range_up_pin: Ohms = None
    analog_range_down_pin: Ohms = None


class Quadrature:
    """Counts a knob's detents. A contact that bounces, or half a turn and back, counts nothing."""

    def __init__(self, steps_per_detent: int) -> None:
        self._steps = steps_per_detent
        self._quarter, self._travel = _QUARTERS[0], 0  # the board reports changes from there

    def see(self, levels: int) -> int:
        """1 for a detent downwards, -1 for one upwards, or 0."""
        before, self._quarter = self._quarter, _QUARTERS[levels]
        self._travel += (0, 1, 0, -1)[(self._quarter - before) % 4]  # a jump has no direction
        if self._quarter % self._steps:
            return 0
        travel, self._travel = self._travel, 0
        return 0 if abs(travel) < 2 else 1 if travel > 0 else -1


class _AnalogButton:
    def __init__(
        self, ohms: tuple[float, float], pullup_ohms: float, on_change: Callable[[bool], None]
    ) -> None:
        self._ohms, self._pullup_ohms, self._on_change = ohms, pullup_ohms, on_change
        self._was_in_range = self._is_pressed = False

    def see(self, time: float, fraction: float) -> None:
        is_in_range = self._ohms[0] < divider_ohms(fraction, self._pullup_ohms) < self._ohms[1]
        # The voltage sweeps through other buttons' ranges on its way, so two readings must agree.
        if is_in_range == self._was_in_range != self._is_pressed:
            self._is_pressed = is_in_range
            self._on_change(is_in_range)
        self._was_in_range = is_in_range


class Keys:
    def __init__(self, section: Section, machine: Machine) -> None:
        """Wires the kill button, which works even on a screen that stays dark."""
        self._section, self._machine = section, machine
        options = read_options(section, KillOptions)
        self._pullup_ohms = options.analog_pullup_resistor
        self._long_click: Timer | None = None
        self._turned_at = {1: -math.inf, -1: -math.inf}
        self._watch(options.kill_pin, options.analog_range_kill_pin, self._on_kill)

    def listen(self, on_key: Callable[[Key], None]) -> None:
        self._on_key = on_key
        self._options = options = read_options(self._section, KeyOptions)
        self._watch(options.click_pin, options.analog_range_click_pin, self._on_click)
        self._watch(options.back_pin, options.analog_range_back_pin, self._sender(Key.BACK))
        self._watch(options.up_pin, options.analog_range_up_pin, self._sender(Key.UP))
        self._watch(options.down_pin, options.analog_range_down_pin, self._sender(Key.DOWN))
        if (both := options.encoder_pins) is not None:
            if len(names := both.split(",")) != 2:
                raise both.error("encoder_pins needs 2 pins with a comma between them")
            self._knob = Quadrature(options.encoder_steps_per_detent)
            pins = self._machine.part(Wiring).pins
            _Levels([pins.input(name, both.origin) for name in names], self._on_turn)

    def _watch(self, pin: Pin | None, ohms: Ohms, on_change: Callable[[bool], None]) -> None:
        if pin is not None and ohms:
            button = _AnalogButton(ohms, self._pullup_ohms, on_change)
            self._machine.part(Ladders).listen(pin, button.see)
        elif pin is not None:
            Button(self._machine.part(Wiring).input(pin), lambda _, pressed: on_change(pressed))
        elif ohms:
            self._section.warn("has an analog_range without its pin; Klipper would refuse it")

    def _sender(self, key: Key) -> Callable[[bool], None]:
        return lambda is_pressed: self._on_key(key) if is_pressed else None

    def _on_kill(self, is_pressed: bool) -> None:
        if is_pressed:
            self._machine.shut_down("Shutdown due to the display's kill button")

    def _on_click(self, is_pressed: bool) -> None:
        if is_pressed:
            self._long_click = self._machine.clock.call_later(LONG_CLICK_S, self._on_long_click)
        elif self._long_click:
            self._long_click.cancel()
            self._long_click = None
            self._on_key(Key.CLICK)

    def _on_long_click(self) -> None:
        self._long_click = None
        self._on_key(Key.LONG_CLICK)

    def _on_turn(self, time: float, levels: int) -> None:
        if way := self._knob.see(levels):
            is_fast = time - self._turned_at[way] <= self._options.encoder_fast_rate
            self._turned_at[way] = time
            slow, fast = (Key.DOWN, Key.FAST_DOWN) if way > 0 else (Key.UP, Key.FAST_UP)
            self._on_key(fast if is_fast else slow)
