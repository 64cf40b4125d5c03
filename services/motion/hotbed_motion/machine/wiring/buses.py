"""The options that every chip on an SPI or I2C bus has."""

from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Located, Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.board.buses import I2cDevice, I2cPins, SpiDevice, SpiPins
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.wiring.boards import Wiring

Hertz = Annotated[int, Meta(ge=100_000, le=100_000_000)]


class SpiOptions(Options, kw_only=True, frozen=True):
    spi_bus: str | None = None
    spi_speed: Hertz | None = None
    spi_software_sclk_pin: Pin | None = None
    spi_software_mosi_pin: Pin | None = None
    spi_software_miso_pin: Pin | None = None


class SelectOptions(Options, kw_only=True, frozen=True):
    enable_pin: Pin


class I2cOptions(Options, kw_only=True, frozen=True):
    i2c_address: Annotated[int, Meta(ge=0, le=127)] | None = None
    i2c_mcu: Located = Located("mcu")
    i2c_bus: str | None = None
    i2c_speed: Hertz | None = None
    i2c_software_scl_pin: Pin | None = None
    i2c_software_sda_pin: Pin | None = None


def spi_device(
    section: Section,
    machine: Machine,
    select: Pin,
    *,
    mode: int,
    speed: int,
    share: str | None = None,
    select_high: bool = False,
) -> SpiDevice:
    """`speed` is the default. A `select` of `None`, or `board:None`, is no pin at all."""
    options, wiring = read_options(section, SpiOptions), machine.part(Wiring)
    pin = wiring.pins.parse(select, select.origin)
    has_select = pin.name != "None"
    bus: str | SpiPins | None = options.spi_bus
    sclk, mosi = options.spi_software_sclk_pin, options.spi_software_mosi_pin
    if sclk and mosi and (miso := options.spi_software_miso_pin):
        bus = SpiPins(*(wiring.plain(each, share="spi") for each in (sclk, mosi, miso)))
    elif sclk or mosi or options.spi_software_miso_pin:
        raise section.error("software SPI needs all of its sclk, mosi and miso pins")
    return SpiDevice(
        pin.board,
        select.origin,
        bus,
        wiring.plain(select, share=share) if has_select else None,
        mode=mode,
        speed=section.settings.setdefault("spi_speed", speed),
        select_high=select_high,
    )


def i2c_device(
    section: Section, machine: Machine, *, address: int | None = None, speed: int = 100_000
) -> I2cDevice:
    """`address` and `speed` are the defaults."""
    options, wiring = read_options(section, I2cOptions), machine.part(Wiring)
    if options.i2c_address is None and address is None:
        raise section.error('option "i2c_address" is missing')
    bus: str | I2cPins | None = options.i2c_bus
    scl, sda = options.i2c_software_scl_pin, options.i2c_software_sda_pin
    if scl and sda:
        bus = I2cPins(wiring.plain(scl, share="i2c"), wiring.plain(sda, share="i2c"))
    elif scl or sda:
        raise section.error("software I2C needs both its scl and its sda pin")
    return I2cDevice(
        wiring.board(options.i2c_mcu),
        options.i2c_mcu.origin,
        bus,
        address=section.settings.setdefault("i2c_address", address),
        speed=section.settings.setdefault("i2c_speed", speed),
    )
