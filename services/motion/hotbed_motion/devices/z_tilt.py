"""[z_tilt]: levels a rigid bed or gantry that pivots on its Z motors."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    Command,
    Leveller,
    Machine,
    Options,
    Point,
    Reading,
    RetryOptions,
    Section,
    SurveyOptions,
    command,
    fit_plane,
    read_options,
)


class TiltOptions(Options, kw_only=True, frozen=True):
    z_positions: Annotated[tuple[Point, ...], Meta(min_length=2)]
    points: Annotated[tuple[Point, ...], Meta(min_length=2)]


class ZTilt(Leveller):
    def __init__(self, section: Section, machine: Machine) -> None:
        options = read_options(section, TiltOptions)
        super().__init__(section, machine, options.points, len(options.z_positions))
        self._pivots = options.z_positions

    def rises(self, readings: list[Reading]) -> list[float]:
        a, b, c = fit_plane([reading.bed for reading in readings])
        return [a * x + b * y + c for x, y in self._pivots]

    @command("Z_TILT_ADJUST", "Level the bed with its Z motors")
    async def adjust(self, line: Command) -> None:
        await self.level(line)


load = ZTilt
OPTIONS = (TiltOptions, RetryOptions, SurveyOptions)
