"""[mcp4728 NAME]: four DACs of 12 bits, on I2C."""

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
    channel_a: NonNegative | None = None
    channel_b: NonNegative | None = None
    channel_c: NonNegative | None = None
    channel_d: NonNegative | None = None


WRITE, INTERNAL_REFERENCE = 0x40, 0x8000


def load(section: Section, machine: Machine) -> Digipots:
    i2c = i2c_device(section, machine, address=0x60)

    def send(channel: int, share: float) -> None:
        word = INTERNAL_REFERENCE | round(share * 4095)
        i2c.send(bytes([WRITE | channel << 1]) + word.to_bytes(2))

    return Digipots(section, machine, Channels, send)


OPTIONS = (Channels, ScaleOptions, I2cOptions)
