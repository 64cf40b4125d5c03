"""Finds the sensor that a section's `sensor_type` names."""

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.devices.thermistor import CustomThermistor
from hotbed_motion.heat import thermistor
from hotbed_motion.heat.divider import attach_divider
from hotbed_motion.heat.watch import Watch
from hotbed_motion.machine import Machine


class SensorOptions(Options, kw_only=True, frozen=True):
    sensor_type: Located


def attach_sensor(section: Section, machine: Machine, watch: Watch) -> None:
    """From the start on, `watch` gets readings; one out of its range shuts the printer down."""
    name = read_options(section, SensorOptions).sensor_type
    custom = {each.label: each for each in machine.config.of_kind("thermistor")}
    if name in custom:
        device = machine.load(custom[name])
        assert isinstance(device, CustomThermistor)
        attach_divider(section, machine, watch, device.curve.celsius)
    elif name in thermistor.KNOWN:
        attach_divider(section, machine, watch, thermistor.KNOWN[name].celsius)
    else:
        hint = suggestion(name, [*custom, *thermistor.KNOWN])
        raise name.error(f'unknown sensor_type "{name}"{hint}')
