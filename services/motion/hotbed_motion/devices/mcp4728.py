"""[mcp4728 NAME]: four DACs of 12 bits, on I2C."""

from hotbed_kernel.config.options import Options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative
from hotbed_motion.machine import Machine
from hotbed_motion.parts.buses import I2cOptions, i2c_device
from hotbed_motion.parts.wipers import ScaleOptions, Wipers


class Channels(Options, kw_only=True, frozen=True):
    channel_a: NonNegative | None = None
    channel_b: NonNegative | None = None
    channel_c: NonNegative | None = None
    channel_d: NonNegative | None = None


WRITE, INTERNAL_REFERENCE = 0x40, 0x8000


def load(section: Section, machine: Machine) -> Wipers:
    i2c = i2c_device(section, machine, address=0x60)

    def send(channel: int, share: float) -> None:
        word = INTERNAL_REFERENCE | round(share * 4095)
        i2c.send(bytes([WRITE | channel << 1]) + word.to_bytes(2))

    return Wipers(section, machine, Channels, send)


OPTIONS = (Channels, ScaleOptions, I2cOptions)
