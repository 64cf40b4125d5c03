"""Kalico's further controls for heaters and fans. No I/O and no clock."""

from bisect import bisect
from itertools import pairwise
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative, Point
from hotbed_motion.machine.heat.control import Pid

SETTLED_DEGREES_PER_SECOND = 0.33


class VelocityPid(Pid):
    """`control: pid_v`. Only the error's integral sees the target, and the output can't wind up."""

    _smoothed = _damping = _power = 0.0

    def power(self, time: float, temperature: float, target: float) -> float:
        if self._last is None:
            self._smoothed, self._damping = temperature, self._kp * temperature
        last_time, _ = self._last or (time, temperature)
        self._last, seconds = (time, temperature), time - last_time
        if seconds > 0:
            self._slope = (temperature - self._smoothed) / max(self._smooth_time, seconds)
            self._smoothed += self._slope * seconds
        before, self._damping = self._damping, self._kp * self._smoothed + self._kd * self._slope
        change = self._ki * (target - temperature) * seconds - (self._damping - before)
        self._power = self._clamp(self._power + change) if target else 0.0
        return self._power

    def is_settled(self, temperature: float, target: float) -> bool:
        return abs(target - temperature) <= 1 and abs(self._slope) <= SETTLED_DEGREES_PER_SECOND


class _CurveOptions(Options, kw_only=True, frozen=True):
    """For Kalico's `control: curve`. Each point is a temperature and a speed."""

    points: Annotated[tuple[Point, ...], Meta(min_length=2)]
    cooling_hysteresis: NonNegative = 0.0
    heating_hysteresis: NonNegative = 0.0


class _Curve:
    """For a temperature fan, which runs at what its control leaves of `max_speed`."""

    def __init__(self, section: Section, max_speed: float) -> None:
        self._options = read_options(section, _CurveOptions)
        self._points = sorted(self._options.points)
        if any(a[0] == b[0] for a, b in pairwise(self._points)):
            raise section.error("points has one temperature twice", "points")
        if not all(0 <= speed <= 1 for _, speed in self._points):
            raise section.error("the speeds of points must be from 0 to 1", "points")
        self._max_speed, self._speed = max_speed, 0.0

    def power(self, time: float, temperature: float, target: float) -> float:
        low, high = sorted(
            self._speed_at(temperature + shift)
            for shift in (-self._options.heating_hysteresis, self._options.cooling_hysteresis)
        )
        self._speed = min(max(self._speed, low), high, self._max_speed)
        return self._max_speed - self._speed

    def is_settled(self, temperature: float, target: float) -> bool:
        return True

    def _speed_at(self, temperature: float) -> float:
        after = bisect(self._points, (temperature,))
        if not 0 < after < len(self._points):
            return self._points[-1 if after else 0][1]
        (cooler, slower), (warmer, faster) = self._points[after - 1 : after + 1]
        return slower + (faster - slower) * (temperature - cooler) / (warmer - cooler)
