"""Sensors that a board reads as an analog voltage."""

from collections.abc import Callable

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion.board.chip import Sampling
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat.watch import Watch
from hotbed_motion.machine.wiring.analog_inputs import AnalogInputs, divider_ohms
from hotbed_motion.machine.wiring.boards import Wiring


class AnalogOptions(Options, kw_only=True, frozen=True):
    sensor_pin: Pin


class DividerOptions(Options, kw_only=True, frozen=True):
    pullup_resistor: Positive = 4700.0
    inline_resistor: NonNegative = 0.0


class AmplifierOptions(Options, kw_only=True, frozen=True):
    adc_voltage: Positive = 5.0
    voltage_offset: float = 0.0


def attach_amplifier(
    section: Section, machine: Machine, watch: Watch, celsius_of_volts: Callable[[float], float]
) -> None:
    options = read_options(section, AmplifierOptions)

    def celsius(fraction: float) -> float:
        return celsius_of_volts(fraction * options.adc_voltage + options.voltage_offset)

    attach_analog(section, machine, watch, celsius)


def attach_divider(
    section: Section, machine: Machine, watch: Watch, celsius_of_ohms: Callable[[float], float]
) -> None:
    """A resistive sensor between the pin and ground, under a pull-up."""
    options = read_options(section, DividerOptions)

    def celsius(fraction: float) -> float:
        ohms = divider_ohms(fraction, options.pullup_resistor)
        return celsius_of_ohms(ohms - options.inline_resistor)

    attach_analog(section, machine, watch, celsius)


def attach_analog(
    section: Section, machine: Machine, watch: Watch, celsius: Callable[[float], float]
) -> None:
    """`celsius` takes a fraction of full scale, and must only rise or only fall."""
    pin = machine.part(Wiring).plain(read_options(section, AnalogOptions).sensor_pin)
    low, high = sorted(_fraction_at(limit, celsius) for limit in (watch.min_temp, watch.max_temp))
    machine.part(AnalogInputs).add(
        section.name,
        pin,
        Sampling(minimum=low, maximum=high),
        lambda time, fraction: watch.on_reading(time, celsius(fraction)),
    )


def _fraction_at(temperature: float, celsius: Callable[[float], float]) -> float:
    cold, hot = sorted((0.0, 1.0), key=celsius)
    for _ in range(30):
        middle = (cold + hot) / 2
        cold, hot = (middle, hot) if celsius(middle) < temperature else (cold, middle)
    return round(cold, 8)
