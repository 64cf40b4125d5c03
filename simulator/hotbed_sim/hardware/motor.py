"""A stepper motor. It never skips, and it ignores the steps that it gets while disabled."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from hotbed_sim.config import ConfigError, Section
from hotbed_sim.hardware.circuit import Wiring


class StepSource(Protocol):
    both_edges: bool

    @property
    def has_work(self) -> bool: ...

    def settle(self) -> None: ...

    def unsettled_steps(self, time: float) -> int: ...


class DriverSettings(NamedTuple):
    powered: bool
    microsteps: int
    both_edges: bool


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
        # The spans of time in which it turned, kept until they are collected.
        self.busy_spans: list[tuple[float, float]] = []
        self.polarity = -1 if wiring.wire(section, "dir_pin").inverted else 1
        self._travel_steps = 0.0
        self._driver: DriverSettings | None = None
        self._enable_pin_active = not wiring.is_wired(section, "enable_pin")
        wiring.wire(section, "enable_pin").watch(self._set_enable_pin)
        wiring.wire(section, "step_pin").pin.parts.append(self)

    @property
    def enabled(self) -> bool:
        return self._enable_pin_active and (not self._driver or self._driver.powered)

    def set_driver(self, settings: DriverSettings) -> None:
        self.settle()
        self._driver = settings

    def step(self, steps: int, start: float, end: float) -> None:
        """Takes steps, which are positive if the direction pin was high."""
        if self.enabled:
            self.net_steps += steps * self.polarity
            self.abs_steps += abs(steps)
            self._travel_steps += steps * self._stride()
            self.busy_spans.append((start, end))
        else:
            self.ignored_steps += abs(steps)

    def settle(self) -> None:
        if self.source:
            self.source.settle()

    def steps_at(self, time: float) -> float:
        """How far it has turned, in steps of the size that the config states."""
        if self.source and self.enabled:
            return self._travel_steps + self.source.unsettled_steps(time) * self._stride()
        return self._travel_steps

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

    def _stride(self) -> float:
        """What one step does: ±1, unless the host has set the driver up wrongly."""
        if not (self._driver and self.source):
            return self.polarity
        edges = (1 + self._driver.both_edges) / (1 + self.source.both_edges)
        return self.polarity * edges * self.microsteps / self._driver.microsteps

    def _set_enable_pin(self, activity: float) -> None:
        self.settle()
        self._enable_pin_active = activity > 0.5


def _mm_per_turn(section: Section) -> float:
    gears = section.pairs("gear_ratio", within=":", between=",")
    if any(gear.real <= 0 or gear.imag <= 0 for gear in gears):
        raise ConfigError(f"[{section.title}] gear_ratio must be above 0")
    if "step_distance" in section and "rotation_distance" not in section:
        return section.positive("step_distance") * 200 * section.positive("microsteps", 16)
    # A joint that only has gears turns in radians.
    travel = section.positive("rotation_distance", math.tau if gears else None)
    return travel / math.prod(gear.real / gear.imag for gear in gears)
