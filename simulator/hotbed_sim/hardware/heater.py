"""Something that has a temperature: a block that a heater may warm, and a sensor that trails it."""

import math
from typing import Any, NamedTuple

from hotbed_sim.config import Section
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.timeline import Timeline

AMBIENT_C = 25.0
_SENSOR_LAG_S = 1.0


class _Build(NamedTuple):
    full_power_rise_c: float
    time_constant_s: float


_HOTEND = _Build(480.0, 60.0)
_BED = _Build(170.0, 120.0)


class Heater:
    def __init__(self, section: Section, wiring: Wiring, timeline: Timeline) -> None:
        self.sensor_attached = True
        self._heater_attached = True
        self._timeline = timeline
        is_hotend = section.kind.startswith("extruder") or section.number("max_temp", 0) > 200
        self._build = _HOTEND if is_hotend else _BED
        self._time = timeline.now
        self._block_c = self._sensor_c = self._peak_c = AMBIENT_C
        self._duty = 0.0
        self._last_on_s: float | None = None
        wiring.wire(section, "heater_pin").watch(self._set_duty)

    def temperature(self) -> float:
        """What the sensor feels now."""
        self._catch_up()
        return self._sensor_c

    def set_temperature(self, celsius: float) -> None:
        self._catch_up()
        self._block_c = self._sensor_c = celsius

    def attach_heater(self, attached: bool) -> None:
        self._catch_up()
        self._heater_attached = attached

    def report(self) -> dict[str, Any]:
        return {
            "temp": self.temperature(),
            "peak_temp": self._peak_c,
            "duty": self._duty,
            "last_on_s": self._last_on_s,
        }

    def _set_duty(self, duty: float) -> None:
        self._catch_up()
        self._duty = duty

    def _catch_up(self) -> None:
        # Two first-order lags in a row, solved exactly for the time at this power.
        elapsed, self._time = self._timeline.now - self._time, self._timeline.now
        rise, tau = self._build
        final = AMBIENT_C + rise * self._duty * self._heater_attached
        slow = (self._block_c - final) * tau / (tau - _SENSOR_LAG_S)
        fast = self._sensor_c - final - slow
        decay = math.exp(-elapsed / tau)
        self._block_c = final + (self._block_c - final) * decay
        self._sensor_c = final + slow * decay + fast * math.exp(-elapsed / _SENSOR_LAG_S)
        self._peak_c = max(self._peak_c, self._sensor_c)
        if self._duty:
            self._last_on_s = self._time
