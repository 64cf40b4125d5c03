"""`sensor_type: BME280`, which stands for five of Bosch's chips. Each names itself when asked.

A chip measures once for each reading, and sleeps in between, so it hardly warms itself.
"""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat._digital.compensation import Bme680, Bmp180, Bmp388, Bmx280
from hotbed_motion.machine.heat._digital.polling import BadReadingError, I2cThermometer, Values
from hotbed_motion.machine.heat.watch import Watch

PERIOD_S = 0.8
GAS_PERIOD_S = 3.0
BMP180, BMP280, BME280, BME680, BMP388 = (0x55,), (0x56, 0x57, 0x58), (0x60,), (0x61,), (0x50, 0x60)
_RESET, _FORCED_MODE = 0xB6, 1
_NOT_MEASURED = 0x80000
_HOTTEST_PLATE_C = 400

Code = Annotated[int, Meta(ge=0, le=255)]  # oversampling by 2 ** (code - 1), at most 16


class BoschOptions(Options, kw_only=True, frozen=True):
    bme280_iir_filter: Code = 1
    bme280_oversample_temp: Code = 2
    bme280_oversample_hum: Code = 2
    bme280_oversample_pressure: Code = 2
    bme280_gas_target_temp: Annotated[int, Meta(ge=0, le=_HOTTEST_PLATE_C)] = 320
    bme280_gas_heat_duration: Annotated[int, Meta(ge=0, le=4032)] = 150


class Bosch(I2cThermometer):
    OBJECT, ADDRESS, FIELDS = "bme280", 0x76, ("temperature", "pressure")
    _measure: Callable[[], Awaitable[Values]]

    def __init__(self, kind: str, section: Section, machine: Machine, watch: Watch) -> None:
        self._options = options = read_options(section, BoschOptions)
        super().__init__(section, machine, watch, PERIOD_S)
        temperature, pressure, self._humidity_code = codes = [
            min(max(code, 1), 5)
            for code in (
                options.bme280_oversample_temp,
                options.bme280_oversample_pressure,
                options.bme280_oversample_hum,
            )
        ]
        self._start_code = temperature << 5 | pressure << 2 | _FORCED_MODE
        self._filter_code = (options.bme280_iir_filter & 7) << 2
        self._conversion_s = 0.01 + 0.0023 * sum(1 << code - 1 for code in codes)
        self._gas_ohms = self._gas_due = 0.0

    async def set_up(self) -> None:
        [identity] = await self._read(0xD0, 1)
        if identity in BMP180:
            self._measure = partial(self._measure_180, Bmp180(await self._read(0xAA, 22)))
        elif identity in BMP280 + BME280 + BME680:
            await self._write(0xE0, _RESET)
            await self.sleep(0.05)
            await (self._set_up_680() if identity in BME680 else self._set_up_280(identity))
        elif (await self._read(0x00, 1))[0] in BMP388:
            await self._write(0x7E, _RESET)
            await self.sleep(0.05)
            self._measure = partial(self._measure_388, Bmp388(await self._read(0x31, 21)))
        else:
            raise BadReadingError(f"its id is {identity:#x}, which no BME or BMP chip has")

    async def measure(self) -> Values:
        try:
            return await self._measure()
        except ZeroDivisionError:
            raise BadReadingError("its calibration reads as zeros. Check its wiring.") from None

    async def _read(self, register: int, count: int) -> bytes:
        return await self.bus.read(bytes((register,)), count)

    async def _write(self, register: int, value: int) -> None:
        await self.bus.write(bytes((register, value)))

    async def _convert(self, register: int, value: int, seconds: float) -> None:
        await self._write(register, value)
        await self.sleep(seconds)

    async def _set_up_280(self, identity: int) -> None:
        is_hygrometer = identity in BME280
        humidity_block = await self._read(0xE1, 7) if is_hygrometer else bytes(7)
        chip = Bmx280(await self._read(0x88, 26), humidity_block)
        await self._write(0xF5, self._filter_code)
        self._measure = partial(self._measure_280, chip, is_hygrometer)

    async def _measure_280(self, chip: Bmx280, is_hygrometer: bool) -> Values:
        if is_hygrometer:
            await self._write(0xF2, self._humidity_code)
        await self._convert(0xF4, self._start_code, self._conversion_s)
        return _climate(chip, await self._read(0xF7, 8 if is_hygrometer else 6))

    async def _set_up_680(self) -> None:
        blocks = await self._read(0x88, 26), await self._read(0xE1, 14), await self._read(0x00, 5)
        chip, milliseconds = Bme680(*blocks), self._options.bme280_gas_heat_duration
        quarterings = next(n for n in range(4) if milliseconds >> 2 * n < 64)
        await self._write(0x64, quarterings << 6 | milliseconds >> 2 * quarterings)
        await self._write(0x5A, chip.heater_code(self._options.bme280_gas_target_temp, 25))
        await self._write(0x75, self._filter_code)
        self._measure = partial(self._measure_680, chip)

    async def _measure_680(self, chip: Bme680) -> Values:
        now, heating_s = self.bus.board.now(), self._options.bme280_gas_heat_duration / 1000
        if with_gas := now >= self._gas_due:  # seldom, since its hot plate warms the chip
            self._gas_due = now + heating_s + GAS_PERIOD_S
        await self._write(0x71, with_gas << 4)
        await self._write(0x72, self._humidity_code)
        await self._convert(0x74, self._start_code, self._conversion_s + with_gas * heating_s)
        data = await self._read(0x1F, 13)
        gas = int.from_bytes(data[11:])
        if gas & 0x20:  # it is valid
            self._gas_ohms = chip.gas_ohms(gas >> 6, gas & 15)
        return _climate(chip, data[:8]) | {"gas": self._gas_ohms}

    async def _measure_388(self, chip: Bmp388) -> Values:
        await self._convert(0x1B, _FORCED_MODE << 4 | 0b11, 0.05)  # with both sensors on
        counts = int.from_bytes(await self._read(0x04, 6), "little")
        temperature, pressure = divmod(counts, 1 << 24)
        if temperature in (0, _NOT_MEASURED << 4):
            raise BadReadingError("the chip does not measure")
        celsius = chip.celsius(temperature)
        return {"temperature": celsius, "pressure": chip.hectopascals(pressure, celsius)}

    async def _measure_180(self, chip: Bmp180) -> Values:
        await self._convert(0xF4, 0x2E, 0.01)
        celsius = chip.celsius(int.from_bytes(await self._read(0xF6, 2)))
        await self._convert(
            0xF4, min(self._options.bme280_oversample_pressure, 3) << 6 | 0x34, 0.03
        )
        count = int.from_bytes(await self._read(0xF6, 3)) / 256
        return {"temperature": celsius, "pressure": chip.hectopascals(count, celsius)}


def _climate(chip: Bmx280 | Bme680, data: bytes) -> Values:
    pressure, temperature = (int.from_bytes(data[n : n + 3]) >> 4 for n in (0, 3))
    if temperature == 0 or temperature == pressure == _NOT_MEASURED:
        raise BadReadingError("the chip does not measure")
    celsius = chip.celsius(temperature)
    values = {"temperature": celsius, "pressure": chip.hectopascals(pressure, celsius)}
    if data[6:]:
        values["humidity"] = chip.humidity(int.from_bytes(data[6:]), celsius)
    return values
