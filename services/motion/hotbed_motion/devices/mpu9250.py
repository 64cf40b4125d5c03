"""[mpu9250]: the MPU-9250, 9255, 9515, 6500 or 6050 accelerometer, on I2C."""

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

_SMPLRT_DIV, _CONFIG, _ACCEL_CONFIG, _ACCEL_CONFIG_2 = 0x19, 0x1A, 0x1C, 0x1D
_OVERWRITE_OLDEST, _RANGE_8_G, _UNFILTERED_4_KHZ, _FIFO_RESET = 0x01, 0x10, 0x08, 0x04


class _MpuOptions(Options, kw_only=True, frozen=True):
    rate: Literal[4000] = 4000


class _MpuChip(_InvenSenseChip):
    READER = "mpu9250"
    IDENTITY = (0x75, 0x71)
    _OTHER_IDS = (0x68, 0x69, 0x70, 0x73, 0x74, 0x75)
    MM_S2_PER_COUNT = (GRAVITY_MM_S2 / 4096,) * 3
    POWER, USER_CONTROL, OVERFLOW_FLAGS, BUFFER_SOURCES = 0x6B, 0x6A, 0x3A, (0x23, 0x08)

    async def _set_range_and_rate(self) -> None:
        await self.write_register(_SMPLRT_DIV, 0)
        await self.write_register(_CONFIG, _OVERWRITE_OLDEST)
        await self.write_register(_ACCEL_CONFIG, _RANGE_8_G)
        await self.write_register(_ACCEL_CONFIG_2, _UNFILTERED_4_KHZ)

    async def _empty_buffer(self) -> None:
        await self.write_register(self.USER_CONTROL, _FIFO_RESET)


class _Mpu9250(Accelerometer):
    def _build_chip(self) -> AccelerometerChip:
        rate = read_options(self.section, _MpuOptions).rate
        bus = i2c_device(self.section, self.machine, address=0x68, speed=400_000)
        return _MpuChip(self, bus, rate)


load = _Mpu9250
OPTIONS = (_MpuOptions, MountingOptions, I2cOptions)
