"""I²C thermometers other than Bosch's. The air that they feel has a humidity of 40.5 %."""

from hotbed_sim.hardware.chips.bus import I2cChip, _NoAnswerError
from hotbed_sim.hardware.heater import Heater
from hotbed_sim.timeline import Timeline

HUMIDITY = 40.5


def _count(share: float, bits: int) -> int:
    return min(max(round(share * (1 << bits)), 0), (1 << bits) - 1)


def _with_crc(word: int, crc: int) -> bytes:
    for byte in word.to_bytes(2):
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ 0x31 * (crc >> 7)) & 0xFF
    return word.to_bytes(2) + bytes((crc,))


class Thermometer(I2cChip):
    ADDRESS: int

    def __init__(self, body: Heater, timeline: Timeline) -> None:
        self._body, self._timeline = body, timeline
        self._result = b""
        self._ready_at = 0.0

    def exchange(self, written: bytes, read_count: int) -> bytes:
        if not self._body.sensor_attached:
            raise _NoAnswerError
        if written:
            self._obey(written)
        return self._give(read_count).ljust(read_count, b"\xff")[:read_count] if read_count else b""

    def _obey(self, written: bytes) -> None:
        raise NotImplementedError

    def _give(self, count: int) -> bytes:
        """A result can be read once, and only when it is ready."""
        if self._is_busy or not self._result:
            raise _NoAnswerError
        result, self._result = self._result, b""
        return result

    @property
    def _is_busy(self) -> bool:
        return self._timeline.now < self._ready_at

    def _offer(self, result: bytes, after_s: float = 0.0) -> None:
        self._result, self._ready_at = result, self._timeline.now + after_s


class Aht(Thermometer):
    ADDRESS = 0x38

    def _obey(self, written: bytes) -> None:
        if written == b"\xac\x33\x00":
            temperature = _count((self._body.temperature() + 50) / 200, 20)
            self._offer((_count(HUMIDITY / 100, 20) << 20 | temperature).to_bytes(5), 0.08)

    def _give(self, count: int) -> bytes:
        return b"\x98" + bytes(5) if self._is_busy else b"\x18" + self._result


class Htu21d(Thermometer):
    ADDRESS = 0x40
    _settings = 0x02

    def _obey(self, written: bytes) -> None:
        temperature_bits, humidity_bits = {0: (14, 12), 1: (12, 8), 0x80: (13, 10), 0x81: (11, 11)}[
            self._settings & 0x81
        ]
        match tuple(written):
            case (0xFE,):
                self._settings = 0x02
            case (0xE6, settings):
                self._settings = settings
            case (0xE7,):
                self._offer(bytes((self._settings,)))
            case (0xFC, 0xC9):
                self._offer(_with_crc(0x3200, 0))
            case (0xE3 | 0xF3,):
                count = _count((self._body.temperature() + 46.85) / 175.72, temperature_bits)
                self._offer(_with_crc(count << 16 - temperature_bits, 0), 0.05)
            case (0xE5 | 0xF5,):
                count = _count((HUMIDITY + 6) / 125, humidity_bits)
                self._offer(_with_crc(count << 16 - humidity_bits | 2, 0), 0.016)


class Sht3x(Thermometer):
    ADDRESS = 0x44
    _is_periodic = False

    def _obey(self, written: bytes) -> None:
        match tuple(written):
            case (0x30, 0x93):
                self._is_periodic = False
            case (0xF3, 0x2D):
                self._offer(_with_crc(0, 0xFF))
            case (0x20 | 0x21 | 0x22 | 0x23 | 0x27, _):
                self._is_periodic = True
            case (0xE0, 0x00) if self._is_periodic:
                self._offer(self._measurement())
            case (0x24, _) if not self._is_periodic:
                self._offer(self._measurement(), 0.015)

    def _measurement(self) -> bytes:
        shares = (self._body.temperature() + 45) / 175, HUMIDITY / 100
        return b"".join(_with_crc(_count(share, 16), 0xFF) for share in shares)


class Lm75(Thermometer):
    ADDRESS = 0x48
    _pointer = 0

    def _obey(self, written: bytes) -> None:
        self._pointer = written[0]

    def _give(self, count: int) -> bytes:
        half_degrees = min(max(round(self._body.temperature() * 2), -110), 255)
        return bytes(count) if self._pointer else (half_degrees << 7).to_bytes(2, signed=True)
