"""[temperature_sensor NAME]: a temperature that is only watched."""

from hotbed_motion.api import (
    SENSOR_OPTIONS,
    Celsius,
    Device,
    Heaters,
    Latest,
    Machine,
    Options,
    Section,
    SensorOptions,
    Status,
    Watch,
    attach_sensor,
    read_options,
    sensor_types,
    suggestion,
)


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
    if kind in known or suggestion(kind, known) or not kind:
        return TemperatureSensor(section, machine)
    section.known.update(section.options)
    if "sensor_pin" in section.options:
        raise kind.error(f'unknown sensor_type "{kind}"')
    if limits := sorted({"min_temp", "max_temp"} & section.options.keys()):
        raise kind.error(
            f'sensor_type "{kind}" is not supported, so nothing would stop the printer at its'
            f" {' and '.join(limits)}. To run without that guard, take the limits out"
        )
    section.warn(f'sensor_type "{kind}" is not supported, so it is not shown', "sensor_type")
    return Device(section, machine)


OPTIONS = (WatchedOptions, *SENSOR_OPTIONS)
