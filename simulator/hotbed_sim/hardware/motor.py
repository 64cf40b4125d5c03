"""A stepper motor. It never skips, and it ignores the steps that it gets while disabled."""

import math
from collections.abc import Callable
from typing import Any, Protocol

from hotbed_sim.config import ConfigError, Section
from hotbed_sim.hardware.circuit import Wiring


class StepSource(Protocol):
    both_edges: bool

    @property
    def has_work(self) -> bool: ...

    def settle(self) -> None: ...

    def unsettled_steps(self, time: float) -> int: ...


class Motor:
    def __init__(self, section: Section, wiring: Wiring) -> None:
        self.section = section
        self.microsteps = section.positive("microsteps", 16)
        full_steps = section.positive("full_steps_per_rotation", 200)
        self.steps_per_turn = full_steps * self.microsteps
        self.mm_per_step = _mm_per_turn(section) / self.steps_per_turn
        self.origin_mm = 0.0
        self.net_steps = self.abs_steps = self.ignored_steps = 0
        self.source: StepSource | None = None
        self.on_start: Callable[[], None] = lambda: None
        # The spans of time in which it turned, until somebody takes them.
        self.busy_spans: list[tuple[float, float]] = []
        self.polarity = -1 if wiring.wire(section, "dir_pin").inverted else 1
        self.enabled = not wiring.is_wired(section, "enable_pin")
        wiring.wire(section, "enable_pin").watch(self._set_enabled)
        wiring.wire(section, "step_pin").pin.parts.append(self)

    def step(self, steps: int, start: float, end: float) -> None:
        """Takes steps, which are positive if the direction pin was high."""
        if self.enabled:
            self.net_steps += steps * self.polarity
            self.abs_steps += abs(steps)
            self.busy_spans.append((start, end))
        else:
            self.ignored_steps += abs(steps)

    def settle(self) -> None:
        if self.source:
            self.source.settle()

    def steps_at(self, time: float) -> int:
        if self.source and self.enabled:
            return self.net_steps + self.source.unsettled_steps(time) * self.polarity
        return self.net_steps

    def mm_at(self, time: float) -> float:
        return self.origin_mm + self.steps_at(time) * self.mm_per_step

    def report(self) -> dict[str, Any]:
        self.settle()
        return {
            "net_steps": self.net_steps,
            "abs_steps": self.abs_steps,
            "ignored_steps": self.ignored_steps,
            "enabled": self.enabled,
            "mm_per_step": self.mm_per_step,
        }

    def _set_enabled(self, activity: float) -> None:
        self.settle()
        self.enabled = activity > 0.5


def _mm_per_turn(section: Section) -> float:
    gears = section.pairs("gear_ratio", within=":", between=",")
    if any(gear.real <= 0 or gear.imag <= 0 for gear in gears):
        raise ConfigError(f"[{section.title}] gear_ratio must be above 0")
    if "step_distance" in section and "rotation_distance" not in section:
        return section.positive("step_distance") * 200 * section.positive("microsteps", 16)
    # A joint that only has gears turns in radians.
    travel = section.positive("rotation_distance", math.tau if gears else None)
    return travel / math.prod(gear.real / gear.imag for gear in gears)
