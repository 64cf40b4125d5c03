"""[delta_calibrate]: fits a delta's geometry to a flat bed, and to a printed object."""

import asyncio
import cmath
import math
from dataclasses import replace
from typing import Literal

from hotbed_motion.api import (
    Command,
    CommandError,
    ConfigFile,
    Device,
    Machine,
    Options,
    Point,
    Positive,
    Reading,
    Section,
    Survey,
    SurveyOptions,
    Toolhead,
    _DeltaFit,
    _Measurements,
    command,
    read_options,
)

# Klipper's points, as shares of `radius`, since owners have kept those spots clear of clips.
_REACHES = (0.95, 0.9, 0.85, 0.7, 0.75, 0.8)
# Klipper's calibration object has a pillar in the middle and six around it, from tower A on.
_PILLARS_APART_MM, _RIDGE_MM = 65.0, 4.5
_BEARINGS = [cmath.rect(1, math.radians(210 + 60 * n)) for n in range(6)]
_MAX_MANUAL_HEIGHTS = 100
_SUSPECT_MM = 1.0
_Three = tuple[Positive, Positive, Positive]
_Six = tuple[Positive, Positive, Positive, Positive, Positive, Positive]


class CalibrateOptions(Options, kw_only=True, frozen=True):
    radius: Positive
    points: tuple[Point, ...] = ()


class DeltaCalibrate(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, CalibrateOptions)
        self._survey = Survey(section, machine)
        self._saved = _Measurements.read(section)
        self._toolhead = machine.part(Toolhead)
        self._delta = _DeltaFit(self._toolhead, section)
        self._entered: list[tuple[float, ...]] = [()] * 4
        self._scale = 1.0
        self._config = machine.part(ConfigFile)
        ring = [
            cmath.rect(reach * options.radius, math.radians(90 + 60 * n))
            for n, reach in enumerate(_REACHES)
        ]
        self._points = options.points or ((0.0, 0.0), *((spot.real, spot.imag) for spot in ring))
        if len(self._points) < (unknowns := len(self._delta.by_heights)):
            raise section.error(f"points needs at least {unknowns} lines", "points")

    @command("DELTA_CALIBRATE", "Fit the radius, angles and endstops to the bed")
    async def calibrate(self, line: Command) -> None:
        await self._survey.run(line, self._points, self._conclude)

    @command("DELTA_ANALYZE", "Enter measurements of a printed object, and fit the arms to them")
    async def _analyze(
        self,
        manual_height: float | None = None,
        center_dists: _Six | None = None,
        center_pillar_widths: _Three | None = None,
        outer_dists: _Six | None = None,
        outer_pillar_widths: _Six | None = None,
        scale: Positive | None = None,
        calibrate: Literal["extended"] | None = None,
    ) -> None:
        if manual_height is not None:
            self._add_manual_height(manual_height)
            return
        given = (center_dists, center_pillar_widths, outer_dists, outer_pillar_widths)
        self._entered = [new or old for new, old in zip(given, self._entered, strict=True)]
        self._scale = scale or self._scale
        if not calibrate:
            return
        measured = self._with_object() if any(self._entered) else self._saved
        if not measured.height:
            raise CommandError("Run DELTA_CALIBRATE and SAVE_CONFIG first")
        await self._propose_fit(measured)

    def _add_manual_height(self, height: float) -> None:
        if self._toolhead.homed_axes != "xyz":
            raise CommandError("Must home first")
        if len(self._saved.manual_height) >= _MAX_MANUAL_HEIGHTS:
            raise CommandError(f"At most {_MAX_MANUAL_HEIGHTS} manual heights can be kept")
        self._toolhead.queue.settle()
        x, y, z = self._toolhead.planner.locate({})
        self._saved.manual_height.append(self._delta.measure(height, (x, y, z)))
        self.machine.gcode.respond(f"Noted: X{x:.3f} Y{y:.3f} Z{z:.3f} is at Z={height:.3f}")

    def _with_object(self) -> _Measurements:
        """Calipers span two pillars, so the distance between like ridges is one width less."""
        if not all(self._entered):
            raise CommandError(
                "Give all of CENTER_DISTS, CENTER_PILLAR_WIDTHS, OUTER_DISTS and"
                " OUTER_PILLAR_WIDTHS first"
            )
        spokes, middle_widths, sides, outer_widths = self._entered
        # The middle pillar's widths go by tower: A, B, C. The spokes meet those lines as A, C, B.
        lines = [(0j, _BEARINGS[n], spokes[n] - middle_widths[-n % 3]) for n in range(6)]
        lines += [
            (_PILLARS_APART_MM * _BEARINGS[n], _BEARINGS[n - 4], sides[n] - outer_widths[n])
            for n in range(6)
        ]
        distances = []
        for pillar, bearing, mm in lines:
            ends = [pillar + bearing * (_RIDGE_MM + far) for far in (0, _PILLARS_APART_MM)]
            points = [(end.real * self._scale, end.imag * self._scale, 0.0) for end in ends]
            try:
                distances.append(self._delta.measure(mm, *points))
            except ValueError as error:
                raise CommandError(f"The object does not fit at this SCALE: {error}") from None
        return replace(self._saved, distance=distances)

    async def _conclude(self, readings: list[Reading]) -> None:
        heights = [self._delta.measure(r.nozzle[2] - r.bed[2], r.nozzle) for r in readings]
        await self._propose_fit(replace(self._saved, height=heights))

    async def _propose_fit(self, measured: _Measurements) -> None:
        try:
            changes, before, after = await asyncio.to_thread(self._delta.fit, measured)
        except (ValueError, ArithmeticError):
            raise CommandError(
                "No delta fits these measurements: check them, the probe and the config"
            ) from None
        self.machine.gcode.respond(f"The largest error falls from {before:.4f} to {after:.4f} mm")
        if after > _SUSPECT_MM:
            self.machine.gcode.respond("That is a poor fit: check the measurements before you save")
        self._config.propose(changes | {self.section.name: measured.as_options()})


load = DeltaCalibrate
OPTIONS = (CalibrateOptions, SurveyOptions)
