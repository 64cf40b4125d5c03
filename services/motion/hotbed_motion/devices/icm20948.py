"""[icm20948]: the ICM-20948 accelerometer, on I2C."""

from typing import Literal

from hotbed_motion.api import (
    GRAVITY_MM_S2,
    Accelerometer,
    AccelerometerChip,
    I2cOptions,
    MountingOptions,
    Options,
    _InvenSenseChip,
    i2c_device,
    read_options,
)

_BANK_SELECT, _FIFO_RESET = 0x7F, 0x68
_BANK_2, _ACCEL_CONFIG, _UNFILTERED_16_G = 0x20, 0x14, 0x06


class _IcmOptions(Options, kw_only=True, frozen=True):
    rate: Literal[4500] = 4500


class _IcmChip(_InvenSenseChip):
    READER = "icm20948"
    IDENTITY = (0x00, 0xEA)
    MM_S2_PER_COUNT = (GRAVITY_MM_S2 / 2048,) * 3
    POWER, USER_CONTROL, OVERFLOW_FLAGS, BUFFER_SOURCES = 0x06, 0x03, 0x1B, (0x67, 0x10)
    CLOCK = 0x01

    async def _identify(self) -> None:
        await self.write_register(_BANK_SELECT, 0)  # a set-up may have been cut short
        await super()._identify()

    async def _set_range_and_rate(self) -> None:
        await self.write_register(_BANK_SELECT, _BANK_2)
        await self.write_register(_ACCEL_CONFIG, _UNFILTERED_16_G)
        await self.write_register(_BANK_SELECT, 0)

    async def _empty_buffer(self) -> None:
        await self.write_register(_FIFO_RESET, 0x1F)
        await self.write_register(_FIFO_RESET, 0)


class _Icm20948(Accelerometer):
    def _build_chip(self) -> AccelerometerChip:
        rate = read_options(self.section, _IcmOptions).rate
        bus = i2c_device(self.section, self.machine, address=0x68, speed=400_000)
        return _IcmChip(self, bus, rate)


load = _Icm20948
OPTIONS = (_IcmOptions, MountingOptions, I2cOptions)
