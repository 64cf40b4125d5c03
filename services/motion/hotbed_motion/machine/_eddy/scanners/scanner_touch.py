"""The commands of [scanner] that depend on its mode: touch, its threshold, and calibration."""

import math
import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from statistics import fmean, median
from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_option, read_options
from hotbed_kernel.values import NonNegative, Point, Positive
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.scanners.modelled import ModelledProbe
from hotbed_motion.machine._eddy.scanners.touch import Stroke, Toucher, Unsteady, agreeing
from hotbed_motion.machine.bed.leveller import Leveller

_AtLeastOne = Annotated[float, Meta(ge=1)]
_Few = Annotated[int, Meta(ge=1, le=100)]
Threshold = Annotated[int, Meta(ge=1, le=1_000_000)]
WARMTH_ALLOWED_C = 5.0
MOST_THRESHOLDS = 200
_PREFIX = "scanner_touch_"
# The parameters that override an option, where they are not named after it.
_PARAMETERS = {"move_speed": "MOVEMENT_SPEED", "retract_dist": "RETRACT", "sample_count": "SAMPLES"}
_PARAMETERS |= {"max_retries": "RETRIES", "location": "", "max_temp": "", "max_speed": ""}


class TouchOptions(Options, kw_only=True, frozen=True, rename=lambda name: _PREFIX + name):
    """The place of a touch is by default the mesh's `zero_reference_position`."""

    location: Point | None = None
    threshold: Threshold = 2500
    z_offset: float = 0.05
    speed: Positive = 3.0
    max_speed: Annotated[float, Meta(gt=0, le=30)] = 10.0
    accel: _AtLeastOne = 100.0
    retract_dist: _AtLeastOne = 2.0
    retract_speed: _AtLeastOne = 10.0
    move_speed: Positive = 50.0
    sample_count: Annotated[float, Meta(ge=1, le=100)] = 3.0
    tolerance: Positive = 0.01
    max_retries: Annotated[int, Meta(ge=0, le=100)] = 10
    fuzzy_touch: Annotated[float, Meta(le=10)] = 0.0
    max_temp: float = 150.0
    calibrate: float = 0.0


class HopOptions(Options, kw_only=True, frozen=True):
    """Before and after a touch, unless [safe_z_home] has `z_hop` and `speed`."""

    z_hop_dist: Positive = 5.0
    z_hop_speed: Positive = 5.0


