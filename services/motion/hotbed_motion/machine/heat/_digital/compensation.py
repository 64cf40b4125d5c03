"""From a Bosch chip's counts to °C, hPa, % and ohms, by the equations of its data sheet.

Each chip holds its own coefficients. Most equations are polynomials in the temperature, whose
coefficients are stored as whole numbers with a power of two to scale each.
"""

import struct
from collections.abc import Sequence

# Corrections in percent, by the gas sensor's range.
_GAS_REFERENCE_ERROR = {5: -1.0, 7: -0.8, 10: -0.2, 11: -0.5, 13: -1.0}
_GAS_CURRENT_ERROR = {4: 0.1, 5: 0.7, 7: -0.8, 8: -0.1}


def _polynomial(x: float, coefficients: Sequence[float], shifts: Sequence[int]) -> float:
    terms = enumerate(zip(coefficients, shifts, strict=True))
    return sum(each * 2.0**-shift * x**power for power, (each, shift) in terms)


def _percent(value: float) -> float:
    return min(max(value, 0.0), 100.0)


class Bmx280:
    def __init__(self, block: bytes, humidity_block: bytes) -> None:
        """The registers from 0x88 to 0xA1, and from 0xE1 on."""
        words = struct.unpack("<HhhH8hxB", block)
        self._t, self._p = words[:3], words[3:12]
        h2, h3, high4, nibbles, high5, h6 = struct.unpack_from("<hBbBbb", humidity_block)
        self._h = words[12], h2, h3, high4 << 4 | nibbles & 15, high5 << 4 | nibbles >> 4, h6

    def celsius(self, count: int) -> float:
        t1, t2, t3 = self._t
        return _polynomial(count - 16 * t1, (0, t2, t3), (0, 14, 34)) / 5120

    def hectopascals(self, count: int, celsius: float) -> float:
        p1, p2, p3, p4, p5, p6, p7, p8, p9 = self._p
        warmth = (celsius - 25) * 2560
        offset = _polynomial(warmth, (p4, p5, p6), (-4, 13, 29))
        gain = p1 * _polynomial(warmth, (1, p2, p3), (0, 34, 53))
        rough = ((1 << 20) - count - offset) * 6250 / gain
        return float(rough + _polynomial(rough, (p7, p8, p9), (4, 19, 35))) / 100

    def humidity(self, count: int, celsius: float) -> float:
        h1, h2, h3, h4, h5, h6 = self._h
        warmth = (celsius - 15) * 5120
        offset = _polynomial(warmth, (h4, h5), (-6, 14))
        gain = h2 * _polynomial(warmth, (1, h6, h6 * h3), (16, 42, 68))
        return _percent(_polynomial((count - offset) * gain, (0, 1, -h1), (0, 0, 19)))


class Bme680:
    def __init__(self, block: bytes, second_block: bytes, trims: bytes) -> None:
        """The registers from 0x88 to 0xA1, from 0xE1 on, and from 0x00 to 0x04."""
        t2, t3, *self._p = struct.unpack("<2xhbxHhbxhhbb2xhhBx", block)
        high2, nibbles, high1, *h, t1, g2, g1, g3 = struct.unpack_from("<3B3bBbHhbb", second_block)
        self._t, self._g = (t1, t2, t3), (g1, g2, g3)
        self._h = high1 << 4 | nibbles & 15, high2 << 4 | nibbles >> 4, *h
        self._heater_trim, heater_range, switching = struct.unpack("bxBxb", trims)
        self._heater_range, self._switching_error = heater_range >> 4 & 3, switching >> 4

    def celsius(self, count: int) -> float:
        t1, t2, t3 = self._t
        return _polynomial(count - 16 * t1, (0, t2, t3), (0, 14, 30)) / 5120

    def hectopascals(self, count: int, celsius: float) -> float:
        p1, p2, p3, p4, p5, p7, p6, p8, p9, p10 = self._p
        warmth = (celsius - 25) * 2560
        offset = _polynomial(warmth, (p4, p5, p6), (-4, 13, 31))
        gain = p1 * _polynomial(warmth, (1, p2, p3), (0, 34, 48))
        rough = ((1 << 20) - count - offset) * 6250 / gain
        return float(rough + _polynomial(rough, (p7, p8, p9, p10), (-3, 19, 35, 45))) / 100

    def humidity(self, count: int, celsius: float) -> float:
        h1, h2, h3, h4, h5, h6, h7 = self._h
        offset = _polynomial(celsius, (h1, h3), (-4, 1))
        rough = (count - offset) * h2 * _polynomial(celsius, (1, h4, h5), (18, 32, 38))
        return _percent(rough + rough**2 * _polynomial(celsius, (h6, h7), (14, 21)))

    def gas_ohms(self, count: int, gas_range: int) -> float:
        reference = 1340 + 5 * self._switching_error
        reference *= 1 + _GAS_REFERENCE_ERROR.get(gas_range, 0) / 100
        scale = 8e6 / (1 << gas_range) / (1 + _GAS_CURRENT_ERROR.get(gas_range, 0) / 100)
        return float(scale / (1 + (count - 512) / reference))

    def heater_code(self, target_c: float, ambient_c: float) -> int:
        g1, g2, g3 = self._g
        ohms = (49 + g1 / 16) * (1 + (0.00235 + g2 * 0.0005 / 32768) * target_c)
        ohms += g3 / 1024 * ambient_c
        trimmed = ohms / (1 + self._heater_range / 4) / (1 + self._heater_trim / 500)
        return min(max(int(3.4 * (trimmed - 25)), 0), 255)


class Bmp388:
    def __init__(self, block: bytes) -> None:
        """The registers from 0x31 to 0x45."""
        words = struct.unpack("<HHbhhbbHHbbhbb", block)
        self._t, self._p = words[:3], words[3:]

    def celsius(self, count: int) -> float:
        t1, t2, t3 = self._t
        return _polynomial(count - 256 * t1, (0, t2, t3), (0, 30, 48))

    def hectopascals(self, count: int, celsius: float) -> float:
        p = self._p
        offset = _polynomial(celsius, p[4:8], (-3, 6, 8, 15))
        gain = _polynomial(celsius, (p[0] - 16384, p[1] - 16384, p[2], p[3]), (20, 29, 32, 37))
        bend = p[8] + p[9] * celsius
        return _polynomial(count, (offset, gain, bend, p[10]), (0, 0, 48, 65)) / 100


class Bmp180:
    def __init__(self, block: bytes) -> None:
        """The registers from 0xAA to 0xBF."""
        self._words: tuple[int, ...] = struct.unpack(">3h3H5h", block)

    def celsius(self, count: int) -> float:
        ac5, ac6, *_, mc, md = self._words[4:]
        linear = (count - ac6) * ac5 / (1 << 15)
        return (linear + mc * 2048 / (linear + md) + 8) / 160

    def hectopascals(self, count: float, celsius: float) -> float:
        """`count` is scaled to 16 bits, with the bits of oversampling as its fraction."""
        ac1, ac2, ac3, ac4, _, _, b1, b2 = self._words[:8]
        warmth = celsius * 160 - 4008
        offset = _polynomial(warmth, (ac1, ac2, b2), (0, 13, 25))
        gain = ac4 * _polynomial(warmth, (1, ac3, b1), (0, 30, 45))
        rough = (count - offset) * 100_000 / gain
        return (rough + _polynomial(rough, (3791, -7357, 3038), (4, 20, 36))) / 100
