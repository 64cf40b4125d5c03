"""[dotstar NAME]: a chain of APA102 LEDs."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    Colour,
    ColourOptions,
    Lights,
    Machine,
    Options,
    Pin,
    Section,
    SpiDevice,
    SpiPins,
    Wiring,
    level_byte,
    read_options,
)

SPEED_HZ = 500_000
CHUNK_BYTES = 20
START_FRAME = bytes(4)
FULL_BRIGHTNESS = 0xFF


class DotstarOptions(Options, kw_only=True, frozen=True):
    data_pin: Pin
    clock_pin: Pin
    chain_count: Annotated[int, Meta(ge=1, le=1000)] = 1


class Dotstar(Lights):
    def __init__(self, section: Section, machine: Machine) -> None:
        options = read_options(section, DotstarOptions)
        super().__init__(section, machine, options.chain_count)
        data, clock = map(machine.part(Wiring).plain, (options.data_pin, options.clock_pin))
        pins = SpiPins(sclk_pin=clock, mosi_pin=data, miso_pin=data)  # nothing comes back
        self._spi = SpiDevice(data.board, data.where, pins, None, mode=0, speed=SPEED_HZ)

    async def show(self, colours: list[Colour]) -> None:
        data = bytearray(START_FRAME)
        for red, green, blue, _ in colours:
            data += bytes((FULL_BRIGHTNESS, *map(level_byte, (blue, green, red))))
        # Each LED delays the data by half a clock, so the last needs as many more to get it.
        data += b"\xff" * max(4, len(colours) // 16 + 1)
        for at in range(0, len(data), CHUNK_BYTES):
            self._spi.send(bytes(data[at : at + CHUNK_BYTES]))
            await self._spi.channel.query("get_clock", "clock")  # lets steps in between


load = Dotstar
OPTIONS = (DotstarOptions, ColourOptions)
