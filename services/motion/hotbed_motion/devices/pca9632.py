"""[pca9632 NAME]: an I2C dimmer for four colours."""

from hotbed_motion.api import (
    Colour,
    ColourOptions,
    I2cOptions,
    Lights,
    Machine,
    Options,
    Section,
    channel_order,
    i2c_device,
    level_byte,
    read_options,
)

MODE1, MODE2, PWM0, LEDOUT = 0, 1, 2, 8
AWAKE = 0x00
INVERTED_TOTEM_POLE = 0x15  # for outputs that drive transistors
OWN_PWM = 0b10


class Pca9632Options(Options, kw_only=True, frozen=True):
    color_order: str = "RGBW"


class Pca9632(Lights):
    def __init__(self, section: Section, machine: Machine) -> None:
        self._order = channel_order(section, read_options(section, Pca9632Options).color_order)
        super().__init__(section, machine)
        self._i2c = i2c_device(section, machine, address=98)
        self._in_chip: dict[int, int] = {}

    async def show(self, colours: list[Colour]) -> None:
        levels = dict(enumerate(level_byte(colours[0][channel]) for channel in self._order))
        registers = {
            MODE1: AWAKE,
            MODE2: INVERTED_TOTEM_POLE,
            **{PWM0 + output: level for output, level in levels.items()},
            LEDOUT: sum(OWN_PWM << 2 * output for output, level in levels.items() if level),
        }
        for register, value in registers.items():
            if self._in_chip.get(register) != value:
                await self._i2c.write(bytes((register, value)))
                self._in_chip[register] = value


load = Pca9632
OPTIONS = (Pca9632Options, I2cOptions, ColourOptions)
