"""The commands of [cartographer] that touch the bed."""

import cmath
import math
import random
from collections.abc import Sequence
from statistics import fmean, median, pstdev
from typing import Annotated, Literal, Protocol, runtime_checkable

from msgspec import Meta, structs

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.scanners.cartographer import Cartographer, Speed, TouchModel
from hotbed_motion.machine._eddy.scanners.models import Model
from hotbed_motion.machine._eddy.scanners.touch import Stroke, Toucher, Unsteady, range_of
from hotbed_motion.machine.bed.grid import GridOptions
from hotbed_motion.machine.bed.survey import SurveyOptions

ACCEL = 100.0
HOP_MM = 2.0
WARMTH_ALLOWED_C = 2.0
FIRST_Z_OFFSET = -0.05
THRESHOLD_GROWTH = 1.2
_Threshold = Annotated[int, Meta(ge=100, le=1_000_000)]


class TouchSectionOptions(Options, kw_only=True, frozen=True):
    """These are of [cartographer touch]."""

    samples: Annotated[int, Meta(ge=3, le=100)] = 3
    max_samples: Annotated[int, Meta(ge=3, le=1000)] = 10
    max_noisy_samples: Annotated[int, Meta(ge=0)] = 2
    sample_range: Annotated[float, Meta(ge=0.001, le=0.015)] = 0.01
    retract_distance: Annotated[float, Meta(ge=1)] = 2.0
    unsafe_max_touch_temperature: int = 150
    experimental_home_random_radius: NonNegative = 0.0


@runtime_checkable
class _TwistCompensation(Protocol):
    def _adopt(self, axis: str, errors: Sequence[float], start: float, end: float) -> None: ...


