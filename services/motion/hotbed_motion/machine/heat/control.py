"""Turns temperatures into heater power. No I/O and no clock."""

from typing import Protocol

PID_SCALE = 255  # gains in printer.cfg are for an output of 0 to 255
SETTLED_DEGREES = 1.0
SETTLED_DEGREES_PER_SECOND = 0.1


class Control(Protocol):
    def power(self, time: float, temperature: float, target: float) -> float: ...

    def is_settled(self, temperature: float, target: float) -> bool:
        """Whether M109 may stop waiting."""


class Watermark:
    def __init__(self, max_delta: float, max_power: float) -> None:
        self._max_delta = max_delta
        self._max_power = max_power
        self._on = False

    def power(self, time: float, temperature: float, target: float) -> float:
        if abs(temperature - target) >= self._max_delta:
            self._on = temperature < target
        return self._max_power if self._on else 0.0

    def is_settled(self, temperature: float, target: float) -> bool:
        return temperature >= target - self._max_delta


class Pid:
    def __init__(
        self, kp: float, ki: float, kd: float, smooth_time: float, max_power: float
    ) -> None:
        self._kp, self._ki, self._kd = kp / PID_SCALE, ki / PID_SCALE, kd / PID_SCALE
        self._smooth_time = smooth_time
        self._max_power = max_power
        self._last: tuple[float, float] | None = None
        self._slope = 0.0  # of the temperature, so that a new target gives no kick
        self._holding_power = 0.0  # the integral term

    def power(self, time: float, temperature: float, target: float) -> float:
        last_time, last_temperature = self._last or (time, temperature)
        self._last, seconds = (time, temperature), time - last_time
        if seconds > 0:
            weight = min(seconds / self._smooth_time, 1.0)
            self._slope += weight * ((temperature - last_temperature) / seconds - self._slope)
        error = target - temperature
        holding = self._clamp(self._holding_power + self._ki * error * seconds)
        wanted = self._kp * error + holding - self._kd * self._slope
        # Integrating while the output is at a limit would wind up, and overshoot.
        if wanted == self._clamp(wanted):
            self._holding_power = holding
        return self._clamp(wanted)

    def is_settled(self, temperature: float, target: float) -> bool:
        close = abs(target - temperature) <= SETTLED_DEGREES
        return close and abs(self._slope) <= SETTLED_DEGREES_PER_SECOND

    def _clamp(self, power: float) -> float:
        return min(max(power, 0.0), self._max_power)
