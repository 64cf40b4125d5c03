"""[probe_eddy_current]: Klipper's own eddy probe, with its ways of probing and its calibrations."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Protocol

from msgspec import Meta, structs

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Point
from hotbed_kernel.values import NonNegative, Point as Spot, Positive
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine._eddy.ldc1612 import (
    MAX_READING,
    _Ldc1612,
    _Ldc1612Options,
    _Ldc1612Trigger,
)
from hotbed_motion.machine._eddy.probe import _EddyProbe
from hotbed_motion.machine._eddy.sweep import _sweep, _with_turns
from hotbed_motion.machine._eddy.table import BACKLASH_LIFT_MM, _measure_table, _Table
from hotbed_motion.machine._eddy.tapping import _TapOptions, _Tapper
from hotbed_motion.machine.bed.probe import (
    CALIBRATION_LIFT_MM,
    OffsetOptions,
    Reading,
    SamplingOptions,
    _MeshJob,
)
from hotbed_motion.machine.sensing._analog_trigger import _Condition
from hotbed_motion.machine.sensing.bulk import Row
from hotbed_motion.machine.sensing.offers import offer_stream
from hotbed_motion.machine.wiring.buses import I2cOptions

SampleTime = Annotated[float, Meta(gt=0, le=60)]
AT_THE_NOZZLE = OffsetOptions(z_offset=0.0)
TAP_LIFT_MM = 4.0
OUT_OF_RANGE_MM = 99.9  # what clients get in place of infinity
MAX_SCAN_RADIUS_MM = 2.0
APPROACH_SHARE = 0.75  # of the calibrated range: a tap's run-up begins no higher


class _EddyOptions(Options, kw_only=True, frozen=True):
    """One of `descend_z` and its old name `z_offset` is required."""

    descend_z: Positive | None = None
    z_offset: NonNegative | None = None
    x_offset: float = 0.0
    y_offset: float = 0.0
    calibrate: Located | None = None


class _Scanning(SamplingOptions, kw_only=True, frozen=True):
    sample_time: SampleTime = 0.1


class _Tapping(SamplingOptions, kw_only=True, frozen=True):
    threshold: float
    lift_mm: float


class _Thermometer(Protocol):
    """The coil's [temperature_probe]."""

    temperature: float

    def as_calibrated(self, hz: float) -> float: ...

    def as_now(self, hz: float) -> float: ...

    def note_calibration(self, celsius: float) -> None: ...


