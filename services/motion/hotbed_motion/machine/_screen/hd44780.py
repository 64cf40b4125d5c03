"""Character screens: the HD44780, wired directly or through a shift register, and the AiP31068."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Literal

from msgspec import structs

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine._screen.controller import Controller
from hotbed_motion.machine._screen.frame import Frame, Kind
from hotbed_motion.machine._screen.line import Send, Step, configure_port
from hotbed_motion.machine.wiring.boards import Wiring
from hotbed_motion.machine.wiring.buses import spi_device

HOME, ADVANCE, DISPLAY_ON, TWO_LINES = 0x02, 0x06, 0x0C, 0x28
SET_CGRAM, SET_DDRAM, SECOND_LINE = 0x40, 0x80, 0x40
# Three nibbles of 3 reach 8-bit mode from any state, and a 2 then selects 4-bit mode.
TO_FOUR_BITS = (0x33, 0x33, 0x32, TWO_LINES)
SETTLE_S = 0.1
INSTRUCTION_S = 40e-6
SPI_SPEED = 100_000  # slow enough for an instruction to end before the next


class Hd44780Options(Options, kw_only=True, frozen=True):
    """For `hd44780`."""

    rs_pin: Pin
    e_pin: Pin
    d4_pin: Pin
    d5_pin: Pin
    d6_pin: Pin
    d7_pin: Pin


class LatchOptions(Options, kw_only=True, frozen=True):
    """For `hd44780_spi` and `aip31068_spi`, with the options of SPI."""

    latch_pin: Pin


class LengthOptions(Options, kw_only=True, frozen=True):
    """For those three."""

    line_length: Literal[16, 20] = 20


class ProtocolOptions(Options, kw_only=True, frozen=True):
    """For `hd44780` and `hd44780_spi`."""

    hd44780_protocol_init: bool = True


class _Characters(Controller):
    KIND = Kind.CHARACTERS
    _prelude: tuple[int, ...]

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.columns = read_options(section, LengthOptions).line_length

    @abstractmethod
    def _write(self, instruction: int, data: bytes = b"") -> Iterator[Step]: ...

    def set_up(self) -> Iterator[Step]:
        for instruction in (*self._prelude, HOME, ADVANCE, DISPLAY_ON):
            yield SETTLE_S
            yield from self._write(instruction)

    def banks(self, frame: Frame) -> dict[int, bytes]:
        banks = {SET_CGRAM + 8 * slot: bytes(rows) for slot, rows in frame.slots.items()}
        # The controller has two lines, each of which goes on two rows further down.
        banks[SET_DDRAM] = bytes(frame.text[0] + frame.text[2])
        banks[SET_DDRAM + SECOND_LINE] = bytes(frame.text[1] + frame.text[3])
        return banks

    def store(self, bank: int, offset: int, data: bytes) -> Iterator[Step]:
        return self._write(bank + offset, data)


def _four_bit_prelude(section: Section) -> tuple[int, ...]:
    is_wanted = read_options(section, ProtocolOptions).hd44780_protocol_init
    return (*TO_FOUR_BITS, TWO_LINES) if is_wanted else ()


class Hd44780(_Characters):
    WIRING = Hd44780Options

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._prelude = _four_bit_prelude(section)
        pins = structs.asdict(read_options(section, Hd44780Options))
        self.board, self._oid = configure_port(
            "config_hd44780", pins, {"delay_ticks": INSTRUCTION_S}, machine.part(Wiring)
        )

    def _write(self, instruction: int, data: bytes = b"") -> Iterator[Step]:
        yield Send("hd44780_send_cmds", self._oid, bytes([instruction]))
        if data:
            yield Send("hd44780_send_data", self._oid, data)


class _OnSpi(_Characters):
    WIRING = LatchOptions

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        latch = read_options(section, LatchOptions).latch_pin
        spi = spi_device(section, machine, latch, mode=0, speed=SPI_SPEED)
        self.board, self._oid = spi.board, spi.oid


class ShiftedHd44780(_OnSpi):
    """The register's upper four outputs are the data lines. Each transfer sets them all once."""

    BRIDGED = 1
    _RS, _ENABLE = 0x02, 0x08

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._prelude = _four_bit_prelude(section)

    def _write(self, instruction: int, data: bytes = b"") -> Iterator[Step]:
        for select, byte in ((0, instruction), *((self._RS, each) for each in data)):
            high, low = byte & 0xF0 | select, byte << 4 & 0xF0 | select
            # RS must be steady before E rises, and a nibble is read as E falls.
            for outputs in (high, high | self._ENABLE, high, low | self._ENABLE, low):
                yield Send("spi_send", self._oid, bytes([outputs]))


class Aip31068(_OnSpi):
    """It takes words of nine bits, with RS first. Eight of them fill a whole number of bytes."""

    _prelude = (TWO_LINES,)

    def _write(self, instruction: int, data: bytes = b"") -> Iterator[Step]:
        words = [instruction, *(0x100 | byte for byte in data)]
        words += [ADVANCE] * (-len(words) % 8)  # which changes nothing
        for start in range(0, len(words), 8):
            bits = "".join(f"{word:09b}" for word in words[start : start + 8])
            yield Send("spi_send", self._oid, int(bits, 2).to_bytes(9))
