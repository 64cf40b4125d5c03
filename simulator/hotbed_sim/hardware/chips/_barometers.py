"""Bosch's barometers. The counts of pressure, humidity and gas are fixed, and plausible at 25 °C.

The coefficients of the BMP180 and the BMP280 are those of their data sheets' examples.
"""

import struct
from bisect import bisect_left

from hotbed_sim.hardware.chips._climate import Thermometer
from hotbed_sim.hardware.heater import Heater
from hotbed_sim.timeline import Timeline


class _Bosch(Thermometer):
    ADDRESS = 0x76
    _AT_POWER_ON: tuple[tuple[int, bytes], ...]
    _RESET = 0xE0
    _CONTROL: int  # its low bits start one measurement, or endless ones
    _MODE_SHIFT = 0
    _COUNTS: range

    def __init__(self, body: Heater, timeline: Timeline) -> None:
        super().__init__(body, timeline)
        self._pointer = 0
        self._power_on()

    def _power_on(self) -> None:
        self._registers = bytearray(256)
        self._is_measuring = False
        for address, data in self._AT_POWER_ON:
            self._put(address, data)

    def _put(self, address: int, data: bytes) -> None:
        self._registers[address : address + len(data)] = data

    def _obey(self, written: bytes) -> None:
        self._pointer = written[0]
        for address, value in zip(written[::2], written[1::2], strict=False):
            if (address, value) == (self._RESET, 0xB6):
                self._power_on()
            elif address != 0xE0:
                self._registers[address] = value
            if address == self._CONTROL:
                self._is_measuring, self._ready_at = True, self._timeline.now + 0.005

    def _give(self, count: int) -> bytes:
        if self._is_measuring and not self._is_busy:
            self._finish()
        return bytes(self._registers[self._pointer : self._pointer + count])

    def _finish(self) -> None:
        if mode := self._registers[self._CONTROL] >> self._MODE_SHIFT & 3:
            self._store(self._temperature_count())
        self._is_measuring = mode == 3

    def _temperature_count(self) -> int:
        found = bisect_left(self._COUNTS, self._body.temperature(), key=self._celsius)
        return self._COUNTS[min(found, len(self._COUNTS) - 1)]

    def _celsius(self, count: int) -> float:
        raise NotImplementedError

    def _store(self, temperature: int) -> None:
        raise NotImplementedError


class Bmp280(_Bosch):
    _CONTROL, _COUNTS = 0xF4, range(1, 1 << 20)
    _T = 27504, 26435, -1000
    _P = 36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000
    _AT_POWER_ON: tuple[tuple[int, bytes], ...] = (
        (0xD0, b"\x58"),
        (0x88, struct.pack("<HhhH8h", *_T, *_P)),
        (0xF7, b"\x80\0\0\x80\0\0\x80\0"),
    )

    def _celsius(self, count: int) -> float:
        t1, t2, t3 = self._T
        return ((count / 16384 - t1 / 1024) * t2 + (count / 131072 - t1 / 8192) ** 2 * t3) / 5120

    def _store(self, temperature: int) -> None:
        self._put(0xF7, (415148 << 28 | temperature << 4).to_bytes(6))
        if self._registers[0xF2] & 7:
            self._put(0xFD, (27300).to_bytes(2))


class Bme280(Bmp280):
    _AT_POWER_ON = (
        *Bmp280._AT_POWER_ON,
        (0xD0, b"\x60"),
        (0xA1, b"\x4b"),
        (0xE1, struct.pack("<hBbBbb", 362, 3, 0x13, 0x29, 0x03, 30)),
    )


class Bme680(_Bosch):
    _CONTROL, _COUNTS = 0x74, range(1, 1 << 20)
    _T = 26138, 26412, 3
    _P = 36266, -10358, 88, 6457, -41, 51, 30, -3177, -2379, 30
    _AT_POWER_ON = (
        (0xD0, b"\x61"),
        (0x00, bytes((44, 0, 0x16))),
        (0x8A, struct.pack("<hbxHhbxhhbb2xhhB", *_T[1:], *_P)),
        (0xE1, struct.pack("<3B3bBb", 0x3F, 0x6B, 0x2F, 2, 45, 20, 120, -100)),
        (0xE9, struct.pack("<Hhbb", _T[0], -12400, -30, 18)),
        (0x1F, b"\x80\0\0\x80\0\0\x80\0"),
    )

    def _celsius(self, count: int) -> float:
        t1, t2, t3 = self._T
        squared = (count / 131072 - t1 / 8192) ** 2
        return ((count / 16384 - t1 / 1024) * t2 + squared * t3 * 16) / 5120

    def _store(self, temperature: int) -> None:
        self._put(0x1D, b"\x80")
        self._put(0x1F, (358000 << 28 | temperature << 4).to_bytes(6))
        if self._registers[0x72] & 7:
            self._put(0x25, (20200).to_bytes(2))
        is_heated = self._registers[0x71] & 0x10 and self._registers[0x5A] and self._registers[0x64]
        self._put(0x2A, (600 << 6 | 0x37 if is_heated else 0).to_bytes(2))


class Bmp388(_Bosch):
    _RESET, _CONTROL, _MODE_SHIFT, _COUNTS = 0x7E, 0x1B, 4, range(1, 1 << 24)
    _T = 27402, 18868, -10
    _P = -244, -3254, 35, 1, 25879, 31477, -13, -10, 16342, 29, -60
    _AT_POWER_ON = (
        (0x00, b"\x50"),
        (0x31, struct.pack("<HHbhhbbHHbbhbb", *_T, *_P)),
        (0x04, b"\0\0\x80\0\0\x80"),
    )

    def _celsius(self, count: int) -> float:
        above = count - self._T[0] * 256
        return above * self._T[1] / 2**30 + above**2 * self._T[2] / 2**48

    def _store(self, temperature: int) -> None:
        if self._registers[self._CONTROL] & 3 == 3:
            self._put(0x03, b"\x70" + (temperature << 24 | 7_010_000).to_bytes(6, "little"))


class Bmp180(_Bosch):
    _CONTROL, _COUNTS = 0xF4, range(21000, 1 << 16)
    _WORDS = 408, -72, -14383, 32741, 32757, 23153, 6190, 4, -32768, -8711, 2868
    _AT_POWER_ON = ((0xD0, b"\x55"), (0xAA, struct.pack(">3h3H5h", *_WORDS)))

    def _celsius(self, count: int) -> float:
        ac5, ac6, _, _, _, mc, md = self._WORDS[4:]
        x1 = (count - ac6) * ac5 / 32768
        return (x1 + mc * 2048 / (x1 + md) + 8) / 160

    def _finish(self) -> None:
        self._is_measuring = False
        is_temperature = self._registers[self._CONTROL] == 0x2E
        self._put(0xF6, (self._temperature_count() if is_temperature else 33500).to_bytes(2))
