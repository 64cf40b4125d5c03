"""Pins, where a board's firmware meets the hardware."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

Part = TypeVar("Part")


class Pin:
    def __init__(self, name: str = "") -> None:
        self.name = name
        # As an output: the share of time that it is high, or None while nothing drives it.
        self.duty: float | None = None
        self.period_s = 0.0
        self.cut_pulses = 0  # of slow PWM, by a change in the middle of one
        self.watchers: list[Callable[[], None]] = []
        # As an input: its level at a time that is now or shortly ahead.
        self.level_at: Callable[[float], bool] | None = None
        self.forced: bool | None = None
        self.pulled_up = False
        self.voltage_share: Callable[[], float] = lambda: 0.5
        # Things that take more than a level: a motor on its step pin, a chip on its select pin.
        self.parts: list[object] = []

    def drive(self, duty: float | None) -> None:
        if duty != self.duty:
            self.duty = duty
            for watcher in self.watchers:
                watcher()

    def read(self, time: float) -> bool:
        if self.forced is not None:
            return self.forced
        return self.level_at(time) if self.level_at else self.pulled_up

    def find_all(self, kind: type[Part]) -> list[Part]:
        return [part for part in self.parts if isinstance(part, kind)]

    def find(self, kind: type[Part]) -> Part | None:
        return next(iter(self.find_all(kind)), None)


@dataclass(frozen=True)
class Wire:
    """A pin as a part sees it: active when high, or when low if the config marks it with `!`."""

    pin: Pin
    inverted: bool = False

    @property
    def activity(self) -> float:
        """The share of time that the board holds it active."""
        if self.pin.duty is None:
            return 0.0
        return 1 - self.pin.duty if self.inverted else self.pin.duty

    def watch(self, changed: Callable[[float], None]) -> None:
        self.pin.watchers.append(lambda: changed(self.activity))

    def feed(self, is_active_at: Callable[[float], bool]) -> None:
        """Connects a switch. Where several share a pin, any of them makes it active."""
        other, inverted = self.pin.level_at, self.inverted
        if other:
            self.pin.level_at = lambda t: (is_active_at(t) or other(t) != inverted) != inverted
        else:
            self.pin.level_at = lambda t: is_active_at(t) != inverted

    def force(self, active: bool | None) -> None:
        self.pin.forced = None if active is None else active != self.inverted
