"""[dac084S085 NAME]: four DACs of 8 bits, on SPI."""

from hotbed_motion.api import (
    Digipots,
    Machine,
    NonNegative,
    Options,
    ScaleOptions,
    Section,
    SelectOptions,
    SpiOptions,
    read_options,
    spi_device,
)


class Channels(Options, kw_only=True, frozen=True):
    channel_a: NonNegative | None = None
    channel_b: NonNegative | None = None
    channel_c: NonNegative | None = None
    channel_d: NonNegative | None = None


UPDATE_OUTPUTS = 1 << 12


def load(section: Section, machine: Machine) -> Digipots:
    select = read_options(section, SelectOptions).enable_pin
    spi = spi_device(section, machine, select, mode=1, speed=10_000_000)

    def send(channel: int, share: float) -> None:
        spi.send((channel << 14 | UPDATE_OUTPUTS | int(share * 255) << 4).to_bytes(2))

    return Digipots(section, machine, Channels, send)


OPTIONS = (Channels, ScaleOptions, SelectOptions, SpiOptions)
