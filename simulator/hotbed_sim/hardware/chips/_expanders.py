"""Chips that add pins to a board over I²C: the SX1509's outputs, and the ADS1x15's inputs."""

from hotbed_sim.config import Section
from hotbed_sim.hardware.chips.bus import I2cChip
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.pins import Pin
from hotbed_sim.timeline import Timeline

_ADDRESS_PINS = {"GND": 0x48, "VCC": 0x49, "SDA": 0x4A, "SCL": 0x4B}


class Sx1509(I2cChip):
    _DIRECTION, _DATA, _CLOCK, _MISC, _LED_DRIVER, _RESET = 0x0E, 0x10, 0x1E, 0x1F, 0x20, 0x7D
    _INTENSITIES = bytes.fromhex("2a2d3033363b40454a4d5053565b6065")

    def __init__(self, pins: list[Pin]) -> None:
        self._pins = pins
        self._power_on()

    def _power_on(self) -> None:
        self._registers = bytearray(0x100)
        for address in (*range(self._DIRECTION, self._DATA + 2), *self._INTENSITIES):
            self._registers[address] = 0xFF

    def exchange(self, written: bytes, read_count: int) -> bytes:
        for address, value in enumerate(written[1:], written[0] & 0x7F if written else 0):
            if (address, self._registers[address], value) == (self._RESET, 0x12, 0x34):
                self._power_on()
            else:
                self._registers[address] = value
        for number, pin in enumerate(self._pins):
            pin.drive(self._high_share(number))
        return bytes(read_count)

    def _high_share(self, number: int) -> float | None:
        def bit(address: int) -> int:
            return int.from_bytes(self._registers[address : address + 2]) >> number & 1

        if bit(self._DIRECTION):
            return None
        has_clock = self._registers[self._CLOCK] & 0x60 and self._registers[self._MISC] & 0x70
        if bit(self._LED_DRIVER) and has_clock and not bit(self._DATA):
            return 1 - self._registers[self._INTENSITIES[number]] / 255  # it sinks an LED's current
        return float(bit(self._DATA))


class Ads1x15(I2cChip):
    """Each differential input is a pin of its own. It converts only when it is asked to."""

    INPUTS = ("DIFF01", "DIFF03", "DIFF13", "DIFF23", "AIN0", "AIN1", "AIN2", "AIN3")
    _RANGES_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256)

    def __init__(self, section: Section, pins: list[Pin], timeline: Timeline) -> None:
        self._pins, self._timeline = pins, timeline
        self._supply_v = section.positive("adc_voltage", 3.3)
        self._has_16_bits = not section.text("chip").startswith("ADS10")
        self._pointer, self._config = 0, 0x0583
        self._result = self._next_result = 0
        self._ready_at = 0.0

    def exchange(self, written: bytes, read_count: int) -> bytes:
        is_idle = self._timeline.now >= self._ready_at
        self._result = self._next_result if is_idle else self._result
        self._pointer = written[0] & 3 if written else self._pointer
        if self._pointer == 1 and len(written) == 3:
            self._config = int.from_bytes(written[1:]) & 0x7FFF
            if written[1] & 0x80 and is_idle:
                self._convert()
        word = self._config | is_idle << 15 if self._pointer else self._result & 0xFFFF
        return word.to_bytes(2).ljust(read_count, b"\xff")[:read_count]

    def _convert(self) -> None:
        volts = self._pins[self._config >> 12].voltage_share() * self._supply_v
        count = round(volts / self._RANGES_V[self._config >> 9 & 7] * 0x8000)
        self._next_result = min(max(count, -0x8000), 0x7FFF) & (-1 if self._has_16_bits else ~15)
        rates = (8, 16, 32, 64, 128, 250, 475, 860)
        if not self._has_16_bits:
            rates = (128, 250, 490, 920, 1600, 2400, 3300, 3300)
        self._ready_at = self._timeline.now + 1 / rates[self._config >> 5 & 7]


def wire_expanders(wiring: Wiring, timeline: Timeline) -> None:
    for section in wiring.config.of_kind("sx1509"):
        pins = [wiring._chip_pin(f"sx1509_{section.name}", f"PIN_{n}") for n in range(16)]
        wiring._plug_i2c(section, Sx1509(pins), 0x3E)
    for section in wiring.config.of_kind("ads1x1x"):
        pins = [wiring._chip_pin(section.name, name) for name in Ads1x15.INPUTS]
        address = _ADDRESS_PINS.get(section.text("address_pin"), 0x48)
        wiring._plug_i2c(section, Ads1x15(section, pins, timeline), address)
