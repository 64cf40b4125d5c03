"""The coil of an eddy probe. Its frequency rises as it nears the bed, and falls as it warms."""

import math
import random
from bisect import bisect
from collections.abc import Callable, Iterable
from typing import Literal

from hotbed_sim.config import Section
from hotbed_sim.hardware.bed import Bed
from hotbed_sim.hardware.heater import AMBIENT_C, Heater

# A coil that is open does not swing, and one that is shorted swings far too fast. The last three
# are for the chip that reads it to act out: no samples, a failed bus, and a warning of amplitude.
CoilFault = Literal["none", "open", "short", "stuck", "silent", "bus", "weak"]
Curve = Callable[[float], float]  # hertz, by the nozzle's height above the spot under the coil
Drift = Callable[[float, float], float]  # hertz, by the curve's hertz and the temperature

_DECAY_MM = 2.5
_DRIFT_PER_C = -25e-6
# Once the nozzle touches, the frame gives way, and the coil makes only this share of the travel.
_SHARE_WHEN_PRESSED = 0.2


def typical_curve(distance: float) -> float:
    return 3_120_000 + 110_000 * math.exp(-distance / _DECAY_MM)


def curve_through(points: Iterable[tuple[float, float]]) -> Curve:
    """Straight lines between (mm, hertz) pairs. Beyond the last, the bed's effect fades away."""
    heights, hertz = zip(*sorted(dict(points).items()), strict=True)
    back = max(len(heights) - 10, 0)
    far_slope = (hertz[-1] - hertz[back]) / (heights[-1] - heights[back])

    def curve(distance: float) -> float:
        if (beyond := distance - heights[-1]) > 0:
            return float(hertz[-1] - far_slope * _DECAY_MM * math.expm1(-beyond / _DECAY_MM))
        n = min(max(bisect(heights, distance), 1), len(heights) - 1)
        share = (distance - heights[n - 1]) / (heights[n] - heights[n - 1])
        return float(hertz[n - 1] + share * (hertz[n] - hertz[n - 1]))

    return curve


def typical_drift(hertz: float, celsius: float) -> float:
    return hertz * (1 + _DRIFT_PER_C * (celsius - AMBIENT_C))


class Coil:
    """`body` has its temperature."""

    def __init__(
        self,
        section: Section,
        bed: Bed,
        body: Heater,
        curve: Curve = typical_curve,
        drift: Drift = typical_drift,
    ) -> None:
        self.body = body
        self.fault: CoilFault = "none"
        self.noise_hz = 2.0
        self._bed, self._curve, self._drift = bed, curve, drift
        self._offset = complex(section.number("x_offset", 0), section.number("y_offset", 0))
        self._noise = random.Random(section.title)
        self._last_hz = curve(10.0)

    def pressed_mm(self, time: float) -> float:
        """How far the motors have driven the nozzle past the bed's surface."""
        return max(-self._bed.gap_at(time), 0.0)

    def distance(self, time: float) -> float:
        gap = self._bed.gap_at(time, self._offset)
        return gap + self.pressed_mm(time) * (1 - _SHARE_WHEN_PRESSED)

    def hertz(self, time: float) -> float:
        if self.fault != "stuck":
            hertz = self._drift(self._curve(max(self.distance(time), -2)), self.body.temperature())
            self._last_hz = hertz + self._noise.gauss(0, self.noise_hz)
        return self._last_hz * {"open": 0, "short": 5}.get(self.fault, 1)
