"""[temperature_sensor NAME]: a temperature that is only watched."""

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Celsius
from hotbed_motion.device import Device
from hotbed_motion.driver import Status
from hotbed_motion.heat.sensors import SENSOR_OPTIONS, SensorOptions, attach_sensor, sensor_types
from hotbed_motion.heat.watch import Latest, Watch
from hotbed_motion.machine import Machine
from hotbed_motion.parts.heaters import Heaters


class WatchedOptions(Options, kw_only=True, frozen=True):
    min_temp: Celsius = -273.15
    max_temp: Celsius = 99999999.9
    gcode_id: str | None = None


class TemperatureSensor(Device, Latest):
    def __init__(self, section: Section, machine: Machine) -> None:
        Device.__init__(self, section, machine)
        Latest.__init__(self, machine)
        options = read_options(section, WatchedOptions)
        self._lowest = self._highest = 0.0
        watch = Watch(options.min_temp, options.max_temp, self._on_reading, on_lost=lambda: None)
        attach_sensor(section, machine, watch)
        machine.part(Heaters).add_sensor(section, self, options.gcode_id)

    def _on_reading(self, time: float, temperature: float) -> None:
        seen = [temperature] if self.read_at is None else [temperature, self._lowest, self._highest]
        self._lowest, self._highest = min(seen), max(seen)
        self.note(time, temperature)

    def status(self) -> Status:
        return {
            "temperature": round(self.temperature, 2),
            "measured_min_temp": round(self._lowest, 2),
            "measured_max_temp": round(self._highest, 2),
        }


def load(section: Section, machine: Machine) -> Device:
    kind, known = read_options(section, SensorOptions).sensor_type, sensor_types(machine)
    is_misspelt = "sensor_pin" in section.options and suggestion(kind, known)
    if kind in known or is_misspelt:
        return TemperatureSensor(section, machine)
    section.known.update(section.options)
    section.warn(
        f'sensor_type "{kind}" is not supported, so this temperature is neither shown nor held'
        f" to its limits{suggestion(kind, known)}",
        "sensor_type",
    )
    return Device(section, machine)


OPTIONS = (WatchedOptions, *SENSOR_OPTIONS)
