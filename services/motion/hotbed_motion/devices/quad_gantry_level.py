"""[quad_gantry_level]: levels a gantry that hangs, and may twist, on four Z motors."""

from statistics import fmean
from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    Command,
    CommandError,
    Leveller,
    Machine,
    Options,
    Point,
    Positive,
    Reading,
    RetryOptions,
    Section,
    SurveyOptions,
    command,
    read_options,
    solve,
)


class GantryOptions(Options, kw_only=True, frozen=True):
    gantry_corners: tuple[Point, Point]
    points: Annotated[tuple[Point, ...], Meta(min_length=4, max_length=4)]
    max_adjust: Positive = 4


class QuadGantryLevel(Leveller):
    def __init__(self, section: Section, machine: Machine) -> None:
        self._options = options = read_options(section, GantryOptions)
        super().__init__(section, machine, options.points, 4)
        if any(a == b for a, b in zip(*options.gantry_corners, strict=True)):
            raise section.error("gantry_corners must be opposite corners", "gantry_corners")

    def rises(self, readings: list[Reading]) -> list[float]:
        """Relative to their mean, so that Z stays as it was homed."""
        shares = [self._shares(*reading.bed[:2]) for reading in readings]
        heights = solve(shares, [reading.bed[2] for reading in readings])
        rises = [height - fmean(heights) for height in heights]
        if (largest := max(rises)) > self._options.max_adjust:
            raise CommandError(f"The gantry needs {largest:.3f} mm, which is over max_adjust")
        return rises

    def _shares(self, x: float, y: float) -> list[float]:
        """How much each corner's height counts at a point: Z, Z1, Z2 and Z3."""
        (x0, y0), (x1, y1) = self._options.gantry_corners
        u, v = (x - x0) / (x1 - x0), (y - y0) / (y1 - y0)
        return [(1 - u) * (1 - v), (1 - u) * v, u * v, u * (1 - v)]

    @command("QUAD_GANTRY_LEVEL", "Level the gantry with its four Z motors")
    async def adjust(self, line: Command) -> None:
        await self.level(line)


load = QuadGantryLevel
OPTIONS = (GantryOptions, RetryOptions, SurveyOptions)
