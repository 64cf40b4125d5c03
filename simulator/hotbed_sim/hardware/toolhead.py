"""The toolhead as an accelerometer feels it: a mass that follows the motors on springy belts."""

import cmath
import math

from hotbed_sim.hardware.kinematics import Kinematics
from hotbed_sim.timeline import Timeline

GRAVITY_MM_S2 = 9806.65
_DAMPING_RATIO = 0.08
_Z_HZ = 110.0
# It is simulated only while it is measured. After a longer pause it is assumed to be at rest.
_LONGEST_PAUSE_S = 0.2


class Toolhead:
    def __init__(self, kinematics: Kinematics, timeline: Timeline) -> None:
        self._kinematics, self._timeline = kinematics, timeline
        self._anchors = kinematics.nozzle_at(timeline.now)
        self.tune(55.0, 42.0)

    def tune(self, x_hz: float, y_hz: float) -> None:
        direction = complex(-_DAMPING_RATIO, math.sqrt(1 - _DAMPING_RATIO**2))
        self._poles = [math.tau * hz * direction for hz in (x_hz, y_hz, _Z_HZ)]
        # Each axis is its anchor plus the real part of a phasor, which spirals in by its pole.
        self._phasors = [0j, 0j, 0j]
        self._time = -math.inf

    def acceleration_g(self) -> list[float]:
        now = self._timeline.now
        anchors = self._kinematics.nozzle_at(now)
        for axis, pole in enumerate(self._poles):
            if now - self._time > _LONGEST_PAUSE_S:
                self._phasors[axis] = 0j
                continue
            # A move of the anchor changes the stretch, but not the velocity, Re(pole·phasor).
            stretch = (self._anchors[axis] - anchors[axis]) * complex(1, pole.real / pole.imag)
            # Assume that it moved halfway between the samples. Otherwise speed would look like
            # acceleration.
            half_turn = cmath.exp(pole * (now - self._time) / 2)
            self._phasors[axis] = (self._phasors[axis] * half_turn + stretch) * half_turn
        self._time, self._anchors = now, anchors
        x, y, z = (
            (phasor * pole**2).real / GRAVITY_MM_S2
            for phasor, pole in zip(self._phasors, self._poles, strict=True)
        )
        return [x, y, z + 1]
