"""The options, models and commands that Beacon shares with Cartographer's two older plugins."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Annotated, Literal

from msgspec import Meta, structs

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Fraction, NonNegative, Positive, PositiveFraction
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine._eddy.scanners.calibration import Descent, from_paper, measure_curve
from hotbed_motion.machine._eddy.scanners.curve import Curve
from hotbed_motion.machine._eddy.scanners.feed import HYSTERESIS, Feed
from hotbed_motion.machine._eddy.scanners.log import finite, offer_endpoints
from hotbed_motion.machine._eddy.scanners.models import Model, Shelf
from hotbed_motion.machine._eddy.scanners.probe import Flight, ScanningProbe
from hotbed_motion.machine.bed.grid import GridOptions
from hotbed_motion.machine.bed.mesh_calibration import _read_regions
from hotbed_motion.machine.bed.probe import OffsetOptions, Reading, SamplingOptions, _MeshJob

SAMPLE_S = 0.002  # about; the boards' rates differ
Runs = Annotated[int, Meta(ge=1, le=100)]


class CoilOptions(Options, kw_only=True, frozen=True):
    x_offset: float = 0.0
    y_offset: float = 0.0
    speed: Positive = 5.0
    lift_speed: Positive | None = None
    backlash_comp: NonNegative = 0.5
    trigger_distance: Positive = 2.0
    trigger_dive_threshold: float = 1.0
    trigger_hysteresis: Fraction = HYSTERESIS
    z_settling_time: Annotated[int, Meta(ge=0, le=10_000)] = 5
    filter_alpha: PositiveFraction = 0.5
    filter_beta: Fraction = 0.000001
    default_model_name: str = "default"
    cal_nozzle_z: float = 0.1
    cal_floor: float = 0.2
    cal_ceil: float = 5.0
    cal_speed: Positive = 1.0
    cal_move_speed: Positive = 10.0
    mesh_main_direction: Literal["x", "y"] = "y"
    mesh_runs: Runs = 1
    mesh_overscan: NonNegative | None = None
    mesh_cluster_size: NonNegative = 1.0
    zero_reference_cluster_size: NonNegative = 1.0


class ModelOptions(Options, kw_only=True, frozen=True):
    """These are of a model's section, which SAVE_CONFIG writes."""

    model_coef: Annotated[tuple[float, ...], Meta(min_length=2, max_length=30)]
    model_domain: tuple[float, float]
    model_range: tuple[float, float]
    model_temp: float
    model_offset: float = 0.0
    model_mode: str | None = None
    model_fw_version: str | None = None


class _Sampling(SamplingOptions, kw_only=True, frozen=True):
    allows_faulty: bool = False
    contact: Command | None = None  # the command, if it asks for a Beacon's contact


