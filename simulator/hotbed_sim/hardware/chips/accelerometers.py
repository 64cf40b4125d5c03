"""The ADXL345 and the LIS2DW12, mounted on the toolhead the way that `axes_map` says."""

import random

from hotbed_sim.config import Section
from hotbed_sim.hardware.chips.bus import I2cChip, Sampler, SpiChip
from hotbed_sim.hardware.circuit import PRIMARY, Wiring
from hotbed_sim.hardware.toolhead import Toolhead

_READ = 0x80
_NOISE_G = 0.004


class Accelerometer(SpiChip, I2cChip, Sampler):
    _REGISTERS = 0x40
    _DEFAULTS: tuple[tuple[int, int], ...]

    def __init__(self, section: Section, toolhead: Toolhead) -> None:
        self._toolhead = toolhead
        self._registers = bytearray(self._REGISTERS)
        for address, value in self._DEFAULTS:
            self._registers[address] = value
        self._noise = random.Random(section.title)
        names = [name.strip().lower() for name in section.text("axes_map").split(",")]
        if sorted(name.lstrip("-") for name in names) != ["x", "y", "z"]:
            names = ["x", "y", "z"]
        self._mounting = [("xyz".index(name[-1]), -1 if "-" in name else 1) for name in names]

    def transfer(self, data: bytes) -> bytes:
        if data[0] & _READ:
            return b"\0" + self.exchange(data[:1], len(data) - 1)
        self.exchange(data, 0)
        return bytes(len(data))

    def exchange(self, written: bytes, read_count: int) -> bytes:
        first = written[0] if written else 0
        for address, value in enumerate(written[1:], first):
            self._registers[address % self._REGISTERS] = value
        return bytes(self._registers[(first + n) % self._REGISTERS] for n in range(read_count))

    def _felt_g(self, range_g: float) -> list[float]:
        felt = [0.0, 0.0, 0.0]
        for (axis, sign), g in zip(self._mounting, self._toolhead.acceleration_g(), strict=True):
            felt[axis] = min(max(sign * g + self._noise.gauss(0, _NOISE_G), -range_g), range_g)
        return felt


class Adxl345(Accelerometer):
    spi_modes = (3,)
    _DEVID, _BW_RATE, _POWER_CTL, _DATA_FORMAT = 0x00, 0x2C, 0x2D, 0x31
    _DEFAULTS = ((_DEVID, 0xE5), (_BW_RATE, 0x0A))
    # At a supply of 3.3 V.
    _COUNTS_PER_G = (265, 265, 256)

    def rate_hz(self) -> float:
        is_measuring = self._registers[self._POWER_CTL] & 0x08
        return 3200 / (1 << 15 - self._registers[self._BW_RATE] % 16) if is_measuring else 0

    def sample(self) -> tuple[int, ...]:
        data_format = self._registers[self._DATA_FORMAT]
        doublings, is_full_resolution = data_format & 3, data_format & 0x08
        felt = self._felt_g(1.93 * (1 << doublings))
        counts = (round(g * scale) for g, scale in zip(felt, self._COUNTS_PER_G, strict=True))
        return tuple(count if is_full_resolution else count >> doublings for count in counts)


class Lis2dw(Accelerometer):
    spi_modes = (0, 3)
    _WHO_AM_I, _CTRL1, _CTRL6 = 0x0F, 0x20, 0x25
    _DEFAULTS = ((_WHO_AM_I, 0x44),)
    _RATES_HZ = (0, 12.5, 12.5, 25, 50, 100, 200, 400, 800, 1600)

    def rate_hz(self) -> float:
        return self._RATES_HZ[min(self._registers[self._CTRL1] >> 4, 9)]

    def sample(self) -> tuple[int, ...]:
        # Fourteen bits, aligned to the left.
        scale = 1 << (self._registers[self._CTRL6] >> 4 & 3)
        return tuple(round(g / (0.244e-3 * scale)) << 2 for g in self._felt_g(1.998 * scale))


def wire_accelerometers(wiring: Wiring, toolhead: Toolhead) -> None:
    for section in wiring.config.of_kind("adxl345", "lis2dw"):
        chip = (Adxl345 if section.kind == "adxl345" else Lis2dw)(section, toolhead)
        if "cs_pin" in section:
            wiring.wire(section, "cs_pin").pin.parts.append(chip)
        elif circuit := wiring.circuits.get(section.text("i2c_mcu", PRIMARY)):
            circuit.i2c_chips[int(section.number("i2c_address", 0x19))] = chip
