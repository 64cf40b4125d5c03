"""Beacon's contact: the board feels the nozzle meet the bed, and tells when."""

import math
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from statistics import fmean, median, pstdev
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, Script, read_options
from hotbed_kernel.values import Positive
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.templates import Template
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine._eddy.probe import PRESS_LIMIT_MM
from hotbed_motion.machine._eddy.scanners.beacon_feed import BeaconFeed
from hotbed_motion.machine._eddy.scanners.log import StreamLog
from hotbed_motion.machine._eddy.scanners.modelled import ModelledProbe
from hotbed_motion.machine._eddy.scanners.touch import Stroke, Toucher, agreeing, range_of
from hotbed_motion.machine.bed.probe import Reading
from hotbed_motion.machine.sensing.results import run_name

_Touches = Annotated[int, Meta(ge=1, le=100)]
_Retries = Annotated[int, Meta(ge=0, le=100)]
_AtLeastOne = Annotated[float, Meta(ge=1)]
TRAVEL_SPEED = 100.0


class ContactOptions(Options, kw_only=True, frozen=True):
    contact_max_hotend_temperature: float = 180.0
    contact_activate_gcode: Script = Script("")
    contact_deactivate_gcode: Script = Script("")
    autocal_speed: Positive = 3.0
    autocal_max_speed: Positive = 10.0
    autocal_accel: Positive = 100.0
    autocal_retract_dist: Positive = 2.0
    autocal_retract_speed: Positive = 10.0
    autocal_sample_count: Annotated[float, Meta(ge=1, le=100)] = 3.0
    autocal_tolerance: Positive = 0.008
    autocal_max_retries: Annotated[float, Meta(ge=0, le=100)] = 3.0


