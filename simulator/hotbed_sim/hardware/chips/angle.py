"""A magnetic angle sensor on a motor's shaft."""

from hotbed_sim.hardware.chips.bus import SpiChip
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.heater import AMBIENT_C
from hotbed_sim.hardware.motor import Motor
from hotbed_sim.timeline import Timeline

_BITS = {"a1333": 15, "as5047d": 14, "tle5012b": 15, "mt6816": 14, "mt6826s": 15}
_MAGNET_OFFSET_TURNS = 0.1


class AngleSensor(SpiChip):
    def __init__(self, bits: int, motor: Motor | None, timeline: Timeline) -> None:
        self._bits, self._motor, self._timeline = bits, motor, timeline

    def angle(self) -> int:
        """In 65536ths of a turn."""
        turns = _MAGNET_OFFSET_TURNS
        if self._motor:
            turns += self._motor.steps_at(self._timeline.now) / self._motor.steps_per_turn
        return round(turns * (1 << self._bits)) << 16 - self._bits & 0xFFFF

    def time_code(self) -> int:
        """When the angle was taken. For most chips: how long after it was due."""
        return 0

    def transfer(self, data: bytes) -> bytes:
        return bytes(len(data))


class Tle5012b(AngleSensor):
    """It counts its own frames, and the host reads that counter to time the samples."""

    _AVAL, _AREV, _FSYNC = 2, 4, 5
    _COUNTER_HZ, _COUNTS_PER_FRAME = 750_000, 32

    def __init__(self, bits: int, motor: Motor | None, timeline: Timeline) -> None:
        super().__init__(bits, motor, timeline)
        self._registers: dict[int, int] = {}

    def time_code(self) -> int:
        return self._counter() // self._COUNTS_PER_FRAME % 64

    def transfer(self, data: bytes) -> bytes:
        if len(data) < 6:
            return bytes(len(data))
        order, body = int.from_bytes(data[:2]), data[:-2]
        address = order >> 4 & 0x3F
        if order & 0x8000:
            words = (self._read(address + n) for n in range(len(data) // 2))
            body = (data[:2] + b"".join(word.to_bytes(2) for word in words))[: len(body)]
        else:
            self._registers[address] = int.from_bytes(data[2:4])
        return body + bytes((0xFE, _crc8_j1850(body)))

    def _counter(self) -> int:
        return int(self._timeline.now * self._COUNTER_HZ)

    def _read(self, address: int) -> int:
        temperature = round(AMBIENT_C * 2.776 - 152) & 0x1FF
        measured = {
            self._AVAL: 0x8000 | self.angle() >> 1,
            self._AREV: self.time_code() << 9,
            self._FSYNC: self._counter() % self._COUNTS_PER_FRAME << 9 | temperature,
        }
        return (self._registers | measured).get(address, 0)


class _Mt6826s(AngleSensor):
    """It calibrates itself, while its motor turns, once it is given a key."""

    _STATE, _KEY, _READ = 0x113, 0x155, 3

    def __init__(self, bits: int, motor: Motor | None, timeline: Timeline) -> None:
        super().__init__(bits, motor, timeline)
        self._registers = {0x00E: 0x30}  # for 400 to 800 rpm

    def transfer(self, data: bytes) -> bytes:
        order, address = divmod(int.from_bytes(data[:2]), 0x1000)
        if order != self._READ and len(data) > 2:
            self._registers[address] = data[2]
        if self._registers.get(self._KEY) == 0x5E:
            self._registers[self._STATE] = 0xC0 if self._motor else 0x80
        return bytes((0, 0, self._registers.get(address, 0))).ljust(len(data), b"\0")[: len(data)]


def _crc8_j1850(data: bytes) -> int:
    crc = 0xFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x11D if crc & 0x80 else 0)
    return crc ^ 0xFF


def wire_angle_sensors(wiring: Wiring, motors: dict[str, Motor], timeline: Timeline) -> None:
    for section in wiring.config.of_kind("angle"):
        if (model := section.text("sensor_type")) in _BITS:
            kind = {"tle5012b": Tle5012b, "mt6826s": _Mt6826s}.get(model, AngleSensor)
            sensor = kind(_BITS[model], motors.get(section.text("stepper")), timeline)
            wiring.wire(section, "cs_pin").pin.parts.append(sensor)
