"""[bmi160]: the BMI160 accelerometer, on SPI or I2C."""

from hotbed_motion.api import (
    GRAVITY_MM_S2,
    Accelerometer,
    AccelerometerChip,
    I2cOptions,
    MountingOptions,
    SpiOptions,
    _EitherBusChip,
    _EitherBusOptions,
)

_ACC_CONF, _ACC_RANGE, _FIFO_DOWNS, _FIFO_CONFIG_1, _COMMAND = 0x40, 0x41, 0x45, 0x47, 0x7E
_NORMAL_1600_HZ, _RANGE_16_G, _EVERY_SAMPLE, _ONLY_ACCELERATIONS = 0x2C, 0x0C, 0x00, 0x40
_SUSPEND, _WAKE, _EMPTY_FIFO = 0x10, 0x11, 0xB0
_WAKING_S = 0.05


class _Bmi160Chip(_EitherBusChip):
    READER = "bmi160"
    IDENTITY = (0x00, 0xD1)
    MM_S2_PER_COUNT = (GRAVITY_MM_S2 / 2048,) * 3
    RATE_HZ, SPI_MODE, SPI_SPEED, I2C_ADDRESS = 1600, 0, 1_000_000, 0x69

    async def write_register(self, register: int, value: int) -> None:
        if _ACC_CONF <= register != _COMMAND:
            await super().write_register(register, value)
        else:  # these can't be read back
            self.bus.send(bytes((register, value)))

    async def _begin(self) -> None:
        await self._identify()  # which also switches it to SPI, if it is wired so
        await self.write_register(_COMMAND, _WAKE)
        await self.machine.clock.sleep(_WAKING_S)
        await self.write_register(_ACC_CONF, _NORMAL_1600_HZ)
        await self.write_register(_ACC_RANGE, _RANGE_16_G)
        await self.write_register(_FIFO_DOWNS, _EVERY_SAMPLE)
        await self.write_register(_FIFO_CONFIG_1, _ONLY_ACCELERATIONS)
        await self.write_register(_COMMAND, _EMPTY_FIFO)
        self._poll_every(4)

    def _rest(self) -> None:
        self.bus.send(bytes((_COMMAND, _SUSPEND)))


class _Bmi160(Accelerometer):
    def _build_chip(self) -> AccelerometerChip:
        return _Bmi160Chip(self)


load = _Bmi160
OPTIONS = (_EitherBusOptions, MountingOptions, SpiOptions, I2cOptions)
