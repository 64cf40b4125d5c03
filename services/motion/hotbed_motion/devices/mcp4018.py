"""[mcp4018 NAME]: one potentiometer of 7 bits, on I2C."""

from hotbed_motion.api import (
    Command,
    Digipots,
    I2cOptions,
    Machine,
    NonNegative,
    Options,
    ScaleOptions,
    Section,
    command,
    i2c_device,
)


class Channels(Options, kw_only=True, frozen=True):
    wiper: NonNegative


class Mcp4018(Digipots):
    def __init__(self, section: Section, machine: Machine) -> None:
        i2c = i2c_device(section, machine, address=0x2F)
        super().__init__(
            section, machine, Channels, lambda _, share: i2c.send(bytes([round(share * 127)]))
        )

    @command("SET_DIGIPOT", "Set a digital potentiometer", key="DIGIPOT")
    def set_wiper(self, line: Command, wiper: NonNegative) -> None:
        if wiper > self.scale:
            raise line.error(f"WIPER must be at most {self.scale:g}")
        self.send(0, wiper / self.scale)


load = Mcp4018

OPTIONS = (Channels, ScaleOptions, I2cOptions)
