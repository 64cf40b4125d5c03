"""Finds the sensor that a section's `sensor_type` names."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat import converters, curves, divider, thermistor
from hotbed_motion.machine.heat.combined import Combined, CombinedOptions
from hotbed_motion.machine.heat.custom_table import CustomTable
from hotbed_motion.machine.heat.custom_thermistor import CustomThermistor
from hotbed_motion.machine.heat.divider import attach_amplifier, attach_divider
from hotbed_motion.machine.heat.host import HostOptions, attach_host
from hotbed_motion.machine.heat.microcontroller import McuSensor, McuSensorOptions
from hotbed_motion.machine.heat.watch import Watch
from hotbed_motion.machine.wiring.buses import I2cOptions, SpiOptions

Attach = Callable[[Section, Machine, Watch], object]


class SensorOptions(Options, kw_only=True, frozen=True):
    sensor_type: Located


SENSOR_OPTIONS = (
    SensorOptions,
    divider.AnalogOptions,
    divider.DividerOptions,
    divider.AmplifierOptions,
    converters.Max31856Options,
    converters.Max31865Options,
    SpiOptions,
    I2cOptions,
    McuSensorOptions,
    HostOptions,
    CombinedOptions,
)


def _attach_known_amplifier(name: str, section: Section, machine: Machine, watch: Watch) -> None:
    attach_amplifier(section, machine, watch, curves.AMPLIFIERS[name].table().celsius)


def _attach_custom(definition: Section, section: Section, machine: Machine, watch: Watch) -> None:
    device = machine.load(definition)
    assert isinstance(device, CustomThermistor | CustomTable)
    is_voltage = isinstance(device, CustomTable) and device.is_voltage
    attach = attach_amplifier if is_voltage else attach_divider
    attach(section, machine, watch, device.curve.celsius)


_DIGITAL = {
    **dict.fromkeys(("AHT10", "AHT1X", "AHT2X", "AHT3X"), "hygrometers:Aht"),
    **dict.fromkeys(("HTU21D", "SHT21", "SI7013", "SI7020", "SI7021"), "hygrometers:Htu21d"),
    "SHT3X": "hygrometers:Sht3x",
    "LM75": "hygrometers:Lm75",
    "BME280": "barometers:Bosch",
    "DS18B20": "one_wire:Ds18b20",
}


def _attach_digital(name: str, section: Section, machine: Machine, watch: Watch) -> None:
    module, _, kind = _DIGITAL[name].partition(":")
    getattr(import_module(f"{__package__}._digital.{module}"), kind)(name, section, machine, watch)


def _attach_model(field: str, section: Section, machine: Machine, watch: Watch) -> None:
    from hotbed_motion.machine.heat._model_sensor import attach

    attach(field, section, machine, watch)


BUILT_IN: dict[str, Attach] = {
    **{
        name: partial(attach_divider, celsius_of_ohms=curve.celsius)
        for name, curve in thermistor.KNOWN.items()
    },
    **{name: partial(_attach_known_amplifier, name) for name in curves.AMPLIFIERS},
    **{name: partial(converters.Converter, name) for name in converters.MODELS},
    **{name: partial(_attach_digital, name) for name in _DIGITAL},
    "PT1000": partial(attach_divider, celsius_of_ohms=curves.pt1000_celsius),
    "PT100 INA826": partial(attach_amplifier, celsius_of_volts=curves.ina826_celsius),
    "temperature_mcu": McuSensor,
    "temperature_host": attach_host,
    "temperature_combined": Combined,
}


def sensor_types(machine: Machine) -> dict[str, Attach]:
    custom = machine.config.of_kind("thermistor") + machine.config.of_kind("adc_temperature")
    of_models = {
        f"mpc_{part}_temperature": partial(_attach_model, f"temp_{part}")
        for part in ("ambient", "block")
        if machine._is_kalico
    }
    return BUILT_IN | of_models | {each.label: partial(_attach_custom, each) for each in custom}


def attach_sensor(section: Section, machine: Machine, watch: Watch) -> None:
    """From the start on, `watch` gets readings; staying out of its range shuts the printer down."""
    name, known = read_options(section, SensorOptions).sensor_type, sensor_types(machine)
    if name not in known:
        raise name.error(f'unknown sensor_type "{name}"{suggestion(name, known)}')
    if watch.max_temp <= watch.min_temp:
        raise section.error("max_temp must be above min_temp", "max_temp")
    known[name](section, machine, watch)
