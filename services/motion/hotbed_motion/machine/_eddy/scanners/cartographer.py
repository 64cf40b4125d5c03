"""[cartographer], as the newest of its maker's plugins has it."""

from typing import Annotated, Literal

from msgspec import Meta, structs

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Celsius, NonNegative, Positive, converter
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine._eddy.scanners.cartographer_feed import CartographerFeed
from hotbed_motion.machine._eddy.scanners.curve import Curve
from hotbed_motion.machine._eddy.scanners.modelled import SAMPLE_S, Runs
from hotbed_motion.machine._eddy.scanners.models import Model, Shelf, T
from hotbed_motion.machine._eddy.scanners.probe import Flight, ScanningProbe
from hotbed_motion.machine.bed.grid import GridOptions
from hotbed_motion.machine.bed.mesh_calibration import ReferenceOptions
from hotbed_motion.machine.bed.probe import OffsetOptions, Reading, SamplingOptions, _MeshJob

TRIGGER_MM = 2.0
DIVE_MM = 0.5
ADAPTIVE_MARGIN_MM = 5.0
# The plugin drops a model that an older version of itself has made.
MODEL_FORMAT = "1.1.0"
Path = Literal["snake", "alternating_snake", "spiral", "random", "hilbert"]
Speed = Annotated[float, Meta(ge=1)]


class CartographerOptions(Options, kw_only=True, frozen=True):
    """`verbose` does nothing, and `register_as_probe` must keep its default."""

    x_offset: float
    y_offset: float
    z_backlash: NonNegative = 0.05
    travel_speed: Speed = 50.0
    lift_speed: Speed = 5.0
    macro_prefix: str | None = None
    verbose: bool = False
    register_as_probe: bool = True


class ScanOptions(Options, kw_only=True, frozen=True):
    """These are of [cartographer scan]."""

    samples: Annotated[int, Meta(ge=1, le=1000)] = 20
    probe_speed: Annotated[float, Meta(ge=0.1)] = 5.0
    mesh_runs: Runs = 1
    mesh_height: Annotated[float, Meta(ge=1)] = 3.0
    mesh_direction: Literal["x", "y"] = "x"
    mesh_path: Path = "snake"
    mesh_max_corner_radius: str = "auto"


class CoilSectionOptions(Options, kw_only=True, frozen=True):
    """These are of [cartographer coil]. Beyond its limits, the console gets a warning."""

    name: str = "cartographer_coil"
    min_temp: Celsius = 0.0
    max_temp: Celsius = 105.0
    calibration: tuple[float, float, float, float] | None = None


class MarkOptions(Options, kw_only=True, frozen=True):
    """Both kinds of model have these."""

    software_version: str | None = None
    mcu_version: str | None = None


class ScanModelOptions(Options, kw_only=True, frozen=True):
    """These are of [cartographer scan_model NAME]."""

    coefficients: Annotated[tuple[float, ...], Meta(min_length=2, max_length=30)]
    domain: tuple[float, float]
    z_offset: float
    reference_temperature: float


class TouchModel(Options, kw_only=True, frozen=True):
    """These are of [cartographer touch_model NAME]."""

    threshold: Annotated[int, Meta(ge=1, le=1_000_000)] = 100
    speed: Annotated[float, Meta(ge=1, le=30)]
    z_offset: Annotated[float, Meta(le=0)]


