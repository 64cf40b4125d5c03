"""The nozzle's height by the coil's frequency, in the form that both makers save."""

import math
from collections.abc import Sequence
from statistics import median, pstdev
from typing import NamedTuple, Self

from hotbed_kernel.config.sections import Section
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.bed.fitting import solve

TERMS = 10
MOST_FITTED = 800  # more would hold up the event loop, and add nothing
WORST_FIT_MM = 0.05
LEAST_SWING = 1e-3  # of the frequency. A bed within reach changes it by some per cent


class Curve(NamedTuple):
    """A polynomial in the coil's period, which is scaled so that `periods` span -1 to 1."""

    terms: tuple[float, ...]
    periods: tuple[float, float]
    celsius: float  # of the coil, when it was measured
    lift: float = 0.0  # is added to each height

    @classmethod
    def fit(cls, samples: Sequence[tuple[float, float, float]]) -> Self:
        """To samples of height, hertz and temperature."""
        periods = [1 / hz for _, hz, _ in samples]
        if len(samples) < 5 * TERMS or max(periods) < min(periods) * (1 + LEAST_SWING):
            raise CommandError("The coil hardly felt the bed. Is it over the bed's metal?")
        curve = cls((), (min(periods), max(periods)), median(each[2] for each in samples))
        some = samples[:: math.ceil(len(samples) / MOST_FITTED)]
        places = [curve._place_of(hz) for _, hz, _ in some]
        heights = [height for height, _, _ in some]
        powers = [[place**n for n in range(TERMS)] for place in places]
        curve = curve._replace(terms=tuple(solve(powers, heights)))
        miss = pstdev(curve._at(place) - z for place, z in zip(places, heights, strict=True))
        if miss > WORST_FIT_MM or curve._at(-1) >= curve._at(1):
            raise CommandError(
                f"The coil's readings do not follow the height: they stray by {miss:.3f} mm."
                " Check how the probe is mounted."
            )
        return curve

    def checked(self, section: Section) -> Self:
        if not (0 < self.periods[0] < self.periods[1] and self._at(-1) < self._at(1)):
            raise section.error("is damaged: its height must rise over its domain. Calibrate again")
        return self

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the greatest height, without the lift."""
        return self._at(-1), self._at(1)

    def height(self, hz: float) -> float:
        """Infinite outside what was measured, where a polynomial means nothing."""
        place = self._place_of(hz) if hz > 0 else math.inf
        return self._at(place) + self.lift if abs(place) <= 1 else place * math.inf

    def hertz(self, height: float) -> float:
        lowest, highest = (end + self.lift for end in self.span)
        if not lowest <= height <= highest:
            raise CommandError(
                f"The probe's model reaches from {lowest:.3f} to {highest:.3f} mm, so it can't"
                f" trigger at {height:g} mm"
            )
        place = 0.0
        for halving in range(1, 40):
            place += math.copysign(0.5**halving, height - self.lift - self._at(place))
        shortest, longest = self.periods
        return 2 / (shortest + longest + place * (longest - shortest))

    def _place_of(self, hz: float) -> float:
        shortest, longest = self.periods
        return (2 / hz - shortest - longest) / (longest - shortest)

    def _at(self, place: float) -> float:
        height = 0.0
        for term in reversed(self.terms):
            height = height * place + term
        return height
