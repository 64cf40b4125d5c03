"""The heaters that the host itself controls."""

from hotbed_kernel.config.options import Located
from hotbed_kernel.config.problems import ConfigError, suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.heater_set import HeaterSet
from hotbed_motion.machine.heat.heater import Heater

FIRST_READING_S = 3.0


class Heaters(HeaterSet[Heater]):
    def add(self, section: Section, gcode_id: str | None = None) -> Heater:
        if (name := section.name.split()[-1]) in self.by_name:
            raise section.error(f"there is already a heater called {name}")
        heater = self.by_name[name] = Heater(section, self.machine)
        self.add_sensor(section, heater, gcode_id)
        return heater

    def named(self, name: Located) -> Heater:
        """The heater that an option names. Call this in `wire`."""
        label = name.removeprefix("heater_generic ")
        if label in self.by_name:
            return self.by_name[label]
        if {label, f"heater_generic {label}"} & self.machine.failed:
            raise ConfigError()
        raise name.error(f'there is no heater "{name}"{suggestion(name, self.by_name)}')

    async def start(self) -> None:
        # Until its first reading a hot extruder would refuse to extrude.
        deadline, heaters = self.machine.clock.now() + FIRST_READING_S, self.by_name.values()
        await self.machine.wait_until(
            lambda: all(h.has_reading for h in heaters) or self.machine.clock.now() > deadline, 0.05
        )

    def stop(self) -> None:
        for heater in self.by_name.values():
            heater.stop()
