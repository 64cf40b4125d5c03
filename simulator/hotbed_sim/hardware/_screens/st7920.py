"""The ST7920 on a glass of 128 by 64 pixels, whose lower half continues the upper half's lines."""

import random

from hotbed_sim.hardware._screens.glass import Pixels, Screen, dots, letter
from hotbed_sim.hardware.chips.bus import SpiChip
from hotbed_sim.hardware.pins import Pin

_TEXT_ROWS = (0, 32, 16, 48)  # where each begins in the DDRAM, in bytes


class St7920(Screen, SpiChip):
    def __init__(self, select: Pin | None = None) -> None:
        """`select` is the CS pin, where the host and not the firmware drives it."""
        noise = random.Random(7920)  # only the DDRAM is cleared at power-on
        self._ddram, self._cgram = bytearray(b" " * 128), bytearray(noise.randbytes(128))
        self._gdram = [bytearray(noise.randbytes(32)) for _ in range(64)]
        self._memory, self._at, self._stride = self._ddram, 0, 1
        self._is_on = self._is_extended = self._shows_graphics = False
        self._line: int | None = None  # the first half of a graphic address
        self._select = select

    def transfer(self, data: bytes) -> bytes:
        """Five ones, RW, RS and a zero; then each byte as two, with four zeros in each."""
        if self._select and self._select.duty == 1 and data[0] & 0xFD == 0xF8:
            for high, low in zip(data[1::2], data[2::2], strict=False):
                self.take(bool(data[0] & 0x02), high & 0xF0 | low >> 4)
        return bytes(len(data))

    def take(self, is_data: bool, byte: int) -> None:
        if is_data:
            self._memory[self._at % len(self._memory)] = byte
            self._at += 1 if self._stride > 0 or self._at % 2 == 0 else -3
        elif byte >> 5 == 1:
            # RE and G can't be changed by the same instruction.
            if self._is_extended and byte & 0x04:
                self._shows_graphics = bool(byte & 0x02)
            self._is_extended = bool(byte & 0x04)
        elif not self._is_extended:
            self._obey_basic(byte)
        elif byte & 0x80 and self._line is None:
            self._line = byte & 0x3F
        elif byte & 0x80 and self._line is not None:
            self._memory, self._at, self._line = self._gdram[self._line], 2 * (byte & 0x0F), None

    def _obey_basic(self, instruction: int) -> None:
        match instruction.bit_length():
            case 8:
                self._memory, self._at = self._ddram, 2 * (instruction & 0x3F)
            case 7:
                self._memory, self._at = self._cgram, 2 * (instruction & 0x3F)
            case 4:
                self._is_on = bool(instruction & 0x04)
            case 3:
                self._stride = 1 if instruction & 0x02 else -1
            case 1 | 2:
                if instruction == 1:
                    self._ddram[:] = b" " * 128
                self._memory, self._at = self._ddram, 0

    def text(self) -> list[str]:
        rows = (self._ddram[at : at + 16] if self._is_on else b" " * 16 for at in _TEXT_ROWS)
        return [row.decode("latin-1").replace("\x1a", "→") for row in rows]

    def pixels(self) -> Pixels:
        lines = []
        for row, text in enumerate(self.text()):
            words = [self._word(text[at], text[at + 1]) for at in range(0, 16, 2)]
            for y in range(16):
                bits = int.from_bytes(b"".join(word[2 * y : 2 * y + 2] for word in words))
                if self._is_on and self._shows_graphics:
                    bits ^= int.from_bytes(self._gdram[row % 2 * 16 + y][row // 2 * 16 :][:16])
                lines.append(dots(bits, 128))
        return lines

    def _word(self, first: str, second: str) -> bytes:
        """16 rows of two bytes: a character of the CGRAM, or two of the half-width font."""
        if first == "\0":
            return bytes(self._cgram[(ord(second) & 6) * 16 :][:32])
        pairs = zip(letter(first), letter(second), strict=True)
        return b"".join(bytes([left << 2, right << 2]) * 2 for left, right in pairs)
