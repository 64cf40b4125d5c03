"""[pca9533 NAME]: an I2C dimmer that gives each of four colours one of four levels."""

from hotbed_motion.api import (
    Colour,
    ColourOptions,
    I2cOptions,
    Lights,
    Machine,
    Section,
    i2c_device,
    level_byte,
)

PWM0, PWM1, SELECTOR = 2, 4, 5
SOURCES = (0b00, 0b10, 0b11, 0b01)  # from dark to bright: off, PWM0, PWM1, on


class Pca9533(Lights):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._i2c = i2c_device(section, machine, address=98)
        self._is_set_up = False

    async def show(self, colours: list[Colour]) -> None:
        sources = (SOURCES[min(int(level * 4), 3)] for level in colours[0])
        selector = sum(source << 2 * output for output, source in enumerate(sources))
        levels = () if self._is_set_up else ((PWM0, level_byte(1 / 3)), (PWM1, level_byte(2 / 3)))
        for write in (*levels, (SELECTOR, selector)):
            await self._i2c.write(bytes(write))
        self._is_set_up = True


load = Pca9533
OPTIONS = (I2cOptions, ColourOptions)
