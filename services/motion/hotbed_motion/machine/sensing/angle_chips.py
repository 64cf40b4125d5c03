"""Magnetic angle sensors, which the board samples on our schedule."""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

from hotbed_kernel.config.options import Pin
from hotbed_motion.core.device import Device
from hotbed_motion.machine.sensing.bulk import BulkSensor, Row
from hotbed_motion.machine.wiring.buses import spi_device

START_DELAY_S = 0.25
UNREADABLE = 0xFF  # in place of a sample's time code
LATEST_S = 0.002  # how late a sample may be, and still have a time code
STAT, FSYNC = 0x00, 0x05
READ, UNLOCK, LOCKED_REGISTERS = 0x8000, 0x5000, range(0x05, 0x12)
TEMPERATURE_EVERY_S = 1.0


class Model(NamedTuple):
    spi_mode: int
    spi_speed: int
    delay_s: float  # the age of an angle when it is read


MODELS = {
    "a1333": Model(3, 10_000_000, 1e-6),
    "as5047d": Model(1, 2_857_142, 100e-6),
    "mt6816": Model(3, 10_000_000, 1e-6),
    "mt6826s": Model(3, 10_000_000, 10e-6),
    "tle5012b": Model(1, 4_000_000, 107e-6),  # two and a half frames
}


class AngleChip(BulkSensor):
    """Its rows are a time, and an angle from 0 to 65535."""

    READER = "spi_angle"
    SAMPLE_BYTES = 3

    def __init__(self, owner: Device, model: str, select: Pin, period_s: float) -> None:
        mode, speed, self._delay_s = MODELS[model]
        self._spi = spi_device(owner.section, owner.machine, select, mode=mode, speed=speed)
        self._model, self._where = model, select.origin
        self.temperature: float | None = None
        super().__init__(owner, self._spi.channel, 1 / period_s)

    def _wiring(self) -> dict[str, int]:
        model = self.board.enumerated("spi_angle_type", self._model, self._where)
        return {"spi_oid": self._spi.oid, "spi_angle_type": model}

    async def _begin(self) -> None:
        board = self.board
        self._period_ticks = board.ticks(1 / self.rate_hz)
        self._shift = (board.ticks(LATEST_S) // UNREADABLE).bit_length()
        self._first_clock = board.mapping.clock_at(board.now() + START_DELAY_S)
        self._query(self._period_ticks, self._first_clock & 0xFFFFFFFF, self._shift)

    def _late_ticks(self, time_code: int) -> int:
        return time_code << self._shift

    def _decode(self, first: int, data: bytes) -> Iterator[Row]:
        for number, (time_code, angle) in enumerate(struct.iter_unpack("<BH", data), first):
            if time_code == UNREADABLE:
                self.errors += 1
                continue
            clock = self._first_clock + number * self._period_ticks + self._late_ticks(time_code)
            yield round(self.board.mapping.time_at(clock) - self._delay_s, 6), angle


class Tle5012b(AngleChip):
    _temperature_time = -math.inf

    async def read_register(self, register: int) -> int:
        order = (READ | register << 4 | 1).to_bytes(2)
        with self.talking():
            for _ in range(3):
                reply = await self._spi.transfer(order + bytes(4))
                if reply[5:] == bytes((_crc8(order + reply[2:4]),)):
                    return int.from_bytes(reply[2:4])
        raise self.fault("does not answer with a valid checksum. Check its wiring.")

    async def write_register(self, register: int, value: int) -> None:
        order = (UNLOCK if register in LOCKED_REGISTERS else 0) | register << 4 | 1
        with self.talking():
            await self._spi.transfer(struct.pack(">3H", order, value, 0))

    async def _begin(self) -> None:
        await self.read_register(STAT)  # which clears its error flags
        await super()._begin()

    async def _before_batch(self) -> None:
        if (now := self.board.now()) > self._temperature_time + TEMPERATURE_EVERY_S:
            word = await self.read_register(FSYNC)
            self.temperature = round(((word & 0xFF) - (word & 0x100) + 152) / 2.776, 1)
            self._temperature_time = now

    def _rest(self) -> None:
        self.temperature, self._temperature_time = None, -math.inf

    def _late_ticks(self, time_code: int) -> int:
        return 0  # its code counts the chip's own frames, which we don't follow


class Mt6816(AngleChip):
    async def read_register(self, register: int) -> int:
        """It has only the one: the angle, a bit for a missing magnet, and parity."""
        with self.talking():
            return int.from_bytes((await self._spi.transfer(bytes((0x83, 0, 0))))[1:])


class Mt6826s(AngleChip):
    HYSTERESIS, CALIBRATION_SPEED, CALIBRATION_STATE, CALIBRATION_KEY = 0x00D, 0x00E, 0x113, 0x155

    async def read_register(self, register: int) -> int:
        with self.talking():
            return (await self._spi.transfer(struct.pack(">HB", 0x3000 | register, 0)))[2]

    async def write_register(self, register: int, value: int) -> None:
        with self.talking():
            await self._spi.transfer(struct.pack(">HB", 0x6000 | register, value))

    async def _begin(self) -> None:
        others = await self.read_register(self.HYSTERESIS) & 0xF8
        await self.write_register(self.HYSTERESIS, others | 5)  # the least: 0.003°
        await super()._begin()


def _crc8(data: bytes) -> int:
    """SAE J1850."""
    remainder = 0xFF
    for byte in data:
        remainder ^= byte
        for _ in range(8):
            remainder = (remainder << 1 ^ (0x1D if remainder >> 7 else 0)) & 0xFF
    return remainder ^ 0xFF
