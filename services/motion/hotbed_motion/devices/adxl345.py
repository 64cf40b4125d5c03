"""[adxl345]: an accelerometer on SPI."""

import struct
from collections.abc import Iterator
from typing import Literal

from hotbed_motion.api import (
    GRAVITY_MM_S2,
    Accelerometer,
    AccelerometerChip,
    MountingOptions,
    Options,
    Pin,
    SpiOptions,
    read_options,
    spi_device,
)

BW_RATE, POWER_CTL, DATA_FORMAT, FIFO_CTL = 0x2C, 0x2D, 0x31, 0x38
STANDBY, MEASURE = 0x00, 0x08
FULL_RESOLUTION_16_G = 0x0B
FIFO_BYPASS, FIFO_STREAM = 0x00, 0x90  # the firmware checks for this very value in each sample
RATE_CODES = {25 << n: 0x08 + n for n in range(8)}


class Adxl345Options(Options, kw_only=True, frozen=True):
    cs_pin: Pin
    rate: Literal[25, 50, 100, 200, 400, 800, 1600, 3200] = 3200


class Adxl345Chip(AccelerometerChip):
    READER = "adxl345"
    SAMPLE_BYTES = 5
    IDENTITY = (0x00, 0xE5)
    MM_S2_PER_COUNT = (GRAVITY_MM_S2 / 265, GRAVITY_MM_S2 / 265, GRAVITY_MM_S2 / 256)  # at 3.3 V

    def _wiring(self) -> dict[str, int]:
        return {"spi_oid": self.bus.oid}

    async def _begin(self) -> None:
        await self._identify()
        await self.write_register(POWER_CTL, STANDBY)
        await self.write_register(DATA_FORMAT, FULL_RESOLUTION_16_G)
        await self.write_register(BW_RATE, RATE_CODES[int(self.rate_hz)])
        await self.write_register(FIFO_CTL, FIFO_BYPASS)  # which empties it
        await self.write_register(FIFO_CTL, FIFO_STREAM)
        # Its 32 places fill in 10 ms, so the board must be reading before it starts.
        self._poll_every(4)
        if not self._has_old_reader:
            await self.write_register(POWER_CTL, MEASURE)

    def _rest(self) -> None:
        self.bus.send(bytes((POWER_CTL, STANDBY)))

    def _counts(self, data: bytes) -> Iterator[tuple[int, ...] | None]:
        # Three low bytes; then the five high bits of X and of Y, each under some of Z's.
        for x, y, z, x_high, y_high in struct.iter_unpack("5B", data):
            if y_high & 0x80:
                yield None
            else:
                z_high = x_high >> 5 | y_high >> 5 << 3
                yield _signed(x_high, x), _signed(y_high, y), _signed(z_high, z)


def _signed(high: int, low: int) -> int:
    return ((high & 0x0F) - (high & 0x10) << 8) + low


class Adxl345(Accelerometer):
    def _build_chip(self) -> AccelerometerChip:
        options = read_options(self.section, Adxl345Options)
        spi = spi_device(self.section, self.machine, options.cs_pin, mode=3, speed=5_000_000)
        return Adxl345Chip(self, spi, options.rate)


load = Adxl345
OPTIONS = (Adxl345Options, MountingOptions, SpiOptions)
