"""Measures a mesh."""

from collections.abc import Callable
from typing import Annotated

from msgspec import Meta, structs

from hotbed_kernel.config.options import Options, read_option, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.mesh import height_at
from hotbed_kernel.values import Point
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine.bed.grid import Grid, GridOptions, Region, fitted_to
from hotbed_motion.machine.bed.probe import Reading, _MeshJob, find_probe
from hotbed_motion.machine.bed.profiles import Profile
from hotbed_motion.machine.bed.survey import Survey, _is_manual
from hotbed_motion.machine.printing.exclude_object import ExcludeObject

# The options that BED_MESH_CALIBRATE ignores on a bed of the other shape.
_OF_A_RECTANGLE = ("bicubic_tension", "mesh_min", "mesh_max", "probe_count")
_OF_A_CIRCLE = ("bicubic_tension", "mesh_radius", "mesh_origin", "round_probe_count")


class ReferenceOptions(Options, kw_only=True, frozen=True):
    """There may also be `faulty_region_N_min` and `faulty_region_N_max`, for N up to 99."""

    zero_reference_position: Point | None = None
    relative_reference_index: Annotated[int, Meta(ge=0)] | None = None
    adaptive_margin: float = 0.0
    scan_overshoot: Annotated[float, Meta(ge=1)] = 0


class MeshCalibration:
    def __init__(self, section: Section, machine: Machine) -> None:
        self._options = options = read_options(section, GridOptions)
        self._reference = read_options(section, ReferenceOptions)
        self._survey = Survey(section, machine)
        self._machine = machine
        self._faulty = _read_regions(section)
        self.grid = Grid(options, self._faulty)
        self._zero = self._reference.zero_reference_position
        if (index := self._reference.relative_reference_index) is not None:
            option = "relative_reference_index"
            if index >= len(self.grid.nodes):
                raise section.error(f"{option} is past the mesh's last point", option)
            x, y = self._zero = self._zero or self.grid.nodes[index].spots[0]
            message = (
                f"{option} was removed from Klipper; using zero_reference_position: {x:g}, {y:g}"
            )
            section.warn(message, option)

    def _outline(self) -> list[Point]:
        objects = [o for each in self._machine.all(ExcludeObject) for o in each.objects.values()]
        return [(p[0], p[1]) for each in objects for p in each.get("polygon", ()) if len(p) > 1]

    def _adapted(self, line: Command, options: GridOptions) -> GridOptions:
        """Around the print's objects, if it has said where they are."""
        if not (outline := self._outline()):
            self._machine.gcode.respond("No object has an outline, so the whole bed is probed")
            return options
        margin = line.get("ADAPTIVE_MARGIN", float)
        return fitted_to(
            options, outline, self._reference.adaptive_margin if margin is None else margin
        )

    def grid_for(self, line: Command) -> Grid:
        try:
            passed_over = _OF_A_RECTANGLE if self._options.mesh_radius else _OF_A_CIRCLE
            options = line.override(self._options, **dict.fromkeys(passed_over, ""))
            if (probe := find_probe(self._machine)) and not _is_manual(line):
                options = probe._mesh_options(line, self._options, options)
            return Grid(
                self._adapted(line, options) if line.get("ADAPTIVE", bool) else options,
                self._faulty,
            )
        except ValueError as error:
            raise line.error(str(error)) from None

    async def measure(self, line: Command, grid: Grid, deliver: Callable[[Profile], None]) -> None:
        zero = None if _is_manual(line) else self._zero  # paper finds the true height
        outside = [zero] if zero and not grid.holds(zero) else []

        async def conclude(readings: list[Reading]) -> None:
            heights = [reading.bed[2] for reading in readings]
            profile = Profile(grid.rows(heights), grid.parameters)
            if zero:
                profile = profile.lowered(
                    heights[-1] if outside else height_at(profile.mesh(), *zero)
                )
            deliver(profile)

        spots = grid.spots + outside
        if readings := await self._scanned(line, spots):
            await conclude(readings)
        else:
            await self._survey.run(line, spots, conclude, of_probe=True)

    async def _scanned(self, line: Command, spots: list[Point]) -> list[Reading] | None:
        survey, probe = self._survey, find_probe(self._machine)
        if probe is None or _is_manual(line):
            return None
        survey._manual.check_is_free()
        speed, overshoot = survey._options.speed, self._reference.scan_overshoot
        job = _MeshJob(spots, speed, survey._height(line), overshoot, self._faulty)
        return await probe._scan(line, job)

    def describe(self, grid: Grid) -> Status:
        mesh = grid.parameters
        config = structs.asdict(mesh) | {
            "mesh_min": (mesh.min_x, mesh.min_y),
            "mesh_max": (mesh.max_x, mesh.max_y),
            "origin": self._options.mesh_origin if self._options.mesh_radius else None,
            "radius": self._options.mesh_radius,
        }
        points = [node.spots[0] for node in grid.nodes]
        return {"points": points, "config": config, "probe_path": grid.spots, "rapid_path": []}


def _read_regions(section: Section) -> list[Region]:
    regions: list[Region] = []
    while (stem := f"faulty_region_{len(regions) + 1}_") + "min" in section.options:
        if stem + "max" not in section.options:
            raise section.error(f'option "{stem}max" is missing', stem + "min")
        (x0, y0), (x1, y1) = (read_option(section, stem + end, Point) for end in ("min", "max"))
        regions.append(((min(x0, x1), min(y0, y1)), (max(x0, x1), max(y0, y1))))
    return regions
