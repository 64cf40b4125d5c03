"""Connects the thermometers that are on I²C or on one wire."""

from hotbed_sim.config import ConfigError, Section
from hotbed_sim.hardware.chips import _barometers, _climate
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.heater import Heater
from hotbed_sim.timeline import Timeline

_ON_I2C: dict[str, type[_climate.Thermometer]] = {
    **dict.fromkeys(("AHT10", "AHT1X", "AHT2X", "AHT3X"), _climate.Aht),
    **dict.fromkeys(("HTU21D", "SHT21", "SI7013", "SI7020", "SI7021"), _climate.Htu21d),
    "SHT3X": _climate.Sht3x,
    "LM75": _climate.Lm75,
    "BMP180": _barometers.Bmp180,
    "BMP280": _barometers.Bmp280,
    "BME280": _barometers.Bme280,
    "BMP388": _barometers.Bmp388,
    "BME680": _barometers.Bme680,
}


def is_digital(section: Section) -> bool:
    return section.text("sensor_type") in (*_ON_I2C, "DS18B20")


def wire_digital(section: Section, wiring: Wiring, body: Heater, timeline: Timeline) -> None:
    """`simulated_chip` is the simulator's own option, since five chips share one `sensor_type`."""
    kind = section.text("simulated_chip", section.text("sensor_type"))
    if kind in _ON_I2C:
        wiring._plug_i2c(section, _ON_I2C[kind](body, timeline), _ON_I2C[kind].ADDRESS)
    elif kind != "DS18B20":
        raise ConfigError(f"[{section.title}] simulated_chip is one of: {', '.join(_ON_I2C)}")
    elif circuit := wiring.circuits.get(section.text("sensor_mcu")):
        circuit._one_wire[section.text("serial_no").encode()] = lambda: (
            round(body.temperature() * 16) / 16 if body.sensor_attached else None
        )
