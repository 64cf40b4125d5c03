"""The HD44780 on a glass of four rows, and the two ways to reach one over SPI."""

from hotbed_sim.hardware._screens.glass import Pixels, Screen, dots, letter
from hotbed_sim.hardware.chips.bus import SpiChip
from hotbed_sim.timeline import Timeline

_SLOW_INSTRUCTION_S = 1.52e-3
_LINE_LENGTH, _SECOND_LINE = 40, 0x40


class Hd44780(Screen):
    def __init__(self, columns: int, timeline: Timeline, *, is_set_up: bool = False) -> None:
        """Some clones begin with 4 bits and two lines, and the real chip with 8 bits and one."""
        self._columns, self._timeline = columns, timeline
        self._has_four_bits = self._has_two_lines = is_set_up
        self._is_on = self._is_in_cgram = False
        self._ddram, self._cgram = bytearray(b" " * 128), bytearray(b"\x15" * 64)
        self._address, self._stride = 0, 1
        self._high_nibble: int | None = None
        self._busy_until = 0.0

    def take_nibble(self, is_data: bool, nibble: int) -> None:
        """D7 to D4 as E falls. The other four lines are not wired."""
        if not self._has_four_bits:
            self.take(is_data, nibble << 4)
        elif self._high_nibble is None:
            self._high_nibble = nibble
        else:
            high, self._high_nibble = self._high_nibble, None
            self.take(is_data, high << 4 | nibble)

    def take(self, is_data: bool, byte: int) -> None:
        if self._timeline.now < self._busy_until:
            return
        if not is_data:
            self._obey(byte)
        elif self._is_in_cgram:
            self._cgram[self._address] = byte & 0x1F
            self._address = (self._address + self._stride) % 64
        else:
            self._ddram[self._address] = byte
            after = (self._address + self._stride) % 128
            self._address = {_LINE_LENGTH: _SECOND_LINE, _SECOND_LINE + _LINE_LENGTH: 0}.get(
                after, after
            )

    def _obey(self, instruction: int) -> None:
        match instruction.bit_length():
            case 8:
                self._address, self._is_in_cgram = instruction & 0x7F, False
            case 7:
                self._address, self._is_in_cgram = instruction & 0x3F, True
            case 6:
                self._has_four_bits = not instruction & 0x10
                self._has_two_lines = bool(instruction & 0x08)
            case 4:
                self._is_on = bool(instruction & 0x04)
            case 3:
                self._stride = 1 if instruction & 0x02 else -1
            case 1 | 2:
                if instruction == 1:
                    self._ddram[:], self._stride = b" " * 128, 1
                self._address, self._is_in_cgram = 0, False
                self._busy_until = self._timeline.now + _SLOW_INSTRUCTION_S

    def _codes(self) -> list[bytes]:
        starts = (0, _SECOND_LINE, self._columns, _SECOND_LINE + self._columns)
        return [
            bytes(self._ddram[start : start + self._columns])
            if self._is_on and (self._has_two_lines or start < _SECOND_LINE)
            else b" " * self._columns
            for start in starts
        ]

    def text(self) -> list[str]:
        return [row.decode("latin-1").replace("~", "→") for row in self._codes()]

    def pixels(self) -> Pixels:
        lines = []
        for row in self.text():
            cells = [
                self._cgram[ord(each) % 8 * 8 :][:8] if ord(each) < 16 else letter(each)
                for each in row
            ]
            lines += [".".join(dots(cell[y], 5) for cell in cells) for y in range(8)]
            lines.append("." * len(lines[0]))
        return lines[:-1]


class ShiftRegister(SpiChip):
    """A 74HC595, whose outputs change at the end of a transfer: RS is bit 1, and E bit 3."""

    spi_modes = (0, 3)

    def __init__(self, screen: Hd44780) -> None:
        self._screen = screen
        self._outputs = 0

    def transfer(self, data: bytes) -> bytes:
        before, self._outputs = self._outputs, data[-1]
        if before & 0x08 and not self._outputs & 0x08:
            self._screen.take_nibble(bool(before & 0x02), before >> 4)
        return bytes(len(data))


class NineBitPort(SpiChip):
    """The AiP31068's serial port: RS, and then eight bits."""

    spi_modes = (0, 3)

    def __init__(self, screen: Hd44780) -> None:
        self._screen = screen

    def transfer(self, data: bytes) -> bytes:
        bits = int.from_bytes(data)
        for shift in range(8 * len(data) - 9, -1, -9):
            self._screen.take(bool(bits >> shift & 0x100), bits >> shift & 0xFF)
        return bytes(len(data))
