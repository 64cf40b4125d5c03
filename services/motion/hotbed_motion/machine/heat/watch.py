"""What a device asks of its temperature sensor, and what it keeps of the answers."""

from collections.abc import Callable
from typing import NamedTuple

from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.wiring.boards import Wiring

STALE_S = 5.0


class Watch(NamedTuple):
    min_temp: float
    max_temp: float
    on_reading: Callable[[float, float], None]  # the machine time, and degrees Celsius
    # Called when the host cannot read the sensor. Without this callback, the printer shuts down.
    on_lost: Callable[[], None] | None = None


class Latest:
    def __init__(self, machine: Machine) -> None:
        self.temperature = 0.0
        self.target = 0.0
        self.read_at: float | None = None
        self._now = machine.part(Wiring).now

    @property
    def has_reading(self) -> bool:
        return self.read_at is not None and self._now() - self.read_at < STALE_S

    def note(self, time: float, temperature: float) -> None:
        self.read_at, self.temperature = time, temperature
