"""[ad5206 NAME]: six potentiometers of 8 bits, on SPI."""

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
    channel_1: NonNegative | None = None
    channel_2: NonNegative | None = None
    channel_3: NonNegative | None = None
    channel_4: NonNegative | None = None
    channel_5: NonNegative | None = None
    channel_6: NonNegative | None = None


def load(section: Section, machine: Machine) -> Digipots:
    select = read_options(section, SelectOptions).enable_pin
    spi = spi_device(section, machine, select, mode=0, speed=25_000_000)

    def send(channel: int, share: float) -> None:
        spi.send(bytes([channel, min(round(share * 256), 255)]))

    return Digipots(section, machine, Channels, send)


OPTIONS = (Channels, ScaleOptions, SelectOptions, SpiOptions)
