"""Kalico's sensor types that show a temperature of a heater's model."""

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat.watch import Watch
from hotbed_motion.machine.wiring.boards import Wiring

PERIOD_S = 0.5


class _ModelSensorOptions(Options, kw_only=True, frozen=True):
    heater_name: Located


def attach(field: str, section: Section, machine: Machine, watch: Watch) -> None:
    name = read_options(section, _ModelSensorOptions).heater_name
    if section.kind != "temperature_sensor":
        raise section.error("can't be controlled by a model's temperature", "sensor_type")
    heater = machine.config.sections.get(name) or machine.config.or_empty(f"heater_generic {name}")
    control = heater.options.get("control")
    if control is None or control.text.lower() != "mpc":
        raise name.error(f'there is no heater "{name}" with control: mpc')

    def read() -> None:
        if stats := (machine.status(heater.name) or {}).get("control_stats"):
            watch.on_reading(machine.part(Wiring).now(), stats[field])

    machine.became_ready.listen(lambda: machine.every(PERIOD_S, read))
