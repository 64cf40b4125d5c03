"""Finds PID gains by the relay method (Åström and Hägglund, 1984). No I/O and no clock.

Full power up to the target, and none until it is `BAND` cooler, makes the temperature swing. The
swing's size and period give the gains, by Ziegler and Nichols's rule.
"""

from collections.abc import Callable
from itertools import pairwise
from math import pi
from typing import NamedTuple

from hotbed_motion.machine.heat.control import PID_SCALE

BAND = 5.0
CYCLES = 6
SETTLING_CYCLES = 2


class Sample(NamedTuple):
    time: float
    temperature: float
    power: float


class Gains(NamedTuple):
    kp: float
    ki: float
    kd: float


class Relay:
    """A heater's control. `aim` moves the heater's target, so that its runaway check follows."""

    def __init__(self, target: float, max_power: float, aim: Callable[[float], None]) -> None:
        self.samples: list[Sample] = []
        self._target, self._max_power, self._aim = target, max_power, aim
        self._is_heating = True
        self._cycle_starts: list[int] = []  # the samples at which the power went off
        self._switched_at: float | None = None

    @property
    def is_done(self) -> bool:
        return len(self._cycle_starts) > CYCLES

    @property
    def seconds_since_switch(self) -> float:
        return 0.0 if self._switched_at is None else self.samples[-1].time - self._switched_at

    def power(self, time: float, temperature: float, target: float) -> float:
        if self.is_done or target <= 0:
            return 0.0
        if self._switched_at is None and temperature >= self._target - BAND:
            self._switched_at = time  # the runaway check sees no stall this close to the target
        if self._is_heating and temperature >= self._target:
            self._cycle_starts.append(len(self.samples))
            self._switch(time, heating=False)
        elif not self._is_heating and temperature <= self._target - BAND:
            self._switch(time, heating=True)
        power = self._max_power if self._is_heating else 0.0
        self.samples.append(Sample(time, temperature, power))
        return power

    def is_settled(self, temperature: float, target: float) -> bool:
        return self.is_done

    def _switch(self, time: float, heating: bool) -> None:
        self._is_heating, self._switched_at = heating, time
        self._aim(self._target if heating else self._target - BAND)

    def gains(self) -> Gains:
        starts = self._cycle_starts[SETTLING_CYCLES:]
        cycles = []
        for start, end in pairwise(starts):
            temperatures = [sample.temperature for sample in self.samples[start:end]]
            seconds = self.samples[end].time - self.samples[start].time
            cycles.append((seconds, (max(temperatures) - min(temperatures)) / 2))
        period, amplitude = sorted(cycles)[len(cycles) // 2]
        # The whole of max_power counts as the relay's amplitude, as it does for the gains that
        # owners' configs already hold.
        kp = 0.6 * PID_SCALE * 4 * self._max_power / (pi * amplitude)
        return Gains(kp, kp / (period / 2), kp * period / 8)
