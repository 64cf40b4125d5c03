"""Two carriages on one rail, and how far the toolhead may go before they are too close.

Every carriage follows its axis as `scale * toolhead + offset`, so each limit is linear in the
toolhead's position, and all of them together leave one range.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hotbed_kernel.config.options import read_options
from hotbed_motion.machine.kinematics._carriage_sections import _AxisOptions, _DistanceOptions
from hotbed_motion.machine.kinematics.linear import _Carriage

OVERRUN_MM = 0.5  # homing across two boards may leave a carriage a little past its endstop


class Link(NamedTuple):
    """How a carriage follows the toolhead."""

    scale: float
    offset: float

    def place(self, toolhead: float) -> float:
        return self.scale * toolhead + self.offset


@dataclass
class Pair:
    """`second` is None for a carriage that shares its axis with others, but not its rail."""

    first: _Carriage
    second: _Carriage | None = None
    safe_distance: float = 0.0

    @classmethod
    def of(cls, first: _Carriage, second: _Carriage) -> "Pair":
        section = second.rail.section
        if read_options(section, _AxisOptions).axis not in (None, "xyz"[first.axis]):
            raise section.error(f"axis must be {'xyz'[first.axis]}, as that of its partner", "axis")
        distance = read_options(section, _DistanceOptions).safe_distance
        if distance is None:
            a, b = first.span, second.span
            distance = min(
                abs(a.position_min - b.position_min), abs(a.position_max - b.position_max)
            )
            if not distance:
                section.warn("nothing keeps the two carriages apart: set safe_distance")
        return cls(first, second, distance)

    @property
    def members(self) -> list[_Carriage]:
        return [self.first, self.second] if self.second else [self.first]

    @property
    def lower_first(self) -> list[_Carriage]:
        """In their order along the rail."""
        return sorted(self.members, key=lambda c: (c.homes_upwards, c.rail.position_endstop))

    @property
    def homing_order(self) -> list[_Carriage]:
        """If both home the same way, the one in front goes first, and makes room."""
        if self.second is None or self.first.homes_upwards != self.second.homes_upwards:
            return self.members
        return self.lower_first[:: -1 if self.first.homes_upwards else 1]

    def limits(self, links: Mapping[_Carriage, Link]) -> Iterator[Link]:
        """Each must be 0 or more. A carriage with no link is taken to be as far off as it can."""
        for carriage in self.members:
            if link := links.get(carriage):
                yield Link(link.scale, link.offset - carriage.span.position_min)
                yield Link(-link.scale, carriage.span.position_max - link.offset)
        if self.safe_distance:
            lower, upper = self.lower_first
            low = links.get(lower, Link(0, lower.span.position_min))
            high = links.get(upper, Link(0, upper.span.position_max))
            yield Link(high.scale - low.scale, high.offset - low.offset - self.safe_distance)

    def objection(self, now: Mapping[_Carriage, float], goals: Mapping[_Carriage, float]) -> str:
        """What speaks against moving both at once. On the way they are no closer than at an end."""
        for carriage in self.members:
            span, goal = carriage.span, goals[carriage]
            is_within = span.position_min - OVERRUN_MM <= goal <= span.position_max + OVERRUN_MM
            if goal != now[carriage] and not is_within:
                return f"[{carriage.rail.section.name}] would leave its range"
        if self.safe_distance:
            lower, upper = self.lower_first
            at_home = upper.rail.position_endstop - lower.rail.position_endstop
            least = min(self.safe_distance, at_home - OVERRUN_MM, now[upper] - now[lower])
            if goals[upper] - goals[lower] < least - 1e-6:
                return (
                    f"the carriages would be closer than safe_distance, {self.safe_distance:g} mm"
                )
        return ""


def free_range(limits: Iterable[Link]) -> tuple[float, float]:
    """Where every limit that depends on the toolhead is kept. It is empty if they contradict."""
    low, high = -math.inf, math.inf
    for scale, offset in limits:
        if scale > 0:
            low = max(low, -offset / scale)
        elif scale < 0:
            high = min(high, -offset / scale)
    return low + 0.0, high + 0.0  # so that a message never says -0
