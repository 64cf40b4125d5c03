"""[delta_calibrate]: fits a delta's radius, tower angles and endstops to a flat bed."""

import cmath
import math

from hotbed_motion.api import (
    Changes,
    Command,
    CommandError,
    ConfigFile,
    DeltaKinematics,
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
    Tower,
    command,
    delta_towers,
    drive_position,
    locate,
    minimise,
    read_options,
)

# Klipper's points, as shares of `radius`, since owners have kept those spots clear of clips.
_REACHES = (0.95, 0.9, 0.85, 0.7, 0.75, 0.8)


class CalibrateOptions(Options, kw_only=True, frozen=True):
    radius: Positive
    points: tuple[Point, ...] = ()


class DeltaCalibrate(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, CalibrateOptions)
        self._survey = Survey(section, machine)
        kinematics = machine.part(Toolhead).kinematics
        if not isinstance(kinematics, DeltaKinematics):
            raise section.error("is only for delta printers")
        self._delta = kinematics
        self._config = machine.part(ConfigFile)
        ring = [
            cmath.rect(reach * options.radius, math.radians(90 + 60 * n))
            for n, reach in enumerate(_REACHES)
        ]
        self._points = options.points or ((0.0, 0.0), *((spot.real, spot.imag) for spot in ring))
        if len(self._points) < 6:
            raise section.error("points needs at least 6 lines", "points")

    @command("DELTA_CALIBRATE", "Fit the radius, angles and endstops to the bed")
    async def calibrate(self, line: Command) -> None:
        await self._survey.run(line, self._points, self._conclude)

    def _carriages(self, geometry: list[float]) -> list[tuple[Tower, float]]:
        """Each tower, and its carriage's height at the endstop. Tower C anchors the angles."""
        radius, angle_a, angle_b, *endstops = geometry
        arms = [tower.arm_length for tower in self._delta.reach.towers]
        towers = delta_towers(radius, (angle_a, angle_b, self._delta.angles[2]), arms)
        return [(t, drive_position(t, (0, 0, z))) for t, z in zip(towers, endstops, strict=True)]

    async def _conclude(self, readings: list[Reading]) -> None:
        delta = self._delta
        old = [delta.options.delta_radius, *delta.angles[:2], *delta.reach.endstops]

        # What was measured is how far each carriage came down, whatever the geometry is.
        def drops(nozzle: tuple[float, float, float]) -> list[float]:
            return [top - drive_position(tower, nozzle) for tower, top in self._carriages(old)]

        measured = [(drops(each.nozzle), each.nozzle[2] - each.bed[2]) for each in readings]

        def errors(geometry: list[float]) -> list[float]:
            towers, tops = zip(*self._carriages(geometry), strict=True)
            return [
                locate(zip(towers, map(float.__sub__, tops, down), strict=True), (0, 0, 0))[2] - gap
                for down, gap in measured
            ]

        try:
            radius, angle_a, angle_b, *endstops = new = minimise(errors, old)
            before, after = (max(map(abs, errors(each))) for each in (old, new))
        except (ValueError, ArithmeticError):
            raise CommandError(
                "No delta fits these heights: check the probe and the config"
            ) from None
        self.machine.gcode.respond(f"The largest error falls from {before:.4f} to {after:.4f} mm")
        towers = zip(delta.rails, (angle_a, angle_b, delta.angles[2]), endstops, strict=True)
        changes: Changes = {"printer": {"delta_radius": f"{radius:.6f}"}}
        for rail, angle, z in towers:
            changes[rail.section.name] = {"angle": f"{angle:.6f}", "position_endstop": f"{z:.6f}"}
        self._config.propose(changes)


load = DeltaCalibrate
OPTIONS = (CalibrateOptions, SurveyOptions)
