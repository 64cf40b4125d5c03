"""Aosong's AHT chips, the HTU21D and its kin, Sensirion's SHT3x, and the plain LM75."""

from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat._digital.polling import BadReadingError, I2cThermometer, Values
from hotbed_motion.machine.heat.watch import Watch

DAY_S = 86400
_CRC_POLYNOMIAL = 0x131


class AhtOptions(Options, kw_only=True, frozen=True):
    aht10_report_time: Annotated[int, Meta(ge=5, le=DAY_S)] = 30


class HtuOptions(Options, kw_only=True, frozen=True):
    htu21d_hold_master: bool = False
    htu21d_resolution: Literal["TEMP14_HUM12", "TEMP13_HUM10", "TEMP12_HUM08", "TEMP11_HUM11"] = (
        "TEMP12_HUM08"
    )
    htu21d_report_time: Annotated[int, Meta(ge=5, le=DAY_S)] = 30


class Sht3xOptions(Options, kw_only=True, frozen=True):
    sht3x_report_time: Annotated[int, Meta(ge=1, le=DAY_S)] = 1


class Lm75Options(Options, kw_only=True, frozen=True):
    lm75_report_time: Annotated[float, Meta(ge=0.5, le=DAY_S)] = 0.8


def checked_word(frame: bytes, seed: int) -> int:
    """Sixteen bits that are followed by their CRC. Dividing all 24 leaves no remainder."""
    rest = int.from_bytes(frame) ^ seed << 16
    while rest > 0xFF:
        rest ^= _CRC_POLYNOMIAL << rest.bit_length() - 9
    if rest:
        raise BadReadingError("its reading has a wrong checksum. Check its wiring.")
    return int.from_bytes(frame[:2])


class Aht(I2cThermometer):
    OBJECT, ADDRESS = "aht10", 0x38
    _CALIBRATE = {"AHT10": b"\xe1\x08\x00", "AHT1X": b"\xe1\x08\x00", "AHT2X": b"\xbe\x08\x00"}  # noqa: RUF012
    _MEASURE, _RESET = b"\xac\x33\x00", b"\xba"

    def __init__(self, kind: str, section: Section, machine: Machine, watch: Watch) -> None:
        period_s = read_options(section, AhtOptions).aht10_report_time
        super().__init__(section, machine, watch, period_s)
        self._calibrate = self._CALIBRATE.get(kind)  # an AHT3x does that by itself

    async def set_up(self) -> None:
        if self._calibrate:
            await self.bus.write(self._calibrate)
        await self.sleep(0.1)

    async def measure(self) -> Values:
        reply = await self.ask(self._MEASURE, 0.12, 6)
        if reply[0] & 0x80:
            await self.bus.write(self._RESET)
            raise BadReadingError("the chip stays busy")
        if not any(reply[1:]):  # as a data line that is stuck low reads
            raise BadReadingError("the chip gives only zeros. Check its wiring.")
        humidity, temperature = divmod(int.from_bytes(reply[1:]), 1 << 20)
        return {"temperature": temperature * 200 / (1 << 20) - 50, "humidity": humidity * 100 >> 20}


class Htu21d(I2cThermometer):
    OBJECT, ADDRESS = "htu21d", 0x40
    _RESET, _READ_SETTINGS, _WRITE_SETTINGS = b"\xfe", b"\xe7", 0xE6
    _TEMPERATURE, _HUMIDITY, _NO_HOLD = 0xE3, 0xE5, 0x10
    _RESOLUTION_BITS = {"14": 0x00, "13": 0x80, "12": 0x01, "11": 0x81}  # noqa: RUF012
    _SLOWEST_S = 0.11  # an SHT21 takes 85 ms

    def __init__(self, kind: str, section: Section, machine: Machine, watch: Watch) -> None:
        self._options = read_options(section, HtuOptions)
        super().__init__(section, machine, watch, self._options.htu21d_report_time)

    async def set_up(self) -> None:
        await self.bus.write(self._RESET)
        await self.sleep(0.05)
        [settings] = await self.bus.read(self._READ_SETTINGS, 1)
        resolution = self._RESOLUTION_BITS[self._options.htu21d_resolution[4:6]]
        await self.bus.write(bytes((self._WRITE_SETTINGS, settings & ~0x81 | resolution)))

    async def measure(self) -> Values:
        temperature = await self._share(self._TEMPERATURE) * 175.72 - 46.85
        humidity = await self._share(self._HUMIDITY) * 125 - 6
        return {"temperature": temperature, "humidity": min(max(humidity, 0.0), 100.0)}

    async def _share(self, quantity: int) -> float:
        request = quantity if self._options.htu21d_hold_master else quantity | self._NO_HOLD
        word = checked_word(await self.ask(bytes((request,)), self._SLOWEST_S, 3), 0)
        if not word:  # zeros pass this CRC
            raise BadReadingError("the chip gives only zeros. Check its wiring.")
        return (word & ~3) / (1 << 16)  # the last two bits are flags


class Sht3x(I2cThermometer):
    OBJECT, ADDRESS = "sht3x", 0x44
    _END_PERIODIC_MODE, _RESET, _MEASURE_ONCE = b"\x30\x93", b"\x30\xa2", b"\x24\x00"

    def __init__(self, kind: str, section: Section, machine: Machine, watch: Watch) -> None:
        period_s = read_options(section, Sht3xOptions).sht3x_report_time
        super().__init__(section, machine, watch, period_s)

    async def set_up(self) -> None:
        for request in (self._END_PERIODIC_MODE, self._RESET):
            await self.bus.write(request)
            await self.sleep(0.02)

    async def measure(self) -> Values:
        reply = await self.ask(self._MEASURE_ONCE, 0.03, 6)
        temperature, humidity = (checked_word(reply[n : n + 3], 0xFF) / 0xFFFF for n in (0, 3))
        return {"temperature": temperature * 175 - 45, "humidity": round(humidity * 100, 1)}


class Lm75(I2cThermometer):
    OBJECT, ADDRESS, FIELDS = "lm75", 0x48, ("temperature",)

    def __init__(self, kind: str, section: Section, machine: Machine, watch: Watch) -> None:
        period_s = read_options(section, Lm75Options).lm75_report_time
        super().__init__(section, machine, watch, period_s)

    async def measure(self) -> Values:
        half_degrees = int.from_bytes(await self.bus.read(b"\0", 2), signed=True) >> 7
        return {"temperature": half_degrees / 2}
