"""The UC1701, SSD1306 and SH1106. They have no font, and each byte is a column of 8 pixels."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.board.board import Response
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine._screen.controller import Controller
from hotbed_motion.machine._screen.frame import (
    CELL_HEIGHT,
    CELL_WIDTH,
    SPACE,
    Frame,
    Kind,
    picture_of,
)
from hotbed_motion.machine._screen.glyphs import sheet
from hotbed_motion.machine._screen.line import Send, Signalling, Step
from hotbed_motion.machine.wiring.boards import Wiring
from hotbed_motion.machine.wiring.buses import i2c_device, spi_device

SET_PAGE, SET_COLUMN_HIGH, FIRST_LINE, CONTRAST = 0xB0, 0x10, 0x40, 0x81
MIRROR_X, MIRROR_Y, SHOW_MEMORY, INVERSE, DISPLAY = 0xA0, 0xC8, 0xA4, 0xA6, 0xAE  # + 1 is on
I2C_INSTRUCTIONS, I2C_DATA = b"\x00", b"\x40"
SixBits = Annotated[int, Meta(ge=0, le=63)]


class Uc1701Wiring(Options, kw_only=True, frozen=True):
    """For `uc1701`, with the options of SPI."""

    cs_pin: Pin
    a0_pin: Pin
    rst_pin: Pin | None = None


class Uc1701Options(Options, kw_only=True, frozen=True):
    """For `uc1701`."""

    contrast: SixBits = 40


class OledWiring(Options, kw_only=True, frozen=True):
    """For `ssd1306` and `sh1106`. They use SPI if they have the first two pins, and else I²C."""

    cs_pin: Pin | None = None
    dc_pin: Pin | None = None
    reset_pin: Pin | None = None


class OledOptions(Options, kw_only=True, frozen=True):
    """For `ssd1306` and `sh1106`."""

    contrast: Annotated[int, Meta(ge=0, le=255)] = 239
    vcomh: SixBits = 0
    invert: bool = False


class Sh1106Options(Options, kw_only=True, frozen=True):
    """For `sh1106`."""

    x_offset: Annotated[int, Meta(ge=0, le=3)] = 0


class _Spi:
    def __init__(self, section: Section, machine: Machine, select: Pin, data_pin: Pin) -> None:
        spi = spi_device(section, machine, select, mode=0, speed=10_000_000)
        self.board, self._oid = spi.board, spi.oid
        self._is_data = Signalling(data_pin, spi.board, machine.part(Wiring))

    def send(self, data: bytes, is_data: bool) -> Iterator[Step]:
        yield self._is_data.set(is_data)
        yield Send("spi_send", self._oid, data)


class _I2c:
    def __init__(self, section: Section, machine: Machine) -> None:
        i2c = i2c_device(section, machine, address=0x3C, speed=400_000)
        self.board, self._oid = i2c.board, i2c.oid
        self._warning = f"[{section.name}] does not answer on I2C. Check its wiring and address."
        self.board.on_response("i2c_response", self._on_response, i2c.oid)

    def send(self, data: bytes, is_data: bool) -> Iterator[Step]:
        command = "i2c_transfer" if self.board.dictionary.has("i2c_transfer") else "i2c_write"
        yield Send(command, self._oid, (I2C_DATA if is_data else I2C_INSTRUCTIONS) + data)

    def _on_response(self, response: Response) -> None:
        success = self.board.dictionary.number("i2c_bus_status", "SUCCESS")
        if response["i2c_bus_status"] != success and self._warning:
            self.board.warn(self._warning)
            self._warning = ""


class _Paged(Controller):
    KIND = Kind.PIXELS
    BRIDGED = 12
    _margins = (0, 0)  # columns of the memory to the left and right of the glass

    def _connect(self, bus: _Spi | _I2c, reset: Pin | None, wiring: Wiring, *setup: int) -> None:
        self.board, self._bus, self._setup = bus.board, bus, bytes(setup)
        self._reset = None if reset is None else Signalling(reset, bus.board, wiring)

    def set_up(self) -> Iterator[Step]:
        if self._reset:
            yield from self._reset.pulse_low()
        yield from self._bus.send(self._setup, False)

    def banks(self, frame: Frame) -> dict[int, bytes]:
        left, right = map(bytes, self._margins)
        banks = {}
        for row, (codes, pictures) in enumerate(zip(frame.text, frame.pictures, strict=True)):
            halves = zip(*map(_columns, codes, pictures), strict=True)
            for page, cells in enumerate(halves, 2 * row):
                banks[page] = b"".join((left, *cells, right))
        return banks

    def store(self, bank: int, offset: int, data: bytes) -> Iterator[Step]:
        address = bytes([SET_PAGE | bank, SET_COLUMN_HIGH | offset >> 4, offset & 0x0F])
        yield from self._bus.send(address, False)
        yield from self._bus.send(data, True)


@lru_cache(maxsize=512)
def _columns(code: int, picture: int) -> tuple[bytes, bytes]:
    """A cell's bytes in its upper and its lower page. The lowest bit is the top pixel."""
    if code != SPACE:
        font = sheet("font.txt")
        picture ^= picture_of(font.get("→" if code == 0x1A else chr(code), font["?"]))
    rows = picture.to_bytes(CELL_HEIGHT)
    columns = [
        sum((row >> shift & 1) << y for y, row in enumerate(rows))
        for shift in reversed(range(CELL_WIDTH))
    ]
    return bytes(each & 0xFF for each in columns), bytes(each >> 8 for each in columns)


class Uc1701(_Paged):
    WIRING = Uc1701Wiring

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        pins, options = read_options(section, Uc1701Wiring), read_options(section, Uc1701Options)
        self._connect(
            _Spi(section, machine, pins.cs_pin, pins.a0_pin),
            pins.rst_pin,
            machine.part(Wiring),
            0xE2,  # a reset
            *(FIRST_LINE, MIRROR_X, MIRROR_Y, SHOW_MEMORY, INVERSE),
            # Owners' contrasts are tuned to this bias of 1/9, booster of 4 and resistor ratio of 3.
            *(0xA2, 0xF8, 0x00, 0x23, CONTRAST, options.contrast),
            *(0x2C, 0x2E, 0x2F),  # the booster, then the regulator, then the follower
            DISPLAY + 1,
        )


class Ssd1306(_Paged):
    WIRING = OledWiring

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        pins, options = read_options(section, OledWiring), read_options(section, OledOptions)
        if pins.cs_pin is None:
            bus: _Spi | _I2c = _I2c(section, machine)
        elif pins.dc_pin is None:
            raise section.error('option "dc_pin" is missing: with a cs_pin, the screen uses SPI')
        else:
            bus = _Spi(section, machine, pins.cs_pin, pins.dc_pin)
        self._connect(
            bus,
            pins.reset_pin,
            machine.part(Wiring),
            DISPLAY,
            *(0xA8, 63, 0xD3, 0, 0xDA, 0x12),  # 64 lines, with no offset, on alternate pins
            *(0x2E, 0x20, 0x02),  # no scrolling, and addresses by page
            *(FIRST_LINE, MIRROR_X + 1, MIRROR_Y, SHOW_MEMORY, INVERSE + options.invert),
            *(0xD5, 0x80, 0xD9, 0xA1),  # the clock and the precharge
            *(0xDB, options.vcomh, CONTRAST, options.contrast),
            *(0x8D, 0x14),  # the charge pump
            DISPLAY + 1,
        )


class Sh1106(Ssd1306):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        offset = read_options(section, Sh1106Options).x_offset
        self._margins = offset, 4 - offset
