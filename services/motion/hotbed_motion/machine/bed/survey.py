"""Measures the bed at a list of points, with the probe or by hand."""

import math
from collections.abc import Awaitable, Callable, Sequence

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning import settings
from hotbed_kernel.values import Point, Positive
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.bed.manual_probe import ManualProbe
from hotbed_motion.machine.bed.probe import Probe, Reading, SamplingOptions, find_probe
from hotbed_motion.machine.movement.toolhead import Toolhead

Conclude = Callable[[list[Reading]], Awaitable[bool | None]]  # True: measure again


class SurveyOptions(Options, kw_only=True, frozen=True):
    speed: Positive = 50.0
    horizontal_move_z: float = 5.0


class _TourOptions(Options, kw_only=True, frozen=True):
    """Kalico's. With these defaults, a survey is as in Klipper."""

    adaptive_horizontal_move_z: bool = False
    min_horizontal_move_z: float = 1.0
    alternate_probe_direction: bool = False
    start_reverse: bool = False
    enforce_lift_speed: bool = False
    use_probe_xy_offsets: bool | None = None


def _is_manual(line: Command) -> bool:
    """Any other method, such as an eddy probe's `scan`, means this printer's probe."""
    return line.parameters.get("METHOD", "").lower() == "manual"


class Survey:
    def __init__(self, section: Section, machine: Machine) -> None:
        self._options = read_options(section, SurveyOptions)
        self._tour = read_options(section, _TourOptions) if machine._is_kalico else _TourOptions()
        self._machine = machine
        self._toolhead = machine.part(Toolhead)
        self._manual = machine.part(ManualProbe)

    async def run(
        self, line: Command, points: Sequence[Point], conclude: Conclude, of_probe: bool = False
    ) -> None:
        """The points are the nozzle's, or with `of_probe` the probe's.

        With manual probing it returns at the first point, and each ACCEPT continues it.
        """
        self._manual.check_is_free()
        probe, height = find_probe(self._machine), self._height(line)
        if probe is None or _is_manual(line):
            await self.by_hand(line, points, conclude)
            return
        sampling = probe.sampling(line)
        offsets = probe._offsets_for(sampling)
        if height < offsets.z_offset:
            raise CommandError("horizontal_move_z must not be below the probe's z_offset")
        if of_probe if self._tour.use_probe_xy_offsets is None else self._tour.use_probe_xy_offsets:
            points = [(x - offsets.x_offset, y - offsets.y_offset) for x, y in points]
        probe._is_touring = True
        try:
            async with probe.series():
                await self._by_probe(sampling, points, height, probe, conclude)
        finally:
            probe._is_touring = False

    async def _by_probe(
        self,
        sampling: SamplingOptions,
        points: Sequence[Point],
        height: float,
        probe: Probe,
        conclude: Conclude,
    ) -> None:
        tour, speed = self._tour, self._options.speed
        first_speed = probe.lift_speed(sampling) if tour.enforce_lift_speed else speed
        step = -1 if tour.alternate_probe_direction and tour.start_reverse else 1
        while True:
            await self._toolhead.move(first_speed, z=height)
            readings = (await probe._visit(sampling, points[::step], speed, height))[::step]
            if not await conclude(readings):
                return
            if tour.alternate_probe_direction:
                step = -step
            if tour.adaptive_horizontal_move_z:  # the flatter the bed, the lower the way
                heights = [reading.bed[2] for reading in readings]
                clear = math.ceil(max(heights) - min(heights))
                height = max(
                    clear + probe._offsets_for(sampling).z_offset, tour.min_horizontal_move_z
                )

    def _height(self, line: Command) -> float:
        return line.override(self._options, speed="").horizontal_move_z

    def _lift_speed(self, line: Command) -> float:
        probe = find_probe(self._machine)
        if probe is None or _is_manual(line):
            return self._options.speed
        return probe.lift_speed(probe.sampling(line))

    async def by_hand(
        self,
        line: Command,
        points: Sequence[Point],
        conclude: Conclude,
        done: Sequence[Reading] = (),
    ) -> None:
        readings = list(done)
        await self._toolhead.move(self._options.speed, z=self._height(line))
        if len(readings) == len(points):
            if not await conclude(readings):
                return
            readings = []
        await self._toolhead.move(self._options.speed, *points[len(readings)])

        async def accept(nozzle: settings.Point) -> None:
            await self.by_hand(line, points, conclude, [*readings, Reading(nozzle, nozzle)])

        self._manual.begin(Command(line.name, ""), accept)
