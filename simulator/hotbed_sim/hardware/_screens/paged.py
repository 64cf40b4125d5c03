"""The UC1701, SSD1306 and SH1106, each on a glass of 128 by 64 pixels."""

import random
from dataclasses import dataclass

from hotbed_sim.hardware._screens.glass import Pixels, Screen
from hotbed_sim.hardware.chips.bus import I2cChip, SpiChip, _NoAnswerError
from hotbed_sim.hardware.pins import Pin


@dataclass(frozen=True)
class Model:
    columns: int
    with_argument: tuple[int, ...]  # instructions of two bytes
    upright_segments: int  # the instruction with which the usual modules are not mirrored
    needs_power: bool


_OLED = (0x81, 0xA8, 0xD3, 0xD5, 0xD9, 0xDA, 0xDB)
MODELS = {
    "uc1701": Model(132, (0x81, 0xAD, 0xF8, 0xFA), 0xA0, needs_power=True),
    "ssd1306": Model(128, (*_OLED, 0x20, 0x8D), 0xA1, needs_power=True),
    "sh1106": Model(132, (*_OLED, 0xAD), 0xA1, needs_power=False),
}


class Paged(Screen, SpiChip, I2cChip):
    spi_modes = (0, 3)
    is_detached = False  # from I2C

    def __init__(self, name: str, first_column: int, is_data: Pin, reset: Pin | None) -> None:
        self._model, self._first_column = MODELS[name], first_column
        self._is_lcd = name == "uc1701"
        self._is_data, self._reset_pin = is_data, reset
        noise = random.Random(1306)
        self._ram = [bytearray(noise.randbytes(self._model.columns)) for _ in range(8)]
        self._reset()
        if reset:
            reset.watchers.append(lambda: self._reset() if reset.duty == 0 else None)

    def _reset(self) -> None:
        self._page = self._column = self._first_line = 0
        self._has_power = not self._model.needs_power
        self._switches = {0xA0: 0, 0xA4: 0, 0xA6: 0, 0xAE: 0}  # mirror, all on, inverse, on
        self._is_upside_down = True
        self._pending: int | None = None

    def transfer(self, data: bytes) -> bytes:
        self._take(self._is_data.duty == 1, data)
        return bytes(len(data))

    def exchange(self, written: bytes, read_count: int) -> bytes:
        """A control byte governs all that follows, or with its top bit only the next byte."""
        if self.is_detached:
            raise _NoAnswerError
        while written:
            end = 2 if written[0] & 0x80 else len(written)
            self._take(bool(written[0] & 0x40), written[1:end])
            written = written[end:]
        return bytes(read_count)

    def _take(self, is_data: bool, data: bytes) -> None:
        if self._reset_pin and self._reset_pin.duty == 0:
            return
        for byte in data:
            if not is_data:
                self._obey(byte)
            elif self._page < len(self._ram) and self._column < self._model.columns:
                self._ram[self._page][self._column] = byte
                self._column += 1

    def _obey(self, byte: int) -> None:
        if self._pending is not None:
            if self._pending == 0x8D:  # the charge pump
                self._has_power = bool(byte & 0x04)
            self._pending = None
        elif byte in self._model.with_argument:
            self._pending = byte
        elif byte < 0x10:
            self._column = self._column & 0xF0 | byte
        elif byte < 0x20:
            self._column = self._column & 0x0F | (byte & 0x0F) << 4
        elif byte & 0xF8 == 0x28 and self._is_lcd:
            self._has_power = byte == 0x2F
        elif byte & 0xC0 == 0x40:
            self._first_line = byte & 0x3F
        elif byte & 0xFE in self._switches:
            self._switches[byte & 0xFE] = byte & 1
        elif byte & 0xF0 == 0xB0:
            self._page = byte & 0x0F
        elif byte & 0xF0 == 0xC0:
            self._is_upside_down = not byte & 0x08
        elif byte == 0xE2 and self._is_lcd:
            self._reset()

    def pixels(self) -> Pixels:
        mirror, all_on, inverse, is_on = self._switches.values()
        if not (is_on and self._has_power):
            return ["." * 128] * 64
        rows = []
        for y in range(64):
            page, bit = divmod((y + self._first_line) % 64, 8)
            ram = self._ram[page][:: 1 if 0xA0 + mirror == self._model.upright_segments else -1]
            seen = ram[self._first_column :][:128]
            rows.append("".join(".*"[all_on | (byte >> bit & 1) ^ inverse] for byte in seen))
        return rows[::-1] if self._is_upside_down else rows
