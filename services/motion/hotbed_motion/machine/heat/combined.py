"""`temperature_combined`: the lowest, highest or mean of other sensors."""

from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat.guard import Guard
from hotbed_motion.machine.heat.watch import STALE_S, Watch
from hotbed_motion.machine.wiring.boards import Wiring

PERIOD_S = 0.3
_COIL_PROBES = ("beacon", "cartographer", "scanner")


class CombinedOptions(Options, kw_only=True, frozen=True):
    sensor_list: Annotated[tuple[Located, ...], Meta(min_length=1)]
    combination_method: Literal["min", "max", "mean"]
    maximum_deviation: Positive


class Combined:
    def __init__(self, section: Section, machine: Machine, watch: Watch) -> None:
        # imported late, because its heaters depend on sensors
        from hotbed_motion.machine.heat.heaters import Heaters

        self._options = read_options(section, CombinedOptions)
        self._name = section.name
        self._machine = machine
        self._heaters = heaters = machine.part(Heaters)
        for name in self._options.sensor_list:
            if name not in machine.config.sections:  # it may be a probe's coil, which has none
                for kind in machine.config.sections.keys() & _COIL_PROBES:
                    machine.load(machine.config.sections[kind])
            if name not in heaters.sensors:
                machine.device(name, Device)
            if name not in heaters.sensors and name not in heaters.monitors:
                raise name.error(f"[{name}] gives no temperature")
        self._temperature = 0.0
        self._guard = Guard(section, machine, watch)
        self._guard.run_with(machine.part(Wiring).boards["mcu"], self._poll)
        machine.add_object(
            f"temperature_combined {section.name.split()[-1]}",
            lambda: {"temperature": round(self._temperature, 2)},
        )

    async def _poll(self) -> None:
        now, sensors = self._machine.part(Wiring).now, self._heaters.sensors
        patient_until = now() + STALE_S
        while True:
            await self._machine.clock.sleep(PERIOD_S)
            names = self._options.sensor_list
            silent = [name for name in names if name in sensors and not sensors[name].has_reading]
            if not silent:
                self._combine(now())
            elif now() > patient_until:
                self._guard.lose(f"[{silent[0]}] has none")

    def _combine(self, time: float) -> None:
        readings = {name: self._reading(name) for name in self._options.sensor_list}
        values = [value for value in readings.values() if value is not None]
        if not values:
            return
        if max(values) - min(values) > self._options.maximum_deviation:
            listed = ", ".join(f"{n} {v:.1f} °C" for n, v in readings.items() if v is not None)
            self._machine.shut_down(
                f"The sensors of [{self._name}] differ by more than maximum_deviation: {listed}"
            )
        results = {"min": min(values), "max": max(values), "mean": sum(values) / len(values)}
        self._temperature = results[self._options.combination_method]
        self._guard.report(time, self._temperature)

    def _reading(self, name: str) -> float | None:
        if name in self._heaters.sensors:
            return self._heaters.sensors[name].temperature
        # A stepper driver has a temperature only while it is on.
        return (self._machine.status(name) or {}).get("temperature")
