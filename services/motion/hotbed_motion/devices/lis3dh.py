"""[lis3dh]: the LIS3DH accelerometer, on SPI or I2C."""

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

_CTRL1, _CTRL2, _CTRL4, _CTRL5, _FIFO_CTRL = 0x20, 0x21, 0x23, 0x24, 0x2E
_POWER_DOWN, _ALL_AXES_1344_HZ, _NO_FILTER, _HIGH_RESOLUTION_16_G = 0x00, 0x97, 0x00, 0x38
_FIFO_ON, _FIFO_BYPASS, _FIFO_STREAM = 0x40, 0x00, 0x80


class _Lis3dhChip(_EitherBusChip):
    READER = "lis2dw"
    IDENTITY = (0x0F, 0x33)
    MM_S2_PER_COUNT = (GRAVITY_MM_S2 * 24 / 0x8000,) * 3  # its "16 g" range spans 24
    RATE_HZ, SPI_MODE, SPI_SPEED, I2C_ADDRESS = 1344, 3, 5_000_000, 0x19

    @property
    def _model(self) -> int | None:
        return self.board.dictionary.number("lis_chip_type", "LIS3DH")

    @property
    def _is_built_in(self) -> bool:
        return self._model is not None and super()._is_built_in

    def _wiring(self) -> dict[str, int]:
        return super()._wiring() | {"lis_chip_type": self._model or 0}

    async def _begin(self) -> None:
        await self._identify()
        await self.write_register(_CTRL1, _ALL_AXES_1344_HZ)
        await self.write_register(_CTRL2, _NO_FILTER)
        await self.write_register(_CTRL4, _HIGH_RESOLUTION_16_G)
        await self.write_register(_CTRL5, _FIFO_ON)
        await self.write_register(_FIFO_CTRL, _FIFO_BYPASS)  # which empties it
        self._poll_every(4)
        await self.write_register(_FIFO_CTRL, _FIFO_STREAM)

    def _rest(self) -> None:
        self.bus.send(bytes((_CTRL1, _POWER_DOWN)))


class _Lis3dh(Accelerometer):
    _STREAM = "lis2dw"

    def _build_chip(self) -> AccelerometerChip:
        return _Lis3dhChip(self)


load = _Lis3dh
OPTIONS = (_EitherBusOptions, MountingOptions, SpiOptions, I2cOptions)
