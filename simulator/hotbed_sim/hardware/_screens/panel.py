"""A [display] as a whole: its screen, and a hand on its knob and buttons."""

from functools import partial

from hotbed_sim.config import Section
from hotbed_sim.control import ControlError
from hotbed_sim.hardware._screens.glass import Screen
from hotbed_sim.hardware._screens.hd44780 import Hd44780, NineBitPort, ShiftRegister
from hotbed_sim.hardware._screens.paged import MODELS, Paged
from hotbed_sim.hardware._screens.st7920 import St7920
from hotbed_sim.hardware.circuit import PRIMARY, Wiring
from hotbed_sim.timeline import Timeline

_BUTTONS = ("click", "back", "up", "down", "kill")
_HOLD_S = 0.06  # each position of the knob lasts for over two looks of the board
_GAP_S = 0.15
# The knob's contacts, from a detent. In this order, Klipper's menu goes down.
_CONTACTS: tuple[tuple[int, int], ...] = ((1, 1), (0, 1), (0, 0), (1, 0))


class Panel:
    """The hand does one thing after another, so requests may follow each other at once."""

    def __init__(self, section: Section, wiring: Wiring, timeline: Timeline) -> None:
        self._section, self._timeline = section, timeline
        self.screen = _wire_screen(section, wiring, timeline)
        self._held, self._quarters = "", 0
        self._free_at = 0.0
        for index, wire in enumerate(wiring.wires(section, "encoder_pins")[:2]):
            wire.feed(partial(self._contact, index))
        for button in _BUTTONS:
            self._wire_button(button, wiring)

    def _contact(self, index: int, time: float) -> bool:
        return bool(_CONTACTS[self._quarters % 4][index])

    def _wire_button(self, button: str, wiring: Wiring) -> None:
        wire = wiring.wire(self._section, f"{button}_pin")
        wire.feed(lambda time: self._held == button)

        def share() -> float:
            held = self._held
            ranges = self._section.pairs(f"analog_range_{held}_pin")
            if not ranges or wiring.wire(self._section, f"{held}_pin").pin is not wire.pin:
                return 1.0
            ohms = (ranges[0].real + ranges[0].imag) / 2
            return ohms / (ohms + self._section.positive("analog_pullup_resistor", 4700))

        wire.pin.voltage_share = share

    def press(self, button: str, seconds: float) -> float:
        """Returns how long it will be until the hand is free."""
        self._require(f"{button}_pin")
        self._then(seconds, held=button)
        return self._then(_GAP_S)

    def turn(self, detents: int) -> float:
        self._require("encoder_pins")
        for _ in range(
            abs(detents) * (2 if self._section.text("encoder_steps_per_detent") == "2" else 4)
        ):
            self._then(_HOLD_S, quarters=1 if detents > 0 else -1)
        return self._then(_GAP_S)

    def _require(self, option: str) -> None:
        if option not in self._section:
            raise ControlError(f"[{self._section.title}] has no {option}")

    def _then(self, seconds: float, held: str = "", quarters: int = 0) -> float:
        def act() -> None:
            self._held = held
            self._quarters += quarters

        start = max(self._free_at, self._timeline.now)
        self._timeline.call_at(start, act)
        self._free_at = start + seconds
        return self._free_at - self._timeline.now


def _wire_screen(section: Section, wiring: Wiring, timeline: Timeline) -> Screen | None:
    def attach(option: str, part: object) -> None:
        wiring.wire(section, option).pin.parts.append(part)

    kind = section.text("lcd_type").lower()
    if kind in ("hd44780", "hd44780_spi", "aip31068_spi"):
        columns = 16 if section.text("line_length") == "16" else 20
        is_set_up = not section.flag("hd44780_protocol_init", True)
        characters = Hd44780(columns, timeline, is_set_up=is_set_up)
        attach("e_pin", characters)
        attach("latch_pin", (ShiftRegister if kind == "hd44780_spi" else NineBitPort)(characters))
        return characters
    if kind in ("st7920", "emulated_st7920"):
        layers = St7920(wiring.wire(section, "en_pin").pin)
        attach("sid_pin" if kind == "st7920" else "spi_software_mosi_pin", layers)
        return layers
    if kind not in MODELS:
        return None
    is_data, reset = ("a0_pin", "rst_pin") if kind == "uc1701" else ("dc_pin", "reset_pin")
    paged = Paged(
        kind,
        min(max(int(section.number("x_offset", 0)), 0), 4) if kind == "sh1106" else 0,
        wiring.wire(section, is_data).pin,
        wiring.wire(section, reset).pin if reset in section else None,
    )
    if "cs_pin" in section:
        attach("cs_pin", paged)
    elif circuit := wiring.circuits.get(section.text("i2c_mcu", PRIMARY)):
        circuit.i2c_chips[int(section.number("i2c_address", 0x3C))] = paged
    return paged
