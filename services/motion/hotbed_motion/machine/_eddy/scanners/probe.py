"""What Beacon and each of Cartographer's three plugins have in common."""

import math
from collections.abc import Sequence
from statistics import median
from typing import ClassVar, Literal, NamedTuple

from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Point
from hotbed_motion.core.gcode.commands import Command, declared_commands
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.gauge import DISTANCE, _Window
from hotbed_motion.machine._eddy.probe import _EddyProbe
from hotbed_motion.machine._eddy.scanners.endstop import CoilEndstop
from hotbed_motion.machine._eddy.scanners.feed import Feed
from hotbed_motion.machine._eddy.sweep import _in_lanes, _sweep, _with_turns
from hotbed_motion.machine.bed.probe import OffsetOptions, Reading, SamplingOptions, _MeshJob

MAKERS = ("BEACON_", "CARTOGRAPHER_")


class Flight(NamedTuple):
    """How a mesh is scanned."""

    height: float
    speed: float
    direction: Literal["x", "y"]
    runs: int
    radius: float  # around a spot, within which samples count. 0: halfway to the next
    overshoot: float | None  # at the end of a lane. None: a half circle


class ScanningProbe(_EddyProbe):
    """Within reach of the bed it only reads the coil, and does not move."""

    _absent_commands: tuple[str, ...] = ("PROBE_CALIBRATE",)
    _average = staticmethod(median)
    SCAN_METHOD: ClassVar[str]  # BED_MESH_CALIBRATE's name for a scan, and its default

    backlash: float
    dive_above: float  # from further off, it first descends
    lift_below: float  # from a lower Z, it first rises

    def __init__(
        self,
        section: Section,
        machine: Machine,
        feed: Feed,
        offsets: OffsetOptions,
        sampling: SamplingOptions,
        coil_name: str,
    ) -> None:
        self.feed, self.trigger = feed, CoilEndstop(feed)
        super().__init__(section, machine, feed, self.trigger, offsets, offsets.z_offset, sampling)
        self.trigger.is_near = self._is_near
        sensor = f"temperature_sensor {coil_name}"
        if sensor in machine.config.sections:
            raise section.error(f"shows its coil as [{sensor}], and that section exists too")
        machine.heaters().sensors[sensor] = feed.thermometer
        machine.add_object(sensor, feed.thermometer.status)
        if "mcu" not in section.options:
            machine.add_object(f"mcu {section.name}", feed.board.status)

    def objection(self) -> str | None:
        """Why the model can't be used, if there is none or it is out of date."""
        raise NotImplementedError

    def _flight(self, line: Command, job: _MeshJob) -> Flight:
        raise NotImplementedError

    def offer(self, owner: object, maker: str, prefixes: Sequence[str]) -> None:
        """Add an object's commands. Those that begin with `maker` go under each prefix instead."""
        for declaration, handler in declared_commands(owner):
            name = declaration.name
            if name.startswith(maker):
                for prefix in dict.fromkeys(prefixes):
                    renamed = declaration._replace(name=prefix + name.removeprefix(maker))
                    self.machine.gcode.add(renamed, handler)
            elif not name.startswith(MAKERS):
                self.machine.gcode.add(declaration, handler)

    async def start(self) -> None:
        await self.feed.start()

    def _check_calibrated(self) -> None:
        # A rehearsal knows no model that was made since the start, and needs none.
        if self.feed.is_live and (objection := self.objection()):
            raise CommandError(objection)

    def check_homed(self, axes: str) -> None:
        if not set(axes) <= set(self.toolhead.homed_axes):
            raise CommandError(f"Must home {' and '.join(axes.upper())} first")

    async def read(self) -> _Window:
        """The coil, once the toolhead is at rest."""
        async with self.gauge.streaming():
            return await self.gauge.read(self._settle_s, self._sample_s)

    async def _is_near(self) -> bool:
        if self.objection():
            return True
        return (await self.read()).distance(median) <= self.offsets.z_offset

    async def reach(self, z: float, speed: float) -> None:
        """Go to a height from above, so that the slack of Z is always on the same side."""
        if self.toolhead.planner.position[2] < z + self.backlash:
            await self.toolhead.move(speed, z=z + self.backlash)
        await self.toolhead.move(speed, z=z)

    async def hop(self, z: float, speed: float) -> None:
        """Rise to a height, or by that much if Z is not homed."""
        toolhead = self.toolhead
        if z and "z" not in toolhead.homed_axes:
            toolhead.set_position(z=0.0, homed="z")
            try:
                await toolhead.move(speed, z=z)
            finally:
                toolhead.unhome("z")
        elif z and toolhead.planner.position[2] < z:
            await toolhead.move(speed, z=z)

    async def _descend(self, speed: float, must_move: bool = True) -> float:
        """The reading decides, so it does not matter if the bed is already near."""
        if self.feed.curve:
            self.trigger.trigger_hz = self.feed.curve.hertz(self.offsets.z_offset)
        return await super()._descend(speed, False)

    async def _find_bed(self, sampling: SamplingOptions) -> Reading:
        self._check_calibrated()
        window = await self.read()
        distance = window.distance(median)
        if distance > self.dive_above:
            return await self._descend_and_read(sampling.speed, False)
        if window.place[2] < self.lift_below - 0.01 and math.isfinite(distance):
            await self.reach(self.offsets.z_offset, sampling.speed)
            window = await self.read()
        return self._reading(window)

    def scans(self, line: Command) -> bool:
        method = line.parameters.get("METHOD", self.SCAN_METHOD).lower()
        is_round = "mesh_radius" in self.machine.config.or_empty("bed_mesh").options
        return method == self.SCAN_METHOD and not is_round

    async def _scan(self, line: Command, job: _MeshJob) -> list[Reading] | None:
        if not self.scans(line):
            return None
        flight = self._flight(line, job)
        self._check_calibrated()
        self._check_may_probe()
        spots = [(x - self.offsets.x_offset, y - self.offsets.y_offset) for x, y in job.spots]
        with self.machine.doing("probing"):
            await self.reach(flight.height, self.sampling(line).speed)
            async with self.gauge.streaming():
                windows = await self._fly(spots, flight)
        return [self._corrected(self._reading(window)) for window in windows]

    async def _fly(self, spots: list[Point], flight: Flight) -> list[_Window]:
        xs, ys = zip(*spots[:-1], strict=True)
        x, y = spots[-1]
        is_apart = not (min(xs) <= x <= max(xs) and min(ys) <= y <= max(ys))  # the zero reference
        grid = spots[:-1] if is_apart else spots
        spacings = [(max(each) - min(each)) / (len(set(each)) - 1) for each in (xs, ys)]
        axis = "xy".index(flight.direction)
        overshoot = spacings[1 - axis] / 2 if flight.overshoot is None else flight.overshoot
        lap = _with_turns(_in_lanes(grid, axis), overshoot, self.toolhead)
        path = [point for run in range(flight.runs) for point in lap[:: -1 if run % 2 else 1]]
        radius = max(flight.radius or min(spacings) / 2, 0.05)
        windows = await _sweep(self.gauge, grid, path, flight.speed, radius)
        for window in windows:
            if not (window.rows or window.is_planned_only):
                raise CommandError(
                    f"The scan took no sample within {radius:g} mm of a point. Lower its speed."
                )
            in_range = [row for row in window.rows if math.isfinite(row[DISTANCE])]
            window.rows = in_range or window.rows
        if is_apart:
            await self.toolhead.move(flight.speed, x, y)
            windows.append(await self.read())
        return windows

    async def from_both_sides(
        self, z: float, overrun: float, speed: float, rounds: int
    ) -> tuple[list[float], list[float]]:
        """The distances at one Z after rising to it, and after sinking to it."""
        distances = []
        async with self.gauge.streaming():
            for side in (-overrun, overrun) * rounds:
                await self.toolhead.move(speed, z=z + side)
                await self.toolhead.move(speed, z=z)
                distances.append(z - (await self.read()).bed_z(median))
        return distances[::2], distances[1::2]
