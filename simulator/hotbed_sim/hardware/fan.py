"""A fan, whose tachometer gives pulses in step with its duty."""

from hotbed_sim.config import Section
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.timeline import Timeline

FULL_SPEED_RPM = 5000


class Fan:
    def __init__(self, section: Section, wiring: Wiring, timeline: Timeline) -> None:
        self.duty = 0.0
        self._timeline = timeline
        self._edges_per_turn = 2 * section.positive("tachometer_ppr", 2)
        self._blocked = False
        self._time = self._edges = self._last_edge_time = 0.0
        wiring.wire(section).watch(self._set_duty)
        wiring.wire(section, "tachometer_pin").pin.parts.append(self)

    def block(self, blocked: bool) -> None:
        self.count_edges()
        self._blocked = blocked

    def count_edges(self) -> tuple[int, float]:
        """The tachometer's edges so far, and the time of the last."""
        per_second = 0 if self._blocked else self.duty * FULL_SPEED_RPM / 60 * self._edges_per_turn
        now, before = self._timeline.now, int(self._edges)
        self._edges += per_second * (now - self._time)
        self._time = now
        if int(self._edges) > before:
            self._last_edge_time = now - self._edges % 1 / per_second
        return int(self._edges), self._last_edge_time

    def _set_duty(self, duty: float) -> None:
        self.count_edges()
        self.duty = duty
