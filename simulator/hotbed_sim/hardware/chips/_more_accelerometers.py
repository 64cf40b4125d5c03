"""The LIS3DH, the BMI160 and InvenSense's chips. Each samples only while its buffer is on."""

from hotbed_sim.hardware.chips.accelerometers import Accelerometer
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.toolhead import Toolhead


class _Chip(Accelerometer):
    _REGISTERS = 0x80
    I2C_ADDRESS: int

    def _counts(self, counts_per_g: float) -> tuple[int, ...]:
        return tuple(round(g * counts_per_g) for g in self._felt_g(32700 / counts_per_g))


class Lis3dh(_Chip):
    spi_modes, I2C_ADDRESS, _REGISTERS = (0, 3), 0x19, 0x40
    _DEFAULTS = ((0x0F, 0x33), (0x20, 0x07))
    _RATES_HZ = (0, 1, 10, 25, 50, 100, 200, 400, 0, 1344)

    def rate_hz(self) -> float:
        is_buffered = self._registers[0x24] & 0x40 and self._registers[0x2E] >> 6
        return self._RATES_HZ[min(self._registers[0x20] >> 4, 9)] if is_buffered else 0

    def sample(self) -> tuple[int, ...]:
        # Twelve bits, aligned to the left.
        milli_g = (1, 2, 4, 12)[self._registers[0x23] >> 4 & 3]
        return tuple(count + 8 & ~15 for count in self._counts(16_000 / milli_g))


class Bmi160(_Chip):
    spi_modes, I2C_ADDRESS = (0, 3), 0x69
    _DEFAULTS = ((0x00, 0xD1), (0x40, 0x28), (0x41, 0x03), (0x45, 0x88), (0x47, 0x10))
    _is_awake = _knows_spi = False

    def transfer(self, data: bytes) -> bytes:
        # It starts on I²C, and changes over when its select line first rises.
        knew, self._knows_spi = self._knows_spi, True
        return super().transfer(data) if knew else b"\xff" * len(data)

    def exchange(self, written: bytes, read_count: int) -> bytes:
        if written[:1] == b"\x7e":
            self._is_awake = {b"\x11": True, b"\x10": False}.get(written[1:2], self._is_awake)
            return bytes(read_count)
        return super().exchange(written, read_count)

    def rate_hz(self) -> float:
        is_measuring = self._is_awake and self._registers[0x47] == 0x40
        return 100 * 2.0 ** (self._registers[0x40] % 16 - 8) if is_measuring else 0

    def sample(self) -> tuple[int, ...]:
        return self._counts({5: 8192, 8: 4096, 12: 2048}.get(self._registers[0x41], 16384))


class Mpu9250(_Chip):
    I2C_ADDRESS = 0x68
    _DEFAULTS = ((0x75, 0x71), (0x6B, 0x01))

    def rate_hz(self) -> float:
        at = self._registers
        if at[0x6B] & 0x40 or at[0x6C] & 0x38 or not (at[0x6A] & 0x40 and at[0x23] & 0x08):
            return 0
        return 4000 if at[0x1D] & 0x08 else 1000 / (1 + at[0x19])

    def sample(self) -> tuple[int, ...]:
        return self._counts(16384 >> (self._registers[0x1C] >> 3 & 3))


class Icm20948(_Chip):
    I2C_ADDRESS = 0x68
    _DEFAULTS = ((0x00, 0xEA), (0x06, 0x41))
    _accel_config = 0x01  # the only register outside the first bank that is modelled

    def exchange(self, written: bytes, read_count: int) -> bytes:
        bank = self._registers[0x7F] >> 4 & 3
        if not bank or written[:1] == b"\x7f":
            return super().exchange(written, read_count)
        if bank == 2 and len(written) == 2 and written[0] == 0x14:
            self._accel_config = written[1]
        return bytes(read_count)

    def rate_hz(self) -> float:
        at = self._registers
        if at[0x06] & 0x40 or at[0x07] & 0x38 or not (at[0x03] & 0x40 and at[0x67] & 0x10):
            return 0
        return 1125 if self._accel_config & 1 else 4500

    def sample(self) -> tuple[int, ...]:
        return self._counts(16384 >> (self._accel_config >> 1 & 3))


_BY_SECTION: dict[str, type[_Chip]] = {
    "lis3dh": Lis3dh,
    "bmi160": Bmi160,
    "mpu9250": Mpu9250,
    "icm20948": Icm20948,
}


def wire_more_accelerometers(wiring: Wiring, toolhead: Toolhead) -> None:
    for section in wiring.config.of_kind(*_BY_SECTION):
        chip = _BY_SECTION[section.kind](section, toolhead)
        if "cs_pin" in section:
            wiring.wire(section, "cs_pin").pin.parts.append(chip)
        else:
            wiring._plug_i2c(section, chip, chip.I2C_ADDRESS)