class _EddyCurrentProbe(_EddyProbe):
    _absent_commands = ("PROBE_CALIBRATE",)

    def __init__(self, section: Section, machine: Machine) -> None:
        self.section, self.machine = section, machine
        self._options = options = read_options(section, _EddyOptions)
        self._table = _read_table(section, options.calibrate or "")
        self._descend_z = options.descend_z or options.z_offset or 0.0
        self.thermometer: _Thermometer | None = None
        self._chip = chip = _Ldc1612(self, self._distance_of)
        self._trigger = _Ldc1612Trigger(chip, f"{section.where} [{section.name}]")
        offsets = OffsetOptions(x_offset=options.x_offset, y_offset=options.y_offset, z_offset=0.0)
        super().__init__(section, machine, chip, self._trigger, offsets, self._descend_z)
        self._tapper = _Tapper(self, chip, self._trigger)
        if options.descend_z is None and options.z_offset is None:
            raise section.error('option "descend_z" is missing')
        if self._table.pairs and (most := self._table.pairs[0][1]) > chip.options.max_sensor_hz:
            section.warn(f"reaches {most:.0f} Hz: raise max_sensor_hz above that", "calibrate")
        offer_stream(self, chip, "ldc1612/dump_ldc1612", ["time", "frequency", "z"], _for_clients)

    def _distance_of(self, hz: float) -> float:
        return self._table.distance(self.thermometer.as_calibrated(hz) if self.thermometer else hz)

    def _check_calibrated(self) -> None:
        if len(self._table.pairs) < 3:
            raise CommandError(
                f"[{self.section.name}] is not calibrated: run PROBE_EDDY_CURRENT_CALIBRATE first"
            )

    def sampling(self, line: Command) -> SamplingOptions:
        """The section's speeds and samples are only for the usual descent."""
        method = line.parameters.get("METHOD", "").lower()
        if method not in ("scan", "rapid_scan", "tap"):
            return super().sampling(line)
        plain = SamplingOptions(lift_speed=5.0, sample_retract_dist=0.0)
        given = line.override(plain, speed="PROBE_SPEED", sample_retract_dist="")
        if method == "tap":
            threshold = line.get("TAP_THRESHOLD", Positive) or self._tapper.options.tap_threshold
            if not threshold:
                raise line.error("a tap needs tap_threshold: see PROBE_EDDY_CURRENT_TAP_CALIBRATE")
            lift = line.get("SAMPLE_RETRACT_DIST", Positive) or TAP_LIFT_MM
            return _Tapping(**structs.asdict(given), threshold=threshold, lift_mm=lift)
        self._check_calibrated()
        seconds = line.get("SAMPLE_TIME", SampleTime) or self._sample_s
        return _Scanning(**structs.asdict(structs.replace(given, samples=1)), sample_time=seconds)

    def _offsets_for(self, sampling: SamplingOptions) -> OffsetOptions:
        return AT_THE_NOZZLE if isinstance(sampling, _Tapping) else self.offsets

    async def _touch(self, sampling: SamplingOptions) -> Reading:
        if not isinstance(sampling, _Scanning):
            return await super()._touch(sampling)
        window = await self.gauge.read(self._settle_s, sampling.sample_time)
        return self._corrected(self._reading(window))

    async def _find_bed(self, sampling: SamplingOptions) -> Reading:
        if not isinstance(sampling, _Tapping):
            return await super()._find_bed(sampling)
        bed_z, lift_speed = await self._estimate_bed(sampling.speed), self.lift_speed(sampling)
        return await self._tapper.tap(
            bed_z, sampling.threshold, sampling.speed, sampling.lift_mm, lift_speed
        )

    async def _estimate_bed(self, speed: float) -> float:
        """Where the coil puts the bed, which limits a tap's travel. With no calibration, at 0."""
        if len(self._table.pairs) < 3:
            return 0.0
        window = await self.gauge.read()
        if window.distance() == math.inf:
            self._aim_at(max(self._table.heights[-1] * APPROACH_SHARE, self._table.heights[0]))
            await super()._descend(speed, must_move=False)
            window = await self.gauge.read()
        return window.place[2] if window.distance() < 0 else window.bed_z()

    async def _descend(self, speed: float, must_move: bool = True) -> float:
        self._aim_at(self._descend_z)
        return await super()._descend(speed, must_move)

    def _aim_at(self, height: float) -> None:
        if (hz := self._table.hz(height)) is None:
            heights = self._table.heights
            raise CommandError(
                f"descend_z of [{self.section.name}] must be within its calibration, from"
                f" {heights[0]:.3f} to {heights[-1]:.3f} mm"
            )
        hz = self.thermometer.as_now(hz) if self.thermometer else hz
        self._trigger.prepare(
            _Condition("gt", round(hz / self._chip.hz_per_count), (1, MAX_READING))
        )

    async def _visit(
        self, sampling: SamplingOptions, points: Sequence[Spot], speed: float, height: float
    ) -> list[Reading]:
        if not isinstance(sampling, _Scanning):
            return await super()._visit(sampling, points, speed, height)
        windows = []
        with self.machine.doing("probing"):
            for point in points:
                await self.toolhead.move(speed, *point)
                windows.append(await self.gauge.hold(self._settle_s, sampling.sample_time))
            await self.gauge.collect(windows)
        return [self._corrected(self._reading(window)) for window in windows]

    async def _scan(self, line: Command, job: _MeshJob) -> list[Reading] | None:
        if line.parameters.get("METHOD", "").lower() != "rapid_scan":
            return None
        sampling, toolhead = self.sampling(line), self.toolhead
        speed = line.get("SCAN_SPEED", Positive) or job.speed
        spots = [(x - self.offsets.x_offset, y - self.offsets.y_offset) for x, y in job.spots]
        # Wide enough for a few samples, at any speed that leaves them under 4 mm apart.
        radius = min(
            max(min(speed, toolhead.planner.limits.max_velocity) / 125, 0.5), MAX_SCAN_RADIUS_MM
        )
        above = job.height + BACKLASH_LIFT_MM
        async with self.series():
            with self.machine.doing("probing"):
                if toolhead.planner.position[2] < job.height:
                    await toolhead.move(self.lift_speed(sampling), z=above)
                await toolhead.move(speed, *spots[0])
                await toolhead.move(self.lift_speed(sampling), z=above)
                await toolhead.move(sampling.speed, z=job.height)
                path = _with_turns(spots, job.overshoot, toolhead)
                windows = await _sweep(self.gauge, spots, path, speed, radius, centred=True)
        return [self._corrected(self._reading(window)) for window in windows]

    @command("PROBE", "Measure the bed's height here")
    async def probe(self, line: Command) -> None:
        await super().probe(line)
        # Macros from the time of `z_offset` take it off this result. Without it in the result, they
        # would drive the nozzle into the bed.
        if self._options.descend_z is None and not isinstance(self.sampling(line), _Tapping):
            self._last_z += self._descend_z

    @command("QUERY_PROBE", "Report whether the probe is triggered")
    async def query(self) -> None:
        self._check_calibrated()
        async with self.gauge.streaming():
            self._last_query = int((await self.gauge.read()).distance() < self._descend_z)
        self.machine.gcode.respond(f"probe: {'TRIGGERED' if self._last_query else 'open'}")

    @command("Z_OFFSET_APPLY_PROBE", "Move the G-code's Z offset into the probe's z_offset")
    def apply_offset(self, method: str = "") -> None:
        if not (offset := self._moves.z_offset_to_apply()):
            return
        if method.lower() == "tap":
            self._propose("tap_z_offset", f"{self._tapper.options.tap_z_offset - offset:.3f}")
        else:
            self._check_calibrated()
            shifted = _Table((height - offset, hz) for height, hz in self._table.pairs)
            self._propose("calibrate", shifted.text())

    @command("LDC_CALIBRATE_DRIVE_CURRENT", "Find the current for an eddy probe's coil", key="CHIP")
    async def calibrate_current(self) -> None:
        await self.toolhead.queue.wait_for_moves()
        self._propose("reg_drive_current", str(await self._chip.find_drive_current()))

    @command(
        "PROBE_EDDY_CURRENT_CALIBRATE", "Calibrate an eddy probe, with a sheet of paper", key="CHIP"
    )
    def calibrate_heights(self, line: Command, probe_speed: Positive = 5.0) -> None:
        async def accept(nozzle: Point) -> None:
            x, y, _ = nozzle
            self.toolhead.queue.settle()
            bed_z, thermometer = self.toolhead.planner.locate({})[2], self.thermometer
            await self.toolhead.move(probe_speed, z=bed_z + CALIBRATION_LIFT_MM)
            await self.toolhead.move(
                probe_speed, x - self.offsets.x_offset, y - self.offsets.y_offset
            )
            at_first = thermometer.temperature if thermometer else 0.0
            table, report = await _measure_table(self.gauge, bed_z, probe_speed)
            self.machine.gcode.respond(report)
            if thermometer:
                thermometer.note_calibration((at_first + thermometer.temperature) / 2)
            self._propose("calibrate", table.text())

        self._manual.begin(line, accept)

    @command("PROBE_EDDY_CURRENT_TAP_CALIBRATE", "Find an eddy probe's tap_threshold, in steps")
    async def calibrate_tap(
        self, line: Command, tap: Literal["guess", "refine", "verify"] | None = None
    ) -> None:
        if tap is None:
            self.machine.gcode.respond(self._tapper.describe(self._table))
            return
        threshold = self._tapper.threshold_to_try(tap, self._table)
        samples = "5" if tap == "verify" else "1"
        trial = Command(line.name, line.arguments)
        trial.parameters |= {
            "METHOD": "tap",
            "TAP_THRESHOLD": f"{threshold:.3f}",
            "SAMPLES": samples,
        }
        self.machine.gcode.respond(f"Tapping with TAP_THRESHOLD={threshold:.3f} SAMPLES={samples}")
        async with self.series():
            await self.measure(self.sampling(trial))
        if tap == "refine":
            self._tapper.refined = threshold
        elif tap == "verify":
            self._propose("tap_threshold", f"{threshold:.3f}")

    def _propose(self, option: str, text: str) -> None:
        self._config.propose({self.section.name: {option: text}}, quote="\n" not in text)


def _read_table(section: Section, text: str) -> _Table:
    try:
        return _Table.parse(text)
    except ValueError as error:
        raise section.error(f"calibrate {error}", "calibrate") from None


def _for_clients(rows: list[Row]) -> Status:
    limit = OUT_OF_RANGE_MM
    return {"data": [(time, hz, round(min(max(z, -limit), limit), 6)) for time, hz, z in rows]}


_EDDY_CURRENT_OPTIONS = (_EddyOptions, _Ldc1612Options, _TapOptions, I2cOptions, SamplingOptions)
