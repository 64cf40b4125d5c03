"""Notices a heater that doesn't follow its target: its sensor or cartridge may have come loose."""

from dataclasses import dataclass


@dataclass
class RunawayCheck:
    """Detects thermal runaway by the error that a heater accumulates.

    While it is more than `hysteresis` too cold, the error grows in degree-seconds, and the check
    fails at `max_error`. A climb to a new target adds no error for as long as it gains
    `heating_gain` degrees every `check_gain_time` seconds.
    """

    max_error: float
    check_gain_time: float
    hysteresis: float
    heating_gain: float

    _target = 0.0
    _debt = 0.0
    _deadline: float | None = None  # set during a climb
    _reached = 0.0  # the temperature that the next gain counts from
    _has_gained = False

    def is_healthy(self, time: float, seconds: float, temperature: float, target: float) -> bool:
        """`seconds` have passed since the last call."""
        is_new_target, self._target = target != self._target, target
        shortfall = target - self.hysteresis - temperature
        if target <= 0 or shortfall <= 0:
            if target <= 0 or temperature <= target + self.hysteresis or self._deadline:
                self._debt = 0.0
            self._deadline = None
            return True
        self._debt += shortfall * seconds
        if self._deadline is None:
            if not is_new_target:
                return self._debt < self.max_error
            self._deadline, self._reached = time + self.check_gain_time, temperature
            self._has_gained = False
        elif temperature >= self._reached + self.heating_gain:
            self._deadline, self._reached = time + self.check_gain_time, temperature
            self._has_gained, self._debt = True, 0.0
        elif time >= self._deadline:
            self._deadline = None
            return self._debt < self.max_error
        elif not self._has_gained:
            # It may still be cooling from earlier, so count from its lowest point.
            self._reached = min(self._reached, temperature)
        return True
