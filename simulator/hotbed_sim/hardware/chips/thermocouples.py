"""Maxim's converters for thermocouples and platinum sensors."""

from abc import abstractmethod

from hotbed_sim.config import Section
from hotbed_sim.hardware.chips.bus import SpiChip
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.heater import AMBIENT_C, Heater
from hotbed_sim.hardware.thermometers import platinum_ratio


class _Converter(SpiChip):
    def __init__(self, section: Section, heater: Heater) -> None:
        self._heater = heater
        self._nominal_share = section.positive("rtd_nominal_r", 100) / section.positive(
            "rtd_reference_r", 430
        )
        self._configuration = 0


class Max6675(_Converter):
    def transfer(self, data: bytes) -> bytes:
        quarters = min(max(round(self._heater.temperature() * 4), 0), 0xFFF)
        word = quarters << 3 if self._heater.sensor_attached else 0x7FFC
        return word.to_bytes(2).ljust(len(data), b"\0")[: len(data)]


class Max31855(_Converter):
    def transfer(self, data: bytes) -> bytes:
        quarters = round(self._heater.temperature() * 4) & 0x3FFF
        word = quarters << 18 if self._heater.sensor_attached else 0x7FFD0001
        word |= round(AMBIENT_C * 16) << 4
        return word.to_bytes(4).ljust(len(data), b"\0")[: len(data)]


class _RegisterConverter(_Converter):
    """It converts only once the host has told it to, in register 0."""

    spi_modes = (1, 3)

    def transfer(self, data: bytes) -> bytes:
        if data[0] == 0x80 and len(data) > 1:
            self._configuration = data[1]
        return (b"\0" + self._registers()[data[0] :]).ljust(len(data), b"\0")[: len(data)]

    @abstractmethod
    def _registers(self) -> bytes: ...


class Max31856(_RegisterConverter):
    def _registers(self) -> bytes:
        celsius = self._heater.temperature() if self._configuration & 0x80 else 0
        reading = (round(celsius * 128) << 5).to_bytes(3, signed=True)
        is_open = not self._heater.sensor_attached
        return bytes((self._configuration,)) + bytes(11) + reading + bytes((is_open,))


class Max31865(_RegisterConverter):
    def _registers(self) -> bytes:
        word = fault = 0
        if not self._heater.sensor_attached:
            word, fault = 0xFFFF, 0x80
        elif self._configuration & 0xC0 == 0xC0:
            share = self._nominal_share * platinum_ratio(self._heater.temperature())
            word = min(round(share * 0x8000), 0x7FFF) << 1
        return bytes((self._configuration,)) + word.to_bytes(2) + bytes((0xFF, 0xFF, 0, 0, fault))


_MODELS: dict[str, type[Max6675 | Max31855 | Max31856 | Max31865]] = {
    "MAX6675": Max6675,
    "MAX31855": Max31855,
    "MAX31856": Max31856,
    "MAX31865": Max31865,
}


def wire_thermocouple(section: Section, wiring: Wiring, heater: Heater) -> None:
    if model := _MODELS.get(section.text("sensor_type")):
        wiring.wire(section, "sensor_pin").pin.parts.append(model(section, heater))
