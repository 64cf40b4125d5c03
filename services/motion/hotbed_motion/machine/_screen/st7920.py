"""The ST7920, and screens that emulate it. It draws the text itself, and we add the pictures."""

from abc import abstractmethod
from collections.abc import Iterator

from msgspec import structs

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.board.buses import SpiDevice, SpiPins
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine._screen.controller import Controller
from hotbed_motion.machine._screen.frame import CELL_HEIGHT, Frame, Kind
from hotbed_motion.machine._screen.line import Send, Signalling, Step, configure_port
from hotbed_motion.machine.wiring.boards import Wiring
from hotbed_motion.machine.wiring.buses import Hertz

# Function sets. The choice of instructions and the graphics can't be switched by the same one.
BASIC, EXTENDED, GRAPHICS = 0x20, 0x24, 0x02
NO_SCROLL = (0x40, 0x02)  # extended: a scroll address of 0, then no scrolling
HOME, ADVANCE, DISPLAY_ON, SET_ADDRESS = 0x02, 0x06, 0x0C, 0x80
TEXT = -1  # the other banks are the lines of the graphics memory
SYNC_INSTRUCTIONS, SYNC_DATA = 0xF8, 0xFA
# Shorter than the data sheet's 72 µs, but it is what these screens are run at under Klipper.
DELAYS_S = {"sync_delay_ticks": 45e-6, "cmd_delay_ticks": 20e-6}
_CODES = bytes.maketrans(b"\0\1", b"  ")  # either would begin a character of two bytes


class St7920Options(Options, kw_only=True, frozen=True):
    """For `st7920`."""

    cs_pin: Pin
    sclk_pin: Pin
    sid_pin: Pin


class EmulatedOptions(Options, kw_only=True, frozen=True):
    """For `emulated_st7920`."""

    en_pin: Pin
    spi_software_sclk_pin: Pin
    spi_software_mosi_pin: Pin
    spi_software_miso_pin: Pin
    spi_speed: Hertz = 1_000_000


class _Layers(Controller):
    KIND = Kind.LAYERS
    WORD = 2
    _is_extended = False

    @abstractmethod
    def _send(self, data: bytes, is_data: bool) -> Send: ...

    def set_up(self) -> Iterator[Step]:
        extended = (EXTENDED, *NO_SCROLL, EXTENDED | GRAPHICS)
        yield self._send(bytes([*extended, BASIC | GRAPHICS, HOME, ADVANCE, DISPLAY_ON]), False)

    def banks(self, frame: Frame) -> dict[int, bytes]:
        # In both memories, the lower half of the glass lies to the right of the upper half.
        text = b"".join(frame.text[row] for row in (0, 2, 1, 3))
        banks = {TEXT: text.translate(_CODES)}
        for row in (0, 1):
            cells = frame.pictures[row] + frame.pictures[row + 2]
            pixels = b"".join(each.to_bytes(CELL_HEIGHT) for each in cells)
            banks |= {row * CELL_HEIGHT + y: pixels[y::CELL_HEIGHT] for y in range(CELL_HEIGHT)}
        return banks

    def store(self, bank: int, offset: int, data: bytes) -> Iterator[Step]:
        is_extended = bank != TEXT
        instructions = [SET_ADDRESS | bank] * is_extended + [SET_ADDRESS | offset // self.WORD]
        if is_extended != self._is_extended:
            self._is_extended = is_extended
            instructions.insert(0, (EXTENDED if is_extended else BASIC) | GRAPHICS)
        yield self._send(bytes(instructions), False)
        yield self._send(data, True)


class St7920(_Layers):
    WIRING = St7920Options

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        pins = structs.asdict(read_options(section, St7920Options))
        self.board, self._oid = configure_port(
            "config_st7920", pins, DELAYS_S, machine.part(Wiring)
        )

    def _send(self, data: bytes, is_data: bool) -> Send:
        return Send("st7920_send_data" if is_data else "st7920_send_cmds", self._oid, data)


class EmulatedSt7920(_Layers):
    WIRING = EmulatedOptions

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options, wiring = read_options(section, EmulatedOptions), machine.part(Wiring)
        bus = SpiPins(
            wiring.plain(options.spi_software_sclk_pin, share="spi"),
            wiring.plain(options.spi_software_mosi_pin, share="spi"),
            wiring.plain(options.spi_software_miso_pin, share="spi"),
        )
        self.board = board = bus.sclk_pin.board
        spi = SpiDevice(board, bus.sclk_pin.where, bus, None, mode=0, speed=options.spi_speed)
        self._oid = spi.oid
        self._enable = Signalling(options.en_pin, board, wiring)

    def set_up(self) -> Iterator[Step]:
        yield from self._enable.pulse_low()  # the emulator counts its bits from this edge
        yield from super().set_up()

    def _send(self, data: bytes, is_data: bool) -> Send:
        nibbles = (half & 0xF0 for byte in data for half in (byte, byte << 4))
        sync = SYNC_DATA if is_data else SYNC_INSTRUCTIONS
        return Send("spi_send", self._oid, bytes([sync, *nibbles]))