class CartographerTouch:
    def __init__(self, probe: Cartographer) -> None:
        self._options = read_options(probe.part(probe.machine, "touch"), TouchSectionOptions)
        self._probe, self._toolhead = probe, probe.toolhead
        self._respond = probe.machine.gcode.respond
        self._toucher = Toucher(probe, self._check)

    def _area(self) -> list[tuple[float, float]]:
        """In X and in Y, where both the nozzle and the coil are over the mesh."""
        mesh, offsets = read_options(self._probe.mesh_section, GridOptions), self._probe.offsets
        if not (mesh.mesh_min and mesh.mesh_max):
            raise CommandError("A touch needs the mesh_min and mesh_max of [bed_mesh]")
        axes = zip(mesh.mesh_min, mesh.mesh_max, (offsets.x_offset, offsets.y_offset), strict=True)
        return [(low - min(offset, 0), high - max(offset, 0)) for low, high, offset in axes]

    def _check_place(self, x: float, y: float) -> None:
        (x0, x1), (y0, y1) = self._area()
        if not (x0 - 0.01 <= x <= x1 + 0.01 and y0 - 0.01 <= y <= y1 + 0.01):
            raise CommandError(
                f"The nozzle may touch only within X {x0:g} to {x1:g} and Y {y0:g} to {y1:g}, where"
                f" the coil is over the bed too, and not at {x:g}, {y:g}"
            )

    def _check(self) -> None:
        self._check_place(*self._toolhead.planner.position[:2])
        most = self._options.unsafe_max_touch_temperature
        if nozzle := self._toucher.nozzle:  # in a rehearsal, only its target is known
            hottest = max(nozzle.target, nozzle.temperature if self._probe.feed.is_live else 0)
            if hottest > most + WARMTH_ALLOWED_C:
                raise CommandError(
                    f"The nozzle may touch the bed only up to {most} °C, and it is at or set to"
                    f" {hottest:.1f} °C"
                )

    def _model(self) -> TouchModel:
        probe, model = self._probe, self._probe.touch_models.active
        if probe.feed.is_live and (objection := probe.objection_to(model, "touch")):
            raise CommandError(objection)
        return model.value if model else TouchModel(speed=2.0, z_offset=0.0)

    def _stroke(self, model: TouchModel) -> Stroke:
        retract, lift_speed = self._options.retract_distance, self._probe.options.lift_speed
        return Stroke(model.speed, ACCEL, retract, lift_speed, model.threshold)

    async def _agreed(self, stroke: Stroke) -> float:
        """The median of the closest few among the latest touches, once they are close enough."""
        o, heights = self._options, []
        for _ in range(o.max_samples):
            heights.append(await self._toucher.touch(stroke))
            latest = sorted(heights[-o.samples - o.max_noisy_samples :])
            groups = [latest[n : n + o.samples] for n in range(len(latest) - o.samples + 1)]
            if groups and range_of(closest := min(groups, key=range_of)) <= o.sample_range + 1e-9:
                return median(closest)
        raise Unsteady(
            f"Of {o.max_samples} touches, no {o.samples} agreed within {o.sample_range:g} mm."
            " Clean the nozzle, or run CARTOGRAPHER_TOUCH_CALIBRATE."
        )

    async def measure(self) -> float:
        """The Z of the bed under the nozzle."""
        model = self._model()
        with self._probe.machine.doing("probing"):
            self._probe.last_touch_z = z = await self._agreed(self._stroke(model)) - model.z_offset
        return z

    async def _go_to(self, x: float, y: float) -> None:
        probe = self._probe
        probe.check_homed("xy")
        z = self._toolhead.planner.position[2] if "z" in self._toolhead.homed_axes else 0.0
        await probe.hop(min(z + HOP_MM, self._toolhead.planner.axis_range[1][2]), self._lift_speed)
        await self._toolhead.move(probe.options.travel_speed, x, y)

    @property
    def _lift_speed(self) -> float:
        return self._probe.options.lift_speed

    @command("CARTOGRAPHER_TOUCH_HOME", "Home Z by touching the bed")
    async def home(self, experimental_random_radius: NonNegative | None = None) -> None:
        model, radius = self._model(), experimental_random_radius
        radius = self._options.experimental_home_random_radius if radius is None else radius
        aside = cmath.rect(radius * math.sqrt(random.random()), random.uniform(0, math.tau))
        place = complex(*self._probe.zero_reference()) + aside
        await self._go_to(place.real, place.imag)
        self._check()  # a refusal leaves Z homed
        async with self._toucher.homing(stroke := self._stroke(model)):
            self._probe.last_touch_z = z = await self._agreed(stroke) - model.z_offset
            self._toucher.set_bed(z)
        self._probe.is_homed_by_touch = True
        self._respond(f"Z is set by touch at {place.real:.3f}, {place.imag:.3f}")

    @command("CARTOGRAPHER_TOUCH_PROBE", "Measure the bed's height here, by touch")
    async def probe(self) -> None:
        z, (x, y) = await self.measure(), self._toolhead.planner.position[:2]
        self._respond(f"Result: at {x:.3f},{y:.3f} estimate contact at z={z:.6f}")

    @command("CARTOGRAPHER_TOUCH_ACCURACY", "Touch here again and again, and report the spread")
    async def report_accuracy(
        self,
        samples: Annotated[int, Meta(ge=3, le=1000)] = 5,
        sample_retract_dist: Annotated[float, Meta(ge=1)] = 1.0,
        lift_speed: Speed | None = None,
    ) -> None:
        heights = []
        for _ in range(samples):
            heights.append(await self.measure())
            z = self._toolhead.planner.position[2] + sample_retract_dist
            await self._toolhead.move(lift_speed or self._lift_speed, z=z)
        self._respond(f"touch accuracy results: {statistics_of(heights)}")

    @command("CARTOGRAPHER_TOUCH_CALIBRATE", "Find the least threshold at which touches agree")
    async def calibrate(
        self,
        line: Command,
        model: str = "default",
        speed: Annotated[int, Meta(ge=1, le=5)] = 2,
        start: _Threshold = 500,
        max_: _Threshold = 5000,
        verification_samples: Annotated[int, Meta(ge=3, le=20)] = 10,
        max_verify_range: Positive | None = None,
    ) -> None:
        probe, least = self._probe, self._options.sample_range
        name, allowed = probe.touch_models.check_name(model.lower()), max_verify_range or 2 * least
        if max_ < start or not least <= allowed <= 4 * least:
            raise line.error(
                f"MAX must be at least START, and MAX_VERIFY_RANGE {least:g} to {4 * least:g}"
            )
        probe.check_homed("xyz")  # the limit of travel needs to know where the bed is
        await self._go_to(*probe.zero_reference())

        async def is_steady(stroke: Stroke) -> bool:
            self._respond(f"Trying the threshold {stroke.threshold}")
            heights: list[float] = []
            try:
                while len(heights) < verification_samples and range_of(heights or [0]) <= allowed:
                    heights.append(await self._agreed(stroke))
            except Unsteady:
                return False
            return range_of(heights) <= allowed

        found = TouchModel(threshold=start, speed=speed, z_offset=FIRST_Z_OFFSET)
        with probe.machine.doing("probing"):
            while not await is_steady(self._stroke(found)):
                found = structs.replace(found, threshold=round(found.threshold * THRESHOLD_GROWTH))
                if found.threshold > max_:
                    raise CommandError(f"No threshold from {start} to {max_} gave steady touches")
        options = {option: str(value) for option, value in structs.asdict(found).items()}
        self._respond(f"The touches agree at the threshold {found.threshold}")
        probe.touch_models.keep(kept := Model(name, found, options | probe.marks()))
        probe.touch_models.use(kept)

    @command("CARTOGRAPHER_AXIS_TWIST_COMPENSATION", "Compare coil and touch along an axis")
    async def compare_along(
        self,
        line: Command,
        axis: Literal["x", "y"] = "x",
        sample_count: Annotated[int, Meta(ge=2, le=100)] = 5,
        use_touch_boundaries: bool = False,
    ) -> None:
        probe, toolhead = self._probe, self._toolhead
        twist = probe.machine.devices.get("axis_twist_compensation")
        if twist is None or not isinstance(twist, _TwistCompensation):
            raise line.error("it needs the section [axis_twist_compensation]")
        order = 1 if axis == "x" else -1
        (start, end), crosswise = self._area()[::order]
        options = (
            f"calibrate_start_{axis}",
            f"calibrate_end_{axis}",
            f"calibrate_{'yx'[::order][0]}",
        )
        settings = {} if use_touch_boundaries else twist.section.settings
        start, end, across = (
            line.get(name, float) if name in line.parameters else settings.get(option, usual)
            for name, option, usual in zip(
                ("START", "END", "LINE"), options, (start, end, fmean(crosswise)), strict=True
            )
        )
        along = [start + (end - start) * n / (sample_count - 1) for n in range(sample_count)]
        spots = [(at, across)[::order] for at in along]
        for x, y in spots:
            self._check_place(x, y)
        probe.check_homed("xyz")
        travel, errors = read_options(twist.section, SurveyOptions), []
        for x, y in spots:
            await toolhead.move(self._lift_speed, z=travel.horizontal_move_z)
            await toolhead.move(
                travel.speed, x - probe.offsets.x_offset, y - probe.offsets.y_offset
            )
            by_coil = (await probe._find_bed(probe.sampling(line))).bed[2]
            await toolhead.move(self._lift_speed, z=travel.horizontal_move_z)
            await toolhead.move(travel.speed, x, y)
            errors.append(by_coil - await self.measure())
        twist._adopt(axis, errors, start, end)


def statistics_of(values: list[float]) -> str:
    return (
        f"maximum {max(values):.6f}, minimum {min(values):.6f}, range {range_of(values):.6f},"
        f" average {fmean(values):.6f}, median {median(values):.6f},"
        f" standard deviation {pstdev(values):.6f}"
    )