class ScannerTouch:
    def __init__(self, probe: ModelledProbe, mode: str) -> None:
        self.mode = mode
        self._probe, self._toolhead, self._toucher = probe, probe.toolhead, Toucher(probe)
        self._respond = probe.machine.gcode.respond
        self._options = read_options(probe.section, TouchOptions)
        self._threshold = self._options.threshold
        hop, sections = read_options(probe.section, HopOptions), probe.machine.config.sections

        def borrowed(section: str, option: str, kind: object) -> object:
            is_given = section in sections and option in sections[section].options
            return read_option(sections[section], option, kind) if is_given else None

        height = borrowed("safe_z_home", "z_hop", float)
        speed = borrowed("safe_z_home", "speed", Positive)
        place = self._options.location or borrowed("bed_mesh", "zero_reference_position", Point)
        self._hop = (
            height if isinstance(height, float) else hop.z_hop_dist,
            speed if isinstance(speed, float) else hop.z_hop_speed,
        )
        self._place = place if isinstance(place, tuple) else None

    async def hop(self) -> None:
        await self._probe.hop(*self._hop)

    def add_offset(self, offset: float) -> None:
        if (z_offset := self._options.z_offset + offset) < 0:
            self._respond(f"The touch's offset would be {z_offset:.3f}, and can't be below 0")
        self._save(scanner_touch_z_offset=f"{max(z_offset, 0):.3f}")

    def _save(self, **options: str) -> None:
        self._probe._config.propose({self._probe.section.name: options})

    def _read(self, line: Command) -> tuple[TouchOptions, Stroke]:
        o = line.override(self._options, **_PARAMETERS)
        if o.speed > o.max_speed:
            raise line.error(f"the speed of a touch must be at most {o.max_speed:g}")
        threshold = o.threshold if "THRESHOLD" in line.parameters else self._threshold
        return o, Stroke(o.speed, o.accel, o.retract_dist, o.retract_speed, threshold)

    async def _go_to_place(self, line: Command, speed: float) -> None:
        self._probe.check_homed("xy")
        usual = self._place or (None, None)
        given = (line.get(f"TOUCH_LOCATION_{axis}", float) for axis in "XY")
        x, y = (old if new is None else new for new, old in zip(given, usual, strict=True))
        if x is None or y is None:
            raise line.error("it needs a zero_reference_position in [bed_mesh]")
        await self.hop()
        await self._toolhead.move(speed, x, y)

    @asynccontextmanager
    async def _cooled(self) -> AsyncIterator[None]:
        """The nozzle gets its target back afterwards, unless something has failed."""
        nozzle, most = self._toucher.nozzle, self._options.max_temp
        heaters, tool = self._probe.machine.heaters(), self._toolhead.tool
        if not (nozzle and tool):
            yield
            return
        run, target = self._probe.machine.gcode.run, nozzle.target
        if target > most:
            self._respond(f"The nozzle cools to {most:g} °C for the touch")
            await heaters.heat(heaters.by_name[tool.name], most)
        if nozzle.temperature > most + WARMTH_ALLOWED_C:
            await run(f"TEMPERATURE_WAIT SENSOR={tool.name} MAXIMUM={most + WARMTH_ALLOWED_C}")
        yield
        if target > most:
            await heaters.heat(heaters.by_name[tool.name], target, wait=True)

    async def _measure(self, o: TouchOptions, stroke: Stroke, attempts: int) -> list[float]:
        x, y = self._toolhead.planner.position[:2]

        async def begin_again(spread: float) -> None:
            self._respond(f"The touches stray by {spread:.4f} mm, so they begin again")
            if o.fuzzy_touch > 0:
                dx, dy = (random.uniform(-o.fuzzy_touch, o.fuzzy_touch) for _ in "xy")
                await self._toolhead.move(o.move_speed, x + dx, y + dy)

        touch, count = partial(self._toucher.touch, stroke), math.ceil(o.sample_count)
        return await agreeing(touch, count, _off_median, o.tolerance, max(attempts, 1), begin_again)

    @command("CARTOGRAPHER_TOUCH", "Home Z by touching the bed")
    async def touch(self, line: Command) -> None:
        o, stroke = self._read(line)
        if o.calibrate == 1 or line.parameters.get("METHOD", "").lower() == "manual":
            await self.calibrate(line, line.parameters.get("MODEL_NAME", "default"))
        elif self.mode != "touch":
            self._respond("[scanner] is in mode scan, so Z stays as the coil has found it")
        else:
            if self._probe.models.active:
                self._probe._check_calibrated()  # other firmware also needs another threshold
            async with self._cooled():
                await self._home(line, o, stroke)
                await self.hop()

    async def _home(self, line: Command, o: TouchOptions, stroke: Stroke) -> None:
        await self._go_to_place(line, o.move_speed)
        async with self._toucher.homing(stroke):
            heights = await self._measure(o, stroke, o.max_retries)
            self._toucher.set_bed(fmean(heights) + max(o.z_offset, 0))
        self._respond(f"Z is set by {len(heights)} touches, within {_off_median(heights):.4f} mm")

    @command("CARTOGRAPHER_CALIBRATE", "Make a model of the coil")
    async def calibrate(self, line: Command, model_name: str = "default") -> None:
        probe = self._probe
        is_manual = self.mode != "touch" or line.parameters.get("METHOD", "").lower() == "manual"
        descent = probe.descent(line, "SPEED")
        probe.models.check_name(model_name)
        if is_manual:
            if "SKIP_MANUAL_PROBE" not in line.parameters:
                await self._go_to_place(line, self._options.move_speed)
            await probe.calibrate_by_hand(line, descent, model_name)
            return
        async with self._cooled():
            await self._home(line, *self._read(line))
            await probe.make_model(descent, model_name)

    @command("CARTOGRAPHER_THRESHOLD_SCAN", "Find the least threshold at which touches agree")
    async def find_threshold(
        self,
        line: Command,
        min_: Threshold | None = None,
        max_: Threshold | None = None,
        step: Threshold = 250,
        qualify_samples: _Few = 5,
        verify_samples: _Few = 3,
        target: NonNegative = 0.015,
    ) -> None:
        probe, (o, stroke) = self._probe, self._read(line)
        first = min_ or max(round(self._threshold / 1000) * 250, 750)
        thresholds = range(first, (max_ or first + 10 * step) + 1, step)
        if self.mode != "touch":
            raise line.error("[scanner] is in mode scan: run PROBE_SWITCH MODE=touch first")
        if not 0 < len(thresholds) <= MOST_THRESHOLDS:
            raise line.error(f"MIN, MAX and STEP must give 1 to {MOST_THRESHOLDS} thresholds")
        probe.check_homed("xyz")
        probe._check_calibrated()
        if not all(each.status()["applied"] for each in probe.machine.all(Leveller)):
            raise line.error("level the gantry first, with QUAD_GANTRY_LEVEL or Z_TILT_ADJUST")

        async def is_steady(threshold: int) -> bool:
            self._respond(f"Trying the threshold {threshold}")
            for _ in range(1 + verify_samples):
                try:
                    heights = await self._measure(
                        o, stroke._replace(threshold=threshold), qualify_samples
                    )
                except Unsteady:
                    return False
                if _off_median(heights) > target:
                    return False
            return True

        async with self._cooled():
            await self._go_to_place(line, o.move_speed)
            with probe.machine.doing("probing"):
                for threshold in thresholds:
                    if await is_steady(threshold):
                        break
                else:
                    raise CommandError(
                        f"No threshold from {first} to {threshold} gave steady touches"
                    )
            await self.hop()
        self._threshold = threshold
        self._save(scanner_touch_threshold=str(threshold), scanner_touch_speed=f"{o.speed:g}")

    @command("PROBE_SWITCH", "Choose whether [scanner] homes Z by touch too")
    def switch(
        self, mode: Literal["scan", "touch"] | None = None, threshold: Threshold | None = None
    ) -> None:
        if mode:
            self.mode = mode
            self._save(mode=mode)
        if threshold and threshold != self._threshold:
            self._threshold = threshold
            self._save(scanner_touch_threshold=str(threshold))


def _off_median(heights: list[float]) -> float:
    return round(max(abs(z - median(heights)) for z in heights), 4)
