"""[mcp4451 NAME]: four potentiometers of 8 bits, on I2C."""

from hotbed_motion.api import (
    Digipots,
    I2cOptions,
    Machine,
    NonNegative,
    Options,
    ScaleOptions,
    Section,
    i2c_device,
)


class Channels(Options, kw_only=True, frozen=True):
    wiper_0: NonNegative | None = None
    wiper_1: NonNegative | None = None
    wiper_2: NonNegative | None = None
    wiper_3: NonNegative | None = None


WIPERS = (0x0, 0x1, 0x6, 0x7)
TERMINAL_SWITCHES = (0x4, 0xA)  # of two potentiometers each


def load(section: Section, machine: Machine) -> Digipots:
    i2c = i2c_device(section, machine)
    if not 44 <= section.settings["i2c_address"] <= 47:
        raise section.error("i2c_address must be from 44 to 47", "i2c_address")

    unconnected = list(TERMINAL_SWITCHES)

    def send(channel: int, share: float) -> None:
        while unconnected:
            i2c.send(bytes([unconnected.pop(0) << 4, 0xFF]))
        i2c.send(bytes([WIPERS[channel] << 4, round(share * 255)]))

    return Digipots(section, machine, Channels, send)


OPTIONS = (Channels, ScaleOptions, I2cOptions)