class Cartographer(ScanningProbe):
    SCAN_METHOD = "scan"
    feed: CartographerFeed

    def __init__(self, section: Section, machine: Machine) -> None:
        self.options = o = read_options(section, CartographerOptions)
        self._scan_options = scan = read_options(part := self.part(machine, "scan"), ScanOptions)
        self._coil_options = coil = read_options(self.part(machine, "coil"), CoilSectionOptions)
        if not o.register_as_probe:
            raise section.error("can only be the printer's one probe", "register_as_probe")
        if scan.mesh_path != "snake":
            part.warn("mesh_path is always snake in hotbed. The mesh is the same", "mesh_path")
        try:
            _corner_radius(scan.mesh_max_corner_radius)
        except ValueError as error:
            raise part.error(f"mesh_max_corner_radius {error}", "mesh_max_corner_radius") from None
        feed = CartographerFeed(section, machine)
        feed.drift_terms, feed.keeps_faults = coil.calibration, False
        offsets = OffsetOptions(x_offset=o.x_offset, y_offset=o.y_offset, z_offset=TRIGGER_MM)
        sampling = SamplingOptions(speed=scan.probe_speed, lift_speed=o.lift_speed)
        super().__init__(section, machine, feed, offsets, sampling, coil.name)
        self.backlash, self.dive_above, self.lift_below = o.z_backlash, TRIGGER_MM + DIVE_MM, 0.0
        self._settle_s, self._sample_s = 0.03, max(scan.samples * SAMPLE_S, 0.05)
        self.scan_models = Shelf(machine, "cartographer scan_model", _read_scan, self._use_curve)
        self.touch_models = Shelf(machine, "cartographer touch_model", _read_touch)
        self.scan_models.use(self.scan_models.by_name.get("default"))
        self.touch_models.use(self.touch_models.by_name.get("default"))
        self.last_scan_z: float | None = None
        self.last_touch_z: float | None = None
        self.is_homed_by_touch = False
        self._has_warned = False
        self._last, self._last_z, self._last_query = Reading((0, 0, 0), (0, 0, 0)), 0, 0
        self._homing.homed.listen(self._note_homing)
        machine.add_object(section.name, self.own_status)

    @staticmethod
    def part(machine: Machine, name: str) -> Section:
        return machine.config.or_empty(f"cartographer {name}")

    def _use_curve(self, curve: Curve | None) -> None:
        self.feed.curve = curve

    def _note_homing(self, axes: str) -> None:
        self.is_homed_by_touch &= "z" not in axes

    async def start(self) -> None:
        await super().start()
        self.machine.every(1.0, self._watch_temperature)

    def _watch_temperature(self) -> None:
        coil, limits = self.feed.thermometer, self._coil_options
        is_beyond = coil.has_reading and not limits.min_temp <= coil.temperature <= limits.max_temp
        if is_beyond and not self._has_warned:
            self._has_warned = True
            self.machine.gcode.respond_error(
                f"The probe's coil is at {coil.temperature:.1f} °C, beyond the limits of"
                " [cartographer coil]"
            )

    def objection(self) -> str | None:
        return self.objection_to(self.scan_models.active, "scan")

    def objection_to(self, model: Model[T] | None, kind: str) -> str | None:
        advice = f"CARTOGRAPHER_{kind.upper()}_CALIBRATE"
        if model is None:
            return f"The probe has no {kind} model: run {advice}"
        then = model.options.get("mcu_version")
        if then and self.feed.is_live and then != (now := self.feed.board.dictionary.version):
            return f'The {kind} model "{model.name}" is for {then}, and this is {now}: run {advice}'
        return None

    def marks(self) -> dict[str, str]:
        return {"software_version": MODEL_FORMAT, "mcu_version": self.feed.board.dictionary.version}

    @property
    def mesh_section(self) -> Section:
        return self.machine.config.or_empty("bed_mesh")

    def zero_reference(self) -> tuple[float, float]:
        if place := read_options(self.mesh_section, ReferenceOptions).zero_reference_position:
            return place
        raise CommandError("This needs a zero_reference_position in [bed_mesh]")

    def own_status(self) -> Status:
        def of_mode(shelf: Shelf[T], z: float | None) -> Status:
            return {
                "current_model": shelf.active.name if shelf.active else "none",
                "models": ", ".join(shelf.by_name),
                "last_z_result": z and round(z, 6),
            }

        sample = None
        if self.feed.last:
            time, hz, _, celsius, count, _ = self.feed.last
            sample = {"time": time, "frequency": hz, "temperature": celsius, "raw_count": count}
            sample["position"] = dict(zip("xyz", self.gauge.place_at(time), strict=True))
        return {
            "scan": of_mode(self.scan_models, self.last_scan_z),
            "touch": of_mode(self.touch_models, self.last_touch_z),
            "mcu": {"last_sample": sample, "constants": self.feed.constants()},
        }

    def sampling(self, line: Command) -> SamplingOptions:
        lift_speed = line.get("LIFT_SPEED", Positive) or self.options.lift_speed
        retract = line.get("SAMPLE_RETRACT_DIST", NonNegative) or 1.0
        return structs.replace(self._sampling, lift_speed=lift_speed, sample_retract_dist=retract)

    async def _find_bed(self, sampling: SamplingOptions) -> Reading:
        self._check_calibrated()
        if self.toolhead.planner.position[2] < TRIGGER_MM:
            await self.reach(TRIGGER_MM, sampling.speed)
        reading = await super()._find_bed(sampling)
        self.last_scan_z = self._corrected(reading).bed[2] + TRIGGER_MM
        return reading

    def _flight(self, line: Command, job: _MeshJob) -> Flight:
        scan = self._scan_options
        if line.get("PATH", Path) not in (None, "snake"):
            self.machine.gcode.respond("hotbed scans along a snake, whatever PATH says")
        try:
            corner = line.parameters.get("MAX_CORNER_RADIUS", scan.mesh_max_corner_radius)
            overshoot = _corner_radius(corner)
        except ValueError as error:
            raise line.error(f"MAX_CORNER_RADIUS {error}") from None
        return Flight(
            line.get("HEIGHT", Annotated[float, Meta(ge=0.5, le=5)]) or scan.mesh_height,
            line.get("SPEED", Positive) or job.speed,
            line.get("DIRECTION", Literal["x", "y"]) or scan.mesh_direction,
            line.get("RUNS", Runs) or scan.mesh_runs,
            1.0,
            overshoot,
        )

    def _mesh_options(
        self, line: Command, configured: GridOptions, asked: GridOptions
    ) -> GridOptions:
        """A scan is dense enough without points in between."""
        if not self.scans(line):
            return asked
        if "adaptive_margin" not in self.mesh_section.options:
            line.parameters.setdefault("ADAPTIVE_MARGIN", str(ADAPTIVE_MARGIN_MM))
        return structs.replace(asked, mesh_pps=(0, 0))

    @command("Z_OFFSET_APPLY_PROBE", "Move the G-code's Z offset into the probe's z_offset")
    def apply_offset(self) -> None:
        """Into the model by which Z was last homed."""
        if not (offset := self._moves.z_offset_to_apply()):
            return
        if self.is_homed_by_touch and (touch := self.touch_models.active):
            if (z_offset := touch.value.z_offset - offset) > 0:
                message = f"The touch's z_offset would be {z_offset:.3f}, and can't be above 0"
                self.machine.gcode.respond(message)
            self.touch_models.amend(touch, "z_offset", f"{min(z_offset, 0):.3f}")
        elif scan := self.scan_models.active:
            self.scan_models.amend(scan, "z_offset", f"{scan.value.lift - offset:.3f}")
        else:
            raise CommandError(self.objection())


def _corner_radius(text: str) -> float | None:
    return None if text.strip().lower() == "auto" else float(converter(NonNegative)(text))


def _read_scan(section: Section) -> Curve:
    read_options(section, MarkOptions)
    o = read_options(section, ScanModelOptions)
    return Curve(o.coefficients, o.domain, o.reference_temperature, o.z_offset).checked(section)


def _read_touch(section: Section) -> TouchModel:
    if (read_options(section, MarkOptions).software_version or "1.0").startswith(("0.", "1.0")):
        section.warn(
            "was made by a plugin older than 1.1, whose later versions ask for a new one. It is"
            " used as it is; CARTOGRAPHER_TOUCH_CALIBRATE makes a new one"
        )
    return read_options(section, TouchModel)
