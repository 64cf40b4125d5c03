"""Where the nozzle is on a polar printer, a rotary delta, a deltesian and a winch."""

import cmath
import math
from collections.abc import Callable
from itertools import takewhile
from string import ascii_lowercase

from hotbed_sim.config import Config, ConfigError
from hotbed_sim.hardware.kinematics import (
    _START_HEIGHT_MM,
    _START_OFF_ENDSTOP_MM,
    Kinematics,
    Point,
    Rail,
    Switch,
    _dot,
    _hanging_from,
    _inverse,
    travel_of,
)
from hotbed_sim.hardware.motor import Motor

_NO_SWITCH = Switch(math.inf, True)


def _shared(rails: list[Rail], option: str) -> list[float]:
    """An arm that lacks an option is built like the first."""
    return [rail.section.number(option, rails[0].section.number(option)) for rail in rails]


class Polar(Kinematics):
    """X and Y are the bed's own, and it starts with its X axis under the arm."""

    def __init__(self, config: Config, motors: dict[str, Motor]) -> None:
        _, arm, z = self.rails = [Rail(name, motors) for name in ("bed", "arm", "z")]
        self.switches = [_NO_SWITCH, Switch.of(arm.section), Switch.of(z.section)]
        radius = travel_of(arm.section)[1]
        self.bed_corners = -radius * (1 + 1j), radius * (1 + 1j)
        arm.place(self.switches[1].start_mm())
        z.place(self.switches[2].start_mm(_START_HEIGHT_MM))

    def nozzle_at(self, time: float) -> Point:
        angle, radius, z = (rail.mm_at(time) for rail in self.rails)
        return Point(radius * math.cos(angle), radius * math.sin(angle), z)


class RotaryDelta(Kinematics):
    """A rail's position is the angle of its upper arm above the horizontal."""

    def __init__(self, config: Config, motors: dict[str, Motor]) -> None:
        self.rails = [Rail(letter, motors) for letter in "abc"]
        printer = config["printer"]
        self._shoulder = complex(
            printer.positive("shoulder_radius"), printer.positive("shoulder_height")
        )
        self._uppers = _shared(self.rails, "upper_arm_length")
        self._lowers = _shared(self.rails, "lower_arm_length")
        self._bearings = [
            cmath.rect(1, math.radians(rail.section.number("angle", 30 + 120 * n)))
            for n, rail in enumerate(self.rails)
        ]
        self.bed_corners = -self._uppers[0] * (1 + 1j), self._uppers[0] * (1 + 1j)
        self.switches = []
        for n, z in enumerate(_shared(self.rails, "position_endstop")):
            self.switches.append(Switch(self._angle_over_centre(n, z), True))
            self.rails[n].place(self._angle_over_centre(n, z - _START_OFF_ENDSTOP_MM))

    def _elbow(self, n: int, angle: float) -> complex:
        """Its distance from the machine's axis, plus j times its height."""
        return self._shoulder + cmath.rect(self._uppers[n], angle)

    def _angle_over_centre(self, n: int, z: float) -> float:
        """By bisection: the elbow gets further from the nozzle as it swings out and up."""

        def slack(angle: float) -> float:
            return self._lowers[n] - abs(self._elbow(n, angle) - 1j * z)

        low = cmath.phase(1j * z - self._shoulder)
        high = low + math.pi
        if not slack(low) >= 0 >= slack(high):
            raise ConfigError(f"[{self.rails[n].section.title}] the arm can't reach Z={z:g}")
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if slack(middle) > 0 else (low, middle)
        return low

    def nozzle_at(self, time: float) -> Point:
        elbows = [self._elbow(n, rail.mm_at(time)) for n, rail in enumerate(self.rails)]
        spots = [elbow.real * way for elbow, way in zip(elbows, self._bearings, strict=True)]
        return _hanging_from(spots, [elbow.imag for elbow in elbows], self._lowers)


class Deltesian(Kinematics):
    def __init__(self, config: Config, motors: dict[str, Motor]) -> None:
        *pillars, bed = self.rails = [Rail(name, motors) for name in ("left", "right", "y")]
        self._arms, asides = _shared(pillars, "arm_length"), _shared(pillars, "arm_x_length")
        self._pillars_x = -asides[0], asides[1]
        self.switches = []
        heights = _shared(pillars, "position_endstop")
        for rail, arm, aside, z in zip(pillars, self._arms, asides, heights, strict=True):
            if arm <= aside:
                raise ConfigError(f"[{rail.section.title}] arm_length must exceed arm_x_length")
            self.switches.append(Switch(z + math.sqrt(arm**2 - aside**2), True))
        self.switches.append(Switch.of(bed.section))
        for rail, switch in zip(self.rails, self.switches, strict=True):
            rail.place(switch.start_mm())
        front, back = travel_of(bed.section)
        self.bed_corners = complex(-asides[0], front), complex(asides[1], back)

    def nozzle_at(self, time: float) -> Point:
        # In X + Zj, the nozzle is some way along the line between the carriages, and some below.
        left, right = (complex(x, self.rails[n].mm_at(time)) for n, x in enumerate(self._pillars_x))
        first, second = (arm**2 / abs(right - left) ** 2 for arm in self._arms)
        along = (1 + first - second) / 2
        nozzle = left + (right - left) * complex(along, -math.sqrt(max(first - along**2, 0)))
        return Point(nozzle.real, self.rails[2].mm_at(time), nozzle.imag)


class Winch(Kinematics):
    """It starts at the origin. Its cables never go slack: the nozzle is where they fit best."""

    def __init__(self, config: Config, motors: dict[str, Motor]) -> None:
        further = takewhile(lambda letter: f"stepper_{letter}" in motors, ascii_lowercase[3:])
        self.rails = [Rail(letter, motors) for letter in (*"abc", *further)]
        self.switches = [_NO_SWITCH] * len(self.rails)
        self.bed_corners = -100 - 100j, 100 + 100j
        self._anchors = [[r.section.number(f"anchor_{axis}") for axis in "xyz"] for r in self.rails]
        self._nozzle = [0.0, 0.0, 0.0]
        for rail, anchor in zip(self.rails, self._anchors, strict=True):
            rail.place(math.hypot(*anchor))
        try:
            self.nozzle_at(0.0)
        except ZeroDivisionError:
            raise ConfigError("the anchors must not lie in one plane with the origin") from None

    def nozzle_at(self, time: float) -> Point:
        """Gauss-Newton, from where it last was."""
        lengths = [rail.mm_at(time) for rail in self.rails]
        for _ in range(20):
            normal, pull = [[0.0] * 3 for _ in range(3)], [0.0] * 3
            for anchor, length in zip(self._anchors, lengths, strict=True):
                distance = math.dist(anchor, self._nozzle)
                way = [(a - b) / distance for a, b in zip(anchor, self._nozzle, strict=True)]
                for i in range(3):
                    pull[i] += way[i] * (distance - length)
                    normal[i] = [sum_ + way[i] * w for sum_, w in zip(normal[i], way, strict=True)]
            shift = [_dot(row, pull) for row in _inverse(normal)]
            if math.hypot(*shift) < 1e-9:
                break
            self._nozzle = [a + b for a, b in zip(self._nozzle, shift, strict=True)]
        return Point(*self._nozzle)


LINKAGES: dict[str, Callable[[Config, dict[str, Motor]], Kinematics]] = {
    "deltesian": Deltesian,
    "polar": Polar,
    "rotary_delta": RotaryDelta,
    "winch": Winch,
}