class Contact:
    def __init__(self, probe: ModelledProbe, feed: BeaconFeed) -> None:
        self._options = options = read_options(probe.section, ContactOptions)
        self._probe, self._feed, self._toolhead = probe, feed, probe.toolhead
        self._respond = probe.machine.gcode.respond
        self._before = Template(options.contact_activate_gcode, probe.machine)
        self._after = Template(options.contact_deactivate_gcode, probe.machine)
        self._toucher = Toucher(probe, self._check_nozzle)
        self._toucher.is_timed = True
        self.results: Status = dict.fromkeys(
            ("last_probe_result", "last_offset_result", "last_poke_result")
        )

    def _check_nozzle(self) -> None:
        nozzle, most = self._toucher.nozzle, self._options.contact_max_hotend_temperature
        if self._feed.is_live and nozzle and nozzle.temperature >= most:
            raise CommandError(
                f"The nozzle is at {nozzle.temperature:.1f} °C, and may touch the bed only below"
                f" {most:g} °C (contact_max_hotend_temperature)"
            )

    @contextmanager
    def noting_result(self) -> Iterator[None]:
        self.results = {**self.results, "last_probe_result": "failed"}
        yield
        self.results = {**self.results, "last_probe_result": "ok"}

    @asynccontextmanager
    async def _activated(self) -> AsyncIterator[None]:
        with self._probe.toolhead.planner._unblended():
            await self._before.run()
            try:
                yield
            finally:
                if self._probe.machine.shutdown_reason is None:
                    await self._after.run()

    def _speed(self, line: Command, name: str) -> float:
        bounds = Meta(gt=0, le=self._options.autocal_max_speed)
        return line.get(name, Annotated[float, bounds]) or self._options.autocal_speed

    def _agreement(self, line: Command) -> tuple[int, float, int]:
        """How many touches, within what tolerance, in how many attempts."""
        options, retries = self._options, line.get("SAMPLES_TOLERANCE_RETRIES", _Retries)
        return (
            line.get("SAMPLES", _Touches) or math.ceil(options.autocal_sample_count),
            line.get("SAMPLES_TOLERANCE", Positive) or options.autocal_tolerance,
            1 + (math.ceil(options.autocal_max_retries) if retries is None else retries),
        )

    async def _say_retry(self, spread: float) -> None:
        self._respond(f"The contacts stray by {spread:.4f} mm, so they begin again")

    async def measure(self, line: Command, dropped: int = 0) -> Reading:
        """The bed under the nozzle."""
        probe, (x, y) = self._probe, self._toolhead.planner.position[:2]
        retract = line.get("SAMPLE_RETRACT_DIST", _AtLeastOne) or self._options.autocal_retract_dist
        lift_speed = line.get("LIFT_SPEED", Positive) or probe.lift_speed(probe._sampling)
        stroke = Stroke(self._speed(line, "PROBE_SPEED"), None, retract, lift_speed)
        count, tolerance, attempts = self._agreement(line)
        dropped = (
            line.get("SAMPLES_DROP", _Retries) if "SAMPLES_DROP" in line.parameters else dropped
        )
        probe._check_may_probe()
        # A gantry that is not level yet may be low here, and the coil can tell.
        distance = math.inf if probe.objection() else (await probe.read()).distance(median)
        bed_z = self._toolhead.planner.position[2] - distance if math.isfinite(distance) else 0.0

        async def touch() -> float:
            z = await self._toucher.touch(stroke, min(max(bed_z, -PRESS_LIMIT_MM), 0.0))
            self._respond(f"probe: at {x:.3f},{y:.3f} bed will contact at z={z:.6f}")
            return z

        async with self._activated():
            with probe.machine.doing("probing"):
                for _ in range(dropped):
                    await touch()
                heights = await agreeing(
                    touch, count, range_of, tolerance, attempts, self._say_retry
                )
        is_median = line.parameters.get("SAMPLES_RESULT", "").lower() == "median"
        place = x, y, median(heights) if is_median else fmean(heights)
        return Reading(place, place)

    @command("BEACON_AUTO_CALIBRATE", "Home Z by contact, and make a model of the coil")
    async def auto_calibrate(
        self, line: Command, skip_model_creation: bool = False, model_name: str = "default"
    ) -> None:
        probe, toucher, options = self._probe, self._toucher, self._options
        stroke = Stroke(
            self._speed(line, "SPEED"),
            line.get("ACCEL", _AtLeastOne) or options.autocal_accel,
            line.get("RETRACT", _AtLeastOne) or options.autocal_retract_dist,
            line.get("RETRACT_SPEED", _AtLeastOne) or options.autocal_retract_speed,
        )
        count, tolerance, attempts = self._agreement(line)
        descent, touch = probe.descent(line, "DESCEND_SPEED"), partial(toucher.touch, stroke)
        probe.models.check_name(model_name)
        probe.check_homed("xy")

        async def begin_again(spread: float) -> None:
            await self._say_retry(spread)
            await touch()

        async with self._activated():
            with self.noting_result():
                async with toucher.homing(stroke):
                    await touch()  # the first may only flatten what has oozed
                    heights = await agreeing(
                        touch, count, _off_mean, tolerance, attempts, begin_again
                    )
                    toucher.set_bed(fmean(heights))
            self._respond(
                f"Z is set by {count} contacts, which deviate by {pstdev(heights):.4f} mm"
            )
            if not skip_model_creation:
                try:
                    await probe.make_model(descent, model_name)
                except CommandError:
                    self._toolhead.unhome("z")
                    raise

    @command("BEACON_POKE", "Touch the bed once, and report how the contact was felt")
    async def poke(self, line: Command, top: Positive = 5.0, bottom: float = -0.3) -> None:
        probe, toolhead = self._probe, self._toolhead
        # A touch may go as far below the bed as the limit says, so this makes `bottom` its end.
        bed_z = min(max(bottom, -PRESS_LIMIT_MM), top - PRESS_LIMIT_MM) + PRESS_LIMIT_MM
        stroke = Stroke(self._speed(line, "SPEED"), None, min(top - bed_z, 2.0), TRAVEL_SPEED)
        with self.noting_result():
            await toolhead.move(TRAVEL_SPEED, z=top)
            (await probe.read()).hz()  # a rehearsal ends here
            log = StreamLog(probe, f"poke_{run_name(None)}")
            try:
                async with self._activated():
                    z = await self._toucher.touch(stroke, bed_z)
                await toolhead.move(TRAVEL_SPEED, z=top)
            finally:
                log.close()
        x, y, _, e = toolhead.planner.position
        report = self._feed.last_contact or {}
        armed_at = self._feed.board.time_of(report["armed_clock"]) if report else None
        result = {
            "target_position": [x, y, bed_z - PRESS_LIMIT_MM, e],
            "arming_z": top if armed_at is None else probe.gauge.place_at(armed_at)[2],
            "trigger_z": z,
            "stopped_z": self._toucher.stopped_z,
            "latency": report.get("latency"),
            "error": report.get("error"),
        }
        self.results = {**self.results, "last_poke_result": result}
        self._respond(
            f"The contact was at z={z:.5f}, with a latency of {result['latency']}. The nozzle"
            f" stopped {(z - self._toucher.stopped_z) * 1000:.1f} µm further on."
        )
        await log.save()

    @command("BEACON_OFFSET_COMPARE", "Measure one spot by contact and by the coil")
    async def compare(self, line: Command, top: Positive = 2.0) -> None:
        probe, toolhead = self._probe, self._toolhead
        x, y, z, _ = toolhead.planner.position
        probe._check_calibrated()
        with self.noting_result():
            by_contact = probe._corrected(await self.measure(line, dropped=1)).bed[2]
            await toolhead.move(TRAVEL_SPEED, z=max(top, probe.offsets.z_offset) + probe.backlash)
            await toolhead.move(
                TRAVEL_SPEED, x - probe.offsets.x_offset, y - probe.offsets.y_offset
            )
            await toolhead.move(TRAVEL_SPEED, z=probe.offsets.z_offset)
            by_coil = probe._corrected(probe._reading(await probe.read())).bed[2]
            await toolhead.move(TRAVEL_SPEED, x, y, z)
        result = {"position": (x, y, by_contact), "delta": by_contact - by_coil}
        self.results = {**self.results, "last_offset_result": result}
        self._respond(
            f"At {x:.3f}, {y:.3f} the bed is at {by_contact:.5f} by contact, and at {by_coil:.5f}"
            f" by the coil: {(by_contact - by_coil) * 1000:.1f} µm apart"
        )


def _off_mean(heights: list[float]) -> float:
    return max(abs(z - fmean(heights)) for z in heights)
