"""What InvenSense's accelerometers share: I2C, two power registers, and a buffer of bytes."""

import struct
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from hotbed_motion.board.buses import I2cDevice
from hotbed_motion.machine.sensing.accelerometer import AccelerometerChip

_SLEEP = 0x40
_GYROSCOPE_OFF = 0x07
_BUFFER_ON = 0x40
_WAKING_S = 0.03


class _InvenSenseChip(AccelerometerChip):
    SAMPLE_BYTES = 6
    POWER: ClassVar[int]  # the first of two registers
    CLOCK: ClassVar[int] = 0  # its bits in that register
    USER_CONTROL: ClassVar[int]
    BUFFER_SOURCES: ClassVar[tuple[int, int]]  # a register, and the accelerometer's bit in it
    OVERFLOW_FLAGS: ClassVar[int]
    bus: I2cDevice

    @abstractmethod
    async def _set_range_and_rate(self) -> None: ...

    @abstractmethod
    async def _empty_buffer(self) -> None: ...

    async def write_register(self, register: int, value: int) -> None:
        """It is not read back: some bits clear themselves, and older chips lack some registers."""
        with self.talking():
            await self.bus.write(bytes((register, value)))

    def _wiring(self) -> dict[str, int]:
        return {"i2c_oid": self.bus.oid}

    async def _begin(self) -> None:
        await self._identify()
        await self.write_register(self.POWER, self.CLOCK)
        await self.write_register(self.POWER + 1, _GYROSCOPE_OFF)
        await self.machine.clock.sleep(_WAKING_S)
        await self._set_range_and_rate()
        await self.write_register(self.BUFFER_SOURCES[0], 0)
        await self._empty_buffer()
        await self.write_register(self.USER_CONTROL, _BUFFER_ON)
        await self.read_register(self.OVERFLOW_FLAGS)  # which clears them
        # A buffer that overflows loses single bytes, and mixes the axes up. So it fills last.
        self._poll_every(4)
        if not self._has_old_reader:
            await self.write_register(*self.BUFFER_SOURCES)

    def _rest(self) -> None:
        self.bus.send(bytes((self.BUFFER_SOURCES[0], 0)))
        self.bus.send(bytes((self.POWER, self.CLOCK | _SLEEP)))

    def _counts(self, data: bytes) -> Iterator[tuple[int, ...]]:
        return struct.iter_unpack(">3h", data)
