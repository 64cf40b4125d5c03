"""[lis2dw]: the LIS2DW12 accelerometer, on SPI or I2C."""

import struct
from collections.abc import Iterator

from hotbed_motion.api import (
    GRAVITY_MM_S2,
    Accelerometer,
    AccelerometerChip,
    I2cOptions,
    MountingOptions,
    Options,
    Pin,
    Response,
    SampleClock,
    SpiDevice,
    SpiOptions,
    i2c_device,
    read_options,
    spi_device,
)

CTRL1, CTRL2, CTRL6, FIFO_CTRL = 0x20, 0x21, 0x25, 0x2E
POWER_DOWN, HIGH_PERFORMANCE_1600_HZ = 0x00, 0x94
AUTO_INCREMENT, NO_I2C = 0x04, 0x02
LOW_NOISE_16_G = 0x34
FIFO_BYPASS, FIFO_CONTINUOUS = 0x00, 0xC0
RATE_HZ = 1600
_FIFO_PLACES = 32


class Lis2dwOptions(Options, kw_only=True, frozen=True):
    cs_pin: Pin | None = None


class Lis2dwChip(AccelerometerChip):
    READER = "lis2dw"
    SAMPLE_BYTES = 6
    IDENTITY = (0x0F, 0x44)
    MM_S2_PER_COUNT = (GRAVITY_MM_S2 * 1.952e-3 / 4,) * 3  # 14 bits, at the top of 16

    def _wiring(self) -> dict[str, int]:
        number = self.board.dictionary.number
        bus = "spi" if isinstance(self.bus, SpiDevice) else "i2c"
        return {
            "bus_oid": self.bus.oid,
            "bus_oid_type": number("bus_oid_type", bus) or 0,
            "lis_chip_type": number("lis_chip_type", "LIS2DW") or 0,
            f"{bus}_oid": self.bus.oid,  # older firmware takes only spi_oid
        }

    async def _begin(self) -> None:
        await self._identify()
        is_spi = isinstance(self.bus, SpiDevice)
        await self.write_register(CTRL2, AUTO_INCREMENT | (NO_I2C if is_spi else 0))
        await self.write_register(CTRL6, LOW_NOISE_16_G)
        await self.write_register(FIFO_CTRL, FIFO_BYPASS)  # which empties it
        await self.write_register(CTRL1, HIGH_PERFORMANCE_1600_HZ)
        if self._has_old_reader:
            await self._begin_old_reader()
        else:
            self._poll_every(4)
            await self.write_register(FIFO_CTRL, FIFO_CONTINUOUS)

    async def _begin_old_reader(self) -> None:
        """Start an older firmware's reader.

        It takes one sample each time that it looks, and repeats samples if it finds none.

        So the chip's buffer is kept full, and every second sample is read.
        """
        await self.write_register(FIFO_CTRL, FIFO_CONTINUOUS)
        self._poll_every(2)
        self.clock = SampleClock(RATE_HZ / 2)

    def _unread(self, status: Response) -> int:
        is_reading = status["next_sequence"] or status["buffered"]
        return _FIFO_PLACES // 2 if self._has_old_reader and is_reading else 0

    async def _before_batch(self) -> None:
        await super()._before_batch()
        if self._has_old_reader:
            self.overflows = 0  # its buffer is meant to run over

    @property
    def _is_built_in(self) -> bool:
        has_bus = isinstance(self.bus, SpiDevice) or not self._has_old_reader
        return has_bus and super()._is_built_in

    def _rest(self) -> None:
        self.bus.send(bytes((CTRL1, POWER_DOWN)))

    def _counts(self, data: bytes) -> Iterator[tuple[int, ...]]:
        return struct.iter_unpack("<3h", data)


class Lis2dw(Accelerometer):
    def _build_chip(self) -> AccelerometerChip:
        section, machine = self.section, self.machine
        select = read_options(section, Lis2dwOptions).cs_pin
        bus = (
            spi_device(section, machine, select, mode=3, speed=5_000_000)
            if select
            else i2c_device(section, machine, address=0x19, speed=400_000)
        )
        return Lis2dwChip(self, bus, RATE_HZ)


load = Lis2dw
OPTIONS = (Lis2dwOptions, MountingOptions, SpiOptions, I2cOptions)
