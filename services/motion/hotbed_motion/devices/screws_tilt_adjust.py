"""[screws_tilt_adjust]: probes above each bed screw, and says how far to turn it.

Its screws are the options `screwN` and `screwN_name`.
"""

import math
from typing import Literal

from hotbed_motion.api import (
    Command,
    CommandError,
    Device,
    Machine,
    Options,
    Reading,
    Section,
    Status,
    Survey,
    SurveyOptions,
    command,
    read_options,
    read_screws,
)

PITCH_MM = {"M3": 0.5, "M4": 0.7, "M5": 0.8, "M6": 1.0}
_LEVEL_MM = 0.001


class ThreadOptions(Options, kw_only=True, frozen=True):
    screw_thread: Literal[
        "CW-M3", "CCW-M3", "CW-M4", "CCW-M4", "CW-M5", "CCW-M5", "CW-M6", "CCW-M6"
    ] = "CW-M3"


class ScrewsTiltAdjust(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._raising, size = read_options(section, ThreadOptions).screw_thread.split("-")
        self._pitch = PITCH_MM[size]
        self._screws = read_screws(section, 3)
        self._survey = Survey(section, machine)
        self._status: Status = {"error": False, "max_deviation": None, "results": {}}

    def status(self) -> Status:
        return self._status

    @command("SCREWS_TILT_CALCULATE", "Probe above the bed screws, and say how to turn each")
    async def calculate(
        self,
        line: Command,
        direction: Literal["CW", "CCW"] | None = None,
        max_deviation: float | None = None,
    ) -> None:
        async def conclude(readings: list[Reading]) -> None:
            self._advise([reading.bed[2] for reading in readings], direction, max_deviation)

        self._status = {**self._status, "max_deviation": max_deviation}
        await self._survey.run(line, [screw.place for screw in self._screws], conclude)

    def _advise(self, heights: list[float], direction: str | None, limit: float | None) -> None:
        base = 0
        if direction:
            base = heights.index(max(heights) if direction == self._raising else min(heights))
        lowering = "CCW" if self._raising == "CW" else "CW"
        results, lines = {}, ["01:20 means one turn and 20 minutes; CW is clockwise"]
        for n, (screw, z) in enumerate(zip(self._screws, heights, strict=True)):
            turns, minutes = divmod(round(abs(heights[base] - z) / self._pitch * 60), 60)
            sign = self._raising if z < heights[base] + _LEVEL_MM else lowering
            adjust = f"{turns:02d}:{minutes:02d}"
            results[screw.option] = {"z": z, "sign": sign, "adjust": adjust, "is_base": n == base}
            place = f"x={screw.place[0]:.1f}, y={screw.place[1]:.1f}, z={z:.5f}"
            advice = f"(base) : {place}" if n == base else f": {place} : adjust {sign} {adjust}"
            lines.append(f"{screw.name} {advice}")
        self.machine.gcode.respond("\n".join(lines))
        is_off = max(abs(z - heights[base]) for z in heights) > (limit or math.inf)
        self._status = {"error": is_off, "max_deviation": limit, "results": results}
        if is_off:
            raise CommandError(f"The bed is more than {limit} mm out of level: turn its screws")


load = ScrewsTiltAdjust
OPTIONS = (ThreadOptions, SurveyOptions)
