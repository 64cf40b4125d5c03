"""What runs on a board. Importing a device's module puts its commands into the dictionary."""

from hotbed_sim.firmware import (
    _ds18b20,
    analog_in,
    bulk_sensors,
    buttons,
    counter,
    displays,
    endstop,
    i2c,
    neopixel,
    outputs,
    spi,
    spi_angle,
    stepper,
    thermocouple,
    tmcuart,
    trsync,
)

__all__ = [
    "_ds18b20",
    "analog_in",
    "bulk_sensors",
    "buttons",
    "counter",
    "displays",
    "endstop",
    "i2c",
    "neopixel",
    "outputs",
    "spi",
    "spi_angle",
    "stepper",
    "thermocouple",
    "tmcuart",
    "trsync",
]
