"""Finds the bed with the nozzle. The coil bounds how far the nozzle may go."""

import math
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from statistics import median
from typing import NamedTuple

from hotbed_motion.core.heater_set import Thermometer
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.gauge import DISTANCE, HZ
from hotbed_motion.machine._eddy.probe import PRESS_LIMIT_MM
from hotbed_motion.machine._eddy.scanners.probe import ScanningProbe
from hotbed_motion.machine.motors.rail import Switch
from hotbed_motion.machine.movement.homing import _between
from hotbed_motion.machine.sensing.bulk import Row

# With no model, the bed is at most UNKNOWN_MM away once the frequency has risen by this share. In
# owners' saved models, the last 5 mm raise it by 3 to 5 per cent.
NEAR_RISE = 0.01
UNKNOWN_MM = 5.0
NEAR_MM = 4.0


class Stroke(NamedTuple):
    """One touch: down, and up again."""

    speed: float
    accel: float | None
    retract: float
    lift_speed: float
    threshold: int = 0


class Unsteady(CommandError):
    """The touches do not agree, or one was felt before the nozzle had moved."""


class Toucher:
    def __init__(self, probe: ScanningProbe, check: Callable[[], None] = lambda: None) -> None:
        self._probe, self._toolhead = probe, probe.toolhead
        self._check = check  # before each descent
        self.stopped_z = 0.0
        self._is_homing = False
        self.is_timed = False  # the board tells when it felt the bed, and only at a steady speed
        probe._homing.homed.listen(self._note_homing)

    def _note_homing(self, axes: str) -> None:
        self._toolhead._is_z_from_homing |= "z" in axes

    @property
    def nozzle(self) -> Thermometer | None:
        tool = self._toolhead.tool
        return self._probe.machine.heaters().sensors.get(tool.name) if tool else None

    @property
    def _z(self) -> float:
        return self._toolhead.planner.position[2]

    @asynccontextmanager
    async def homing(self, stroke: Stroke) -> AsyncIterator[None]:
        """Begins with the bed at about Z=0, whatever Z was taken to be. Call `set_bed` within."""
        probe, homing = self._probe, self._probe._homing
        probe.check_homed("xy")
        self._check()
        plan = self._toolhead.kinematics.homing_plans("z")[0]
        self._is_homing = True
        try:
            async with _between(homing.plan_begins, homing.plan_ends, plan):
                with probe.machine.doing("homing"):
                    await self._approach(stroke)
                    yield
        except BaseException:
            self._toolhead.unhome("z")
            raise
        finally:
            self._is_homing = False
        homing.homed.send("z")

    def set_bed(self, z: float) -> None:
        """Make this Z the new zero."""
        self._toolhead.set_position(z=self._z - z)

    async def touch(self, stroke: Stroke, bed_z: float = 0.0) -> float:
        """Returns the Z at which the bed was felt. The bed should be at about `bed_z`."""
        lowest = self._toolhead.planner.axis_range[0][2]
        shift = lowest + PRESS_LIMIT_MM - bed_z
        if not self._is_homing or shift <= 0:
            return await self._touch(stroke, bed_z)
        # Z is only a guess until it is homed, so position_min must not end the touch at the bed.
        self._toolhead.set_position(z=self._z + shift)
        try:
            return await self._touch(stroke, bed_z + shift) - shift
        finally:
            if self._probe.machine.shutdown_reason is None:
                self._toolhead.set_position(z=self._z - shift)

    async def _touch(self, stroke: Stroke, bed_z: float) -> float:
        probe, toolhead = self._probe, self._toolhead
        probe._check_may_probe()
        self._check()
        if self._z < bed_z + stroke.retract - 0.1:
            await toolhead.move(stroke.lift_speed, z=bed_z + stroke.retract)
        await probe.read()  # the coil must work, and the frame must have come to rest
        start = self._z
        try:
            with self._accelerating(stroke) as ramp_mm, probe.trigger.feeling(stroke.threshold):
                z = await probe._press_down(probe.trigger, stroke.speed, bed_z)
        except CommandError as error:
            if probe.machine.shutdown_reason is not None:
                raise
            if abs(self._z - start) < 0.01:
                raise Unsteady(str(error)) from None
            await self._give_up(stroke)
            raise
        self.stopped_z = self._z
        if not self.is_timed:
            z = self._z  # the owner's offset was found with the same delay
        elif z < self._floor(bed_z) + ramp_mm:
            await self._give_up(stroke)
            raise CommandError("No trigger on probe after full movement")
        await toolhead.move(stroke.lift_speed, z=self._z + stroke.retract)
        if self.is_timed and z > start - ramp_mm:
            raise Unsteady("The contact came while the nozzle was still speeding up")
        return z

    async def _give_up(self, stroke: Stroke) -> None:
        """The nozzle may be pressing on the bed, and the motors may have skipped."""
        await self._toolhead.move(stroke.lift_speed, z=self._z + PRESS_LIMIT_MM + stroke.retract)
        self._toolhead.unhome("z")

    def _floor(self, bed_z: float) -> float:
        return max(bed_z - PRESS_LIMIT_MM, self._toolhead.planner.axis_range[0][2])

    @contextmanager
    def _accelerating(self, stroke: Stroke) -> Iterator[float]:
        """Gives the distance in which the stroke reaches its speed."""
        planner, printer = self._toolhead.planner, self._toolhead.section.settings
        usual = planner.limits
        planner.limits = usual._replace(max_accel=stroke.accel or usual.max_accel)
        speed = min(stroke.speed, printer.get("max_z_velocity", math.inf))
        try:
            yield speed**2 / 2 / min(planner.limits.max_accel, printer.get("max_z_accel", math.inf))
        finally:
            planner.limits = usual

    async def _approach(self, stroke: Stroke) -> None:
        """Set Z roughly, by the coil. All the way down, a touch would stop the nozzle too."""
        probe, toolhead = self._probe, self._toolhead
        has_model = probe.objection() is None
        distance = (window := await probe.read()).distance(median)
        if not window.is_planned_only and (distance < 0 or not has_model):
            toolhead.set_position(z=0.0, homed="z")
            await toolhead.move(stroke.lift_speed, z=stroke.retract)
            distance = (window := await probe.read()).distance(median)
        if window.is_planned_only or (has_model and math.isfinite(distance)):
            toolhead.set_position(z=distance, homed="z")
            return
        near_hz = window.hz(median) * (1 + NEAR_RISE)

        def is_near(row: Row) -> bool:
            return bool(row[DISTANCE] < NEAR_MM if has_model else row[HZ] > near_hz)

        knows_z = has_model and toolhead._is_z_from_homing and "z" in toolhead.homed_axes
        if await self._descend_until(stroke, is_near, knows_z):
            toolhead.set_position(z=0.0)
        elif has_model:
            toolhead.set_position(z=self._z - (await probe.read()).bed_z(median))
        else:
            probe.machine.gcode.respond(
                "With no model, the coil only tells that the bed is near. This one touch may go"
                f" {UNKNOWN_MM + PRESS_LIMIT_MM:g} mm down from here."
            )
            toolhead.set_position(z=UNKNOWN_MM)
            self.set_bed(await self.touch(stroke))

    async def _descend_until(
        self, stroke: Stroke, is_near: Callable[[Row], bool], knows_z: bool
    ) -> bool:
        """True if the nozzle has touched before that."""
        probe, toolhead = self._probe, self._toolhead
        low, high = (end[2] for end in toolhead.planner.axis_range)
        has_neared = False

        def watch(rows: list[Row]) -> None:
            nonlocal has_neared
            if is_near(rows[-1]):
                has_neared = True
                probe.trigger.end_move()

        probe._tell_of_pressing()
        if knows_z:  # a coil that sees no bed must not lead the nozzle into it
            low = max(low, 0.0)
        else:
            toolhead.set_position(z=high, homed="z")
        switch = Switch("probe", probe.trigger, probe._switch.motors)
        target = toolhead.position_with(None, None, low)
        async with probe.gauge.streaming():
            with (
                probe.gauge.watching(watch),
                self._accelerating(stroke),
                probe.trigger.feeling(stroke.threshold),
            ):
                contact = await probe._homing.seek([switch], target, stroke.speed)
        if contact.missed and not has_neared:
            raise CommandError(
                "No trigger on probe after full movement: the coil does not see the bed. Is the"
                " steel sheet on?"
            )
        if not contact.missed and contact.stood_still(switch):
            raise Unsteady("Probe triggered prior to movement")
        return not contact.missed


async def agreeing(
    touch: Callable[[], Awaitable[float]],
    count: int,
    spread: Callable[[list[float]], float],
    tolerance: float,
    attempts: int,
    on_retry: Callable[[float], Awaitable[None]],
) -> list[float]:
    """`count` touches in a row. Once they stray too far, it begins again."""
    worst = math.inf
    for attempt in range(attempts):
        if attempt:
            await on_retry(worst)
        heights = [await touch()]
        while (worst := spread(heights)) <= tolerance:
            if len(heights) == count:
                return heights
            heights.append(await touch())
    raise Unsteady(f"The touches stray by {worst:.4f} mm, and only {tolerance:g} mm is allowed")


def range_of(heights: list[float]) -> float:
    return max(heights) - min(heights)