class ModelledProbe(ScanningProbe):
    CALIBRATE: str  # the command's name

    def __init__(
        self, section: Section, machine: Machine, feed: Feed, options: CoilOptions, coil_name: str
    ) -> None:
        self.options = o = options
        offsets = OffsetOptions(
            x_offset=o.x_offset, y_offset=o.y_offset, z_offset=o.trigger_distance
        )
        sampling = _Sampling(speed=o.speed, lift_speed=o.lift_speed)
        super().__init__(section, machine, feed, offsets, sampling, coil_name)
        feed.smoothing, feed.hysteresis = (o.filter_alpha, o.filter_beta), o.trigger_hysteresis
        self.backlash = o.backlash_comp
        self.dive_above = o.trigger_distance + o.trigger_dive_threshold
        self.lift_below = o.trigger_distance - o.trigger_dive_threshold
        self._settle_s, self._sample_s = 0.02 + o.z_settling_time * SAMPLE_S, 0.05
        self.models = Shelf(machine, f"{section.name} model", _read_model, self._use_curve)
        self.models.use(self.models.by_name.get(o.default_model_name))
        self.last_sample: Status | None = None
        machine.add_object(section.name, self._own_status)
        offer_endpoints(self)

    def wire(self) -> None:
        super().wire()
        has_mesh = "bed_mesh" in self.machine.devices
        self._faulty = _read_regions(self.machine.config.sections["bed_mesh"]) if has_mesh else []

    def _use_curve(self, curve: Curve | None) -> None:
        self.feed.curve = curve

    def objection(self) -> str | None:
        return None if self.models.active else f"The probe has no model: run {self.CALIBRATE}"

    def _own_status(self) -> Status:
        received = None
        if self.feed.last:
            time, hz, distance, celsius, count, smooth = self.feed.last
            received = {"time": time, "clock": self.feed.board.mapping.clock_at(time)}
            received |= {"data": count, "data_smooth": float(smooth), "freq": hz, "temp": celsius}
            received |= {"pos": list(self.gauge.place_at(time))}
            received |= {"dist": distance} if math.isfinite(distance) else {}
        return {
            "last_sample": self.last_sample,
            "last_received_sample": received,
            "model": self.models.active.name if self.models.active else None,
        }

    async def query_coil(self) -> None:
        window = await self.read()
        hz, distance = window.hz(median), window.distance(median)
        celsius = self.feed.thermometer.temperature
        self.last_sample = {"time": window.end, "value": hz, "temp": celsius}
        self.last_sample["dist"] = finite(distance)
        height = f"{distance:.5f}mm" if self.models.active else "no model"
        self.machine.gcode.respond(f"Last reading: {hz:.2f}Hz, {celsius:.2f}C, {height}")

    def sampling(self, line: Command) -> SamplingOptions:
        """A reading is the median of many samples already, so it is taken once."""
        return _Sampling(
            speed=line.get("PROBE_SPEED", Positive) or self.options.speed,
            lift_speed=line.get("LIFT_SPEED", Positive) or self.options.lift_speed,
            sample_retract_dist=line.get("SAMPLE_RETRACT_DIST", NonNegative) or 0.0,
            allows_faulty=bool(line.get("ALLOW_FAULTY_COORDINATE", bool)),
        )

    async def _find_bed(self, sampling: SamplingOptions) -> Reading:
        x, y = self.toolhead.planner.position[:2]
        is_allowed = isinstance(sampling, _Sampling) and sampling.allows_faulty
        self.check_spot(x + self.offsets.x_offset, y + self.offsets.y_offset, is_allowed)
        return await super()._find_bed(sampling)

    def check_spot(self, x: float, y: float, is_allowed: bool) -> None:
        if any(x0 < x < x1 and y0 < y < y1 for (x0, y0), (x1, y1) in self._faulty):
            message = f"The coil would measure at {x:g}, {y:g}, in a faulty region of [bed_mesh]"
            if not is_allowed:
                raise CommandError(f"{message}. ALLOW_FAULTY_COORDINATE=1 allows that.")
            self.machine.gcode.respond_error(message)

    def _flight(self, line: Command, job: _MeshJob) -> Flight:
        options, radius = self.options, line.get("CLUSTER_SIZE", NonNegative)
        return Flight(
            options.trigger_distance,
            line.get("SPEED", Positive) or job.speed,
            options.mesh_main_direction,
            line.get("RUNS", Runs) or options.mesh_runs,
            options.mesh_cluster_size if radius is None else radius,
            options.mesh_overscan,
        )

    def _mesh_options(
        self, line: Command, configured: GridOptions, asked: GridOptions
    ) -> GridOptions:
        """A scan stays within the configured mesh, beyond which the coil may leave the bed."""
        if self.scans(line) and configured.mesh_min and configured.mesh_max:
            return within(asked, configured.mesh_min, configured.mesh_max)
        return asked

    def descent(self, line: Command, speed_parameter: str) -> Descent:
        o, floor = self.options, line.get("FLOOR", float)
        return Descent(
            line.get("CEIL", Positive) or o.cal_ceil,
            o.cal_floor if floor is None else floor,
            line.get(speed_parameter, Positive) or o.cal_speed,
            line.get("MOVE_SPEED", Positive) or o.cal_move_speed,
        ).checked()

    async def calibrate_by_hand(self, line: Command, descent: Descent, name: str) -> None:
        """Where the nozzle is now."""
        paper_mm = line.get("NOZZLE_Z", float)
        paper_mm = self.options.cal_nozzle_z if paper_mm is None else paper_mm
        self.models.check_name(name)
        self.check_homed("xyz" if "SKIP_MANUAL_PROBE" in line.parameters else "xy")
        x, y = self.toolhead.planner.position[:2]
        self.check_spot(x, y, bool(line.get("ALLOW_FAULTY_COORDINATE", bool)))
        if "SKIP_MANUAL_PROBE" in line.parameters:
            self.toolhead.set_position(z=paper_mm)
            await self.make_model(descent, name)
        else:
            from_paper(self, line, paper_mm, lambda: self.make_model(descent, name))

    async def make_model(self, descent: Descent, name: str) -> None:
        if curve := await measure_curve(self, descent):
            options = {
                "model_coef": ",\n".join(map(repr, curve.terms)),
                "model_domain": ",".join(map(repr, curve.periods)),
                "model_range": f"{descent.floor:f},{descent.ceiling:f}",
                "model_temp": f"{curve.celsius:f}",
                "model_offset": f"{0:.5f}",
            }
            self.models.keep(model := Model(name, curve, options | self._model_marks()))
            self.models.use(model)

    def _model_marks(self) -> dict[str, str]:
        """Further options of a new model."""
        return {}

    def active_model(self) -> Model[Curve]:
        if self.models.active is None:
            raise CommandError(self.objection())
        return self.models.active

    @command("Z_OFFSET_APPLY_PROBE", "Move the G-code's Z offset into the probe's z_offset")
    def apply_offset(self) -> None:
        if offset := self._moves.z_offset_to_apply():
            self._add_offset(offset)

    def _add_offset(self, offset: float) -> None:
        model = self.active_model()
        self.models.amend(model, "model_offset", f"{offset - model.value.lift:.5f}")


def within(options: GridOptions, low: Sequence[float], high: Sequence[float]) -> GridOptions:
    assert options.mesh_min and options.mesh_max
    (x0, y0), (x1, y1) = map(max, options.mesh_min, low), map(min, options.mesh_max, high)
    return structs.replace(options, mesh_min=(x0, y0), mesh_max=(x1, y1))


def _read_model(section: Section) -> Curve:
    o = read_options(section, ModelOptions)
    return Curve(o.model_coef, o.model_domain, o.model_temp, -o.model_offset).checked(section)
