"""[led NAME]: an LED with a PWM pin for each colour."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    Colour,
    ColourOptions,
    Lights,
    Machine,
    Options,
    Paced,
    Pin,
    Section,
    Wiring,
    read_options,
)


class LedOptions(Options, kw_only=True, frozen=True):
    red_pin: Pin | None = None
    green_pin: Pin | None = None
    blue_pin: Pin | None = None
    white_pin: Pin | None = None
    cycle_time: Annotated[float, Meta(gt=0, le=3)] = 0.01
    hardware_pwm: bool = False


class Led(Lights):
    def __init__(self, section: Section, machine: Machine) -> None:
        options = read_options(section, LedOptions)
        super().__init__(section, machine)
        self._levels: dict[int, Paced[float]] = {}
        names = (options.red_pin, options.green_pin, options.blue_pin, options.white_pin)
        for channel, name in enumerate(names):
            if name:
                pin = machine.part(Wiring).output(name)
                output = pin.chip.pwm_out(
                    pin, cycle_time=options.cycle_time, hardware=options.hardware_pwm
                )
                self._levels[channel] = Paced(machine, 0.0, output.set)
        if not self._levels:
            raise section.error("needs a red_pin, a green_pin, a blue_pin or a white_pin")

    async def show(self, colours: list[Colour]) -> None:
        for channel, level in self._levels.items():
            level.set_soon(colours[0][channel])


load = Led
OPTIONS = (LedOptions, ColourOptions)
