"""Watches the machine while it moves, for stalls and for the nozzle's gap to the bed."""

from collections.abc import Callable
from typing import Any

from hotbed_sim.hardware.bed import Bed
from hotbed_sim.hardware.kinematics import Kinematics
from hotbed_sim.hardware.motor import Motor
from hotbed_sim.timeline import Timeline

_LOOK_EVERY_S = 0.05
_BETWEEN_STEPS_S = 0.02  # a shorter stand-still is part of a move


class Observer:
    def __init__(
        self, motors: list[Motor], kinematics: Kinematics, bed: Bed, timeline: Timeline
    ) -> None:
        self._motors, self._kinematics, self._bed = motors, kinematics, bed
        self._timeline = timeline
        self._extruders = [motor for motor in motors if motor.section.kind.startswith("extruder")]
        self._watching = False
        # each is called with the time of every observation
        self._followers: list[Callable[[float], None]] = []
        self._last_xy, self._last_extruded = (0.0, 0.0), 0
        for motor in motors:
            motor.on_start = self._start_watching
        self.mark()

    def mark(self) -> None:
        """Resets all measurements."""
        self._still_since = self._timeline.now
        self._longest_stall_s = self._moving_s = 0.0
        self._stall_ended_s: float | None = None
        self._lowest_gap = self._bed.gap_at(self._timeline.now)
        self._printing_gaps: tuple[float, float] | None = None
        self._gap_if_printing: float | None = None

    def report(self) -> dict[str, Any]:
        self._measure_stalls()
        gap = self._bed.gap_at(self._timeline.now)
        printing_min, printing_max = self._printing_gaps or (None, None)
        return {
            "moving_s": self._moving_s,
            "stall": {
                "longest_s": self._longest_stall_s,
                "ended_s": self._stall_ended_s,
                "current_s": max(self._timeline.now - self._still_since, 0.0),
            },
            "gap": {
                "now": gap,
                "lowest": min(self._lowest_gap, gap),
                "printing_min": printing_min,
                "printing_max": printing_max,
            },
        }

    def _start_watching(self) -> None:
        if not self._watching:
            self._watching = True
            self._timeline.call_at(self._timeline.now + _LOOK_EVERY_S, self._look)

    def _look(self) -> None:
        self._measure_stalls()
        self._measure_gap()
        for follow in self._followers:
            follow(self._timeline.now)
        self._watching = False
        if any(motor.source and motor.source.has_work for motor in self._motors):
            self._start_watching()

    def _measure_stalls(self) -> None:
        spans = []
        for motor in self._motors:
            motor.settle()
            spans += motor.busy_spans
            motor.busy_spans.clear()
        for start, end in sorted(spans):
            if start - self._still_since > self._longest_stall_s:
                self._longest_stall_s, self._stall_ended_s = start - self._still_since, start
            if end > self._still_since:
                goes_on = start - self._still_since < _BETWEEN_STEPS_S
                self._moving_s += end - (self._still_since if goes_on else start)
                self._still_since = end

    def _measure_gap(self) -> None:
        gap = self._bed.gap_at(self._timeline.now)
        self._lowest_gap = min(self._lowest_gap, gap)
        xy = self._kinematics.nozzle_at(self._timeline.now)[:2]
        extruded = sum(motor.net_steps for motor in self._extruders)
        is_printing = extruded > self._last_extruded and xy != self._last_xy
        self._last_xy, self._last_extruded = xy, extruded
        # A gap counts only with printing both before and after it, which leaves out hops.
        if is_printing and (earlier := self._gap_if_printing) is not None:
            low, high = self._printing_gaps or (earlier, earlier)
            self._printing_gaps = min(low, earlier), max(high, earlier)
        self._gap_if_printing = gap if is_printing else None
