"""What every Z probe does, however it is deployed."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from statistics import fmean, median, pstdev
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, structs

from hotbed_kernel.config import options as config
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Point
from hotbed_kernel.values import NonNegative, Point as Spot, Positive
from hotbed_motion.board import chip
from hotbed_motion.board.errors import PinError
from hotbed_motion.board.stepper import StepperOutput
from hotbed_motion.core.device import Coord, Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Interrupted, Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.bed.grid import GridOptions
from hotbed_motion.machine.bed.manual_probe import ManualProbe
from hotbed_motion.machine.kinematics.base import HomingPlan
from hotbed_motion.machine.motors.rail import Switch, _check_boards
from hotbed_motion.machine.movement.gcode_move import GcodeMove
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.printing.config_file import ConfigFile
from hotbed_motion.machine.wiring.boards import Wiring

Samples = Annotated[int, Meta(ge=1, le=10_000)]
CALIBRATION_LIFT_MM = 5.0


class OffsetOptions(config.Options, kw_only=True, frozen=True):
    x_offset: float = 0.0
    y_offset: float = 0.0
    z_offset: float


class SamplingOptions(config.Options, kw_only=True, frozen=True):
    """A command may override each; `speed` as PROBE_SPEED."""

    speed: Positive = 5.0
    lift_speed: Positive | None = None
    samples: Samples = 1
    sample_retract_dist: Positive = 2.0
    samples_result: Literal["average", "median"] = "average"
    samples_tolerance: NonNegative = 0.1
    samples_tolerance_retries: Annotated[int, Meta(ge=0)] = 0


class _DropOptions(config.Options, kw_only=True, frozen=True):
    drop_first_result: bool = False


class Reading(NamedTuple):
    bed: Point  # the spot that was touched, and the Z at which the nozzle would touch it
    nozzle: Point  # where the nozzle was meanwhile


class _MeshJob(NamedTuple):
    """A mesh to be scanned. The spots are on the bed, and need a reading each."""

    spots: list[Spot]  # the last may be the zero reference, outside the mesh
    speed: float
    height: float
    overshoot: float
    faulty: Sequence[tuple[Spot, Spot]]


class Probe(Device):
    """A subclass says how to `deploy` and `stow`."""

    name = "probe"
    _homes_when_triggered = True  # a switch may already touch the bed, and then homing retracts
    _drops_first = False  # Kalico's `drop_first_result`
    _is_touring = False  # a survey is under way, which goes to each of its points by itself

    def __init__(
        self,
        section: Section,
        machine: Machine,
        pin: config.Pin | chip.Endstop,
        stow_each_time: bool,
        *,
        _offsets: OffsetOptions | None = None,
        _sampling: SamplingOptions | None = None,
    ) -> None:
        super().__init__(section, machine)
        self.offsets = _offsets or config.read_options(section, OffsetOptions)
        self._sampling = _sampling or config.read_options(section, SamplingOptions)
        section.settings.setdefault("lift_speed", self._sampling.speed)
        if machine._is_kalico:
            self._drops_first = config.read_options(section, _DropOptions).drop_first_result
        wiring = machine.part(Wiring)
        if isinstance(pin, config.Pin):
            claimed = wiring.input(pin)
            endstop, origin = claimed.chip.endstop(claimed), pin.origin
        else:
            endstop, origin = pin, config.Located.of("", section).origin
        self.endstop = _ProbeEndstop(endstop, self.offsets.z_offset, self._bed_height)
        wiring.pins.add_chip(_ProbeChip(self.endstop), origin)
        self.toolhead = machine.part(Toolhead)
        self.correction: Callable[[float, float], float] = lambda x, y: 0.0
        self._homing = machine.part(Homing)
        self._manual = machine.part(ManualProbe)
        self._config = machine.part(ConfigFile)
        self._moves = machine.part(GcodeMove)
        self._stow_each_time = stow_each_time
        self._is_deployed = self._is_in_series = False
        self._last_query: int = False
        self._last = Reading((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
        self._last_z = 0.0
        if section.name != self.name:
            machine.add_object(section.name, self.status)
        self._homing.seek_begins.listen(self._before_seek)
        self._homing.seek_ends.listen(self._after_seek)
        self._homing.plan_begins.listen(self._begin_series)
        self._homing.plan_ends.listen(self._end_series)

    def wire(self) -> None:
        motors = self.toolhead.kinematics.motors
        lifters = [m for m in motors if m._moves_z]
        self._switch = Switch("probe", self.endstop, lifters)
        _check_boards(self._switch, self.section)

    async def deploy(self) -> None:
        raise NotImplementedError

    async def stow(self) -> None:
        raise NotImplementedError

    def status(self) -> Status:
        return {
            "name": self.section.name,
            "last_query": self._last_query,
            "last_probe_position": Coord((*self._last.bed, 0)),
            "last_z_result": self._last_z,
        }

    async def _before_seek(self, switches: list[Switch]) -> None:
        if not self._is_deployed and any(each.endstop is self.endstop for each in switches):
            self._is_deployed = True  # even if it fails, it may be half out
            await self.deploy()

    async def _after_seek(self, _: object = None) -> None:
        if self._is_deployed and (self._stow_each_time or not self._is_in_series):
            self._is_deployed = False
            await self.stow()

    def _begin_series(self, _: HomingPlan | None = None) -> None:
        self._is_in_series = True

    async def _end_series(self, _: HomingPlan | None = None) -> None:
        self._is_in_series = False
        await self._after_seek()

    @asynccontextmanager
    async def series(self) -> AsyncIterator[None]:
        """Group several touches, between which the probe may stay deployed."""
        self._begin_series()
        try:
            yield
        finally:
            if self.machine.shutdown_reason is None:
                await self._end_series()

    def sampling(self, line: Command) -> SamplingOptions:
        sampling = line.override(self._sampling, speed="PROBE_SPEED", samples_result="")
        result = line.parameters.get("SAMPLES_RESULT", sampling.samples_result).lower()
        return structs.replace(sampling, samples_result=result if result == "median" else "average")

    def lift_speed(self, sampling: SamplingOptions) -> float:
        return sampling.lift_speed or self._sampling.speed

    def _offsets_for(self, sampling: SamplingOptions) -> OffsetOptions:
        """A probe with several methods names one in its own subclass of the sampling."""
        return self.offsets

    async def _visit(
        self, sampling: SamplingOptions, points: Sequence[Spot], speed: float, height: float
    ) -> list[Reading]:
        """Measure with the nozzle at each point. It starts and ends at `height`."""
        readings = []
        for point in points:
            await self.toolhead.move(speed, *point)
            readings.append(await self.measure(sampling))
            await self.toolhead.move(self.lift_speed(sampling), z=height)
        return readings

    def _mesh_options(
        self, line: Command, configured: GridOptions, asked: GridOptions
    ) -> GridOptions:
        """The grid to measure, where the command has asked for another than the config has."""
        return asked

    async def _scan(self, line: Command, job: _MeshJob) -> list[Reading] | None:
        """Measure a mesh in motion, or return None to have it probed point by point."""
        return None

    async def measure(self, sampling: SamplingOptions) -> Reading:
        """Touch the bed below, as often as `sampling` asks."""
        readings: list[Reading] = []
        retries = sampling.samples_tolerance_retries
        await self._settle(sampling)
        while True:
            readings.append(await self._touch(sampling))
            heights = [reading.bed[2] for reading in readings]
            if max(heights) - min(heights) > sampling.samples_tolerance:
                if not retries:
                    raise CommandError("Probe samples exceed samples_tolerance")
                self.machine.gcode.respond("Probe samples exceed tolerance. Retrying...")
                readings, retries = [], retries - 1
            elif len(readings) == sampling.samples:
                break
            await self._lift(sampling, sampling.sample_retract_dist)
        (x, y, last), nozzle = readings[-1]
        z = median(heights) if sampling.samples_result == "median" else fmean(heights)
        return Reading((x, y, z), (nozzle[0], nozzle[1], nozzle[2] + z - last))

    async def _settle(self, sampling: SamplingOptions) -> None:
        """A touch that does not count seats a magnetic probe."""
        if self._drops_first:
            await self._touch(sampling)
            await self._lift(sampling, sampling.sample_retract_dist)

    async def _lift(self, sampling: SamplingOptions, distance: float) -> None:
        z = self.toolhead.planner.position[2] + distance
        await self.toolhead.move(self.lift_speed(sampling), z=z)

    async def _touch(self, sampling: SamplingOptions) -> Reading:
        self._check_may_probe()
        with self.machine.doing("probing"):
            reading = self._corrected(await self._find_bed(sampling))
        x, y, z = reading.bed
        self.machine.gcode.respond(f"probe: at {x:.3f},{y:.3f} bed will contact at z={z:.6f}")
        return reading

    def _check_may_probe(self) -> None:
        if "z" not in self.toolhead.planner.homed_axes:
            raise CommandError("Must home before probe")
        if self.machine.gcode.interrupting:
            raise Interrupted("Probing was interrupted by a cancel")

    async def _find_bed(self, sampling: SamplingOptions) -> Reading:
        """One sample, before its correction."""
        offsets, (x, y) = self.offsets, self.toolhead.planner.position[:2]
        z = await self._descend(sampling.speed)
        spot = x + offsets.x_offset, y + offsets.y_offset
        return Reading((*spot, z - offsets.z_offset), (x, y, z))

    def _corrected(self, reading: Reading) -> Reading:
        (x, y, z), nozzle = reading
        return Reading((x, y, z + self.correction(*nozzle[:2])), nozzle)

    async def _bed_height(self, speed: float, is_first: bool) -> float:
        """One touch, for homing."""
        must_move = not (is_first and self._homes_when_triggered)
        return self._height_of_bed(await self._descend(speed, must_move))

    def _height_of_bed(self, trigger_z: float) -> float:
        x, y = self.toolhead.planner.position[:2]
        return trigger_z - self.offsets.z_offset + self.correction(x, y)

    async def _descend(self, speed: float, must_move: bool = True) -> float:
        return await self._homing._lower_probe(
            self._switch, speed, must_move, self.endstop.position_endstop
        )

    @command("QUERY_PROBE", "Report whether the probe is triggered")
    async def query(self) -> None:
        await self.toolhead.queue.wait_for_moves()
        self._last_query = int(await self.endstop.query())
        self.machine.gcode.respond(f"probe: {'TRIGGERED' if self._last_query else 'open'}")

    @command("PROBE", "Measure the bed's height here")
    async def probe(self, line: Command) -> None:
        sampling = self.sampling(line)
        async with self.series():
            self._last = await self.measure(sampling)
        x, y, z = self._last.bed
        self._last_z = z + self._offsets_for(sampling).z_offset
        self.machine.gcode.respond(f"Result: at {x:.3f},{y:.3f} estimate contact at z={z:.6f}")
        if self.machine._is_kalico and line.parameters.get("HOME", "").lower() == "z":
            self.toolhead.set_position(z=self.toolhead.planner.position[2] - self._last_z)

    @command("PROBE_ACCURACY", "Probe here again and again, and report the spread")
    async def report_accuracy(self, line: Command, samples: Samples = 10) -> None:
        sampling, heights = self.sampling(line), []
        x, y, z, _ = self.toolhead.planner.position
        self.machine.gcode.respond(  # tools that plot a probe's accuracy look for this line
            f"PROBE_ACCURACY at X:{x:.3f} Y:{y:.3f} Z:{z:.3f} (samples={samples}"
            f" retract={sampling.sample_retract_dist:.3f} speed={sampling.speed:.1f}"
            f" lift_speed={self.lift_speed(sampling):.1f})"
        )
        async with self.series():
            await self._settle(sampling)
            for _ in range(samples):
                heights.append((await self._touch(sampling)).bed[2])
                await self._lift(sampling, sampling.sample_retract_dist)
        self.machine.gcode.respond(
            f"probe accuracy results: maximum {max(heights):.6f}, minimum {min(heights):.6f},"
            f" range {max(heights) - min(heights):.6f}, average {fmean(heights):.6f},"
            f" median {median(heights):.6f}, standard deviation {pstdev(heights):.6f}"
        )

    @command("PROBE_CALIBRATE", "Find the probe's z_offset, with a sheet of paper")
    async def calibrate(self, line: Command) -> None:
        self._manual.check_is_free()
        sampling = self.sampling(line)
        async with self.series():
            x, y, z = (await self.measure(sampling)).bed
        await self._lift(sampling, CALIBRATION_LIFT_MM)
        await self.toolhead.move(sampling.speed, x, y)

        async def accept(nozzle: Point) -> None:
            self._save_offset(self.offsets.z_offset + z - nozzle[2])

        self._manual.begin(line, accept)

    @command("Z_OFFSET_APPLY_PROBE", "Move the G-code's Z offset into the probe's z_offset")
    def apply_offset(self) -> None:
        if offset := self._moves.z_offset_to_apply():
            self._save_offset(self.offsets.z_offset - offset)

    def _save_offset(self, z_offset: float) -> None:
        self._config.propose({self.section.name: {"z_offset": f"{z_offset:.3f}"}})


def find_probe(machine: Machine) -> Probe | None:
    """The printer's probe. Call this in `wire`."""
    return next(iter(machine.all(Probe)), None)


class _ProbeEndstop:
    def __init__(
        self,
        endstop: chip.Endstop,
        z_offset: float,
        bed_height: Callable[[float, bool], Awaitable[float]],
    ) -> None:
        self.bed_height = bed_height
        self._endstop = endstop
        self.position_endstop = z_offset

    async def query(self, time: float | None = None) -> bool:
        return await self._endstop.query(time)

    def arm(
        self,
        steppers: Sequence[StepperOutput],
        start_time: float,
        poll_time: float,
        *,
        triggered: bool = True,
    ) -> chip.Homing:
        return self._endstop.arm(steppers, start_time, poll_time, triggered=triggered)


class _ProbeChip(chip.Chip):
    def __init__(self, endstop: _ProbeEndstop) -> None:
        super().__init__("probe")
        self._endstop = endstop

    def endstop(self, pin: chip.Pin) -> chip.Endstop:
        if pin.name != "z_virtual_endstop" or pin.inverted or pin.pull:
            raise PinError(pin.where, "the probe's only pin is probe:z_virtual_endstop")
        return self._endstop
