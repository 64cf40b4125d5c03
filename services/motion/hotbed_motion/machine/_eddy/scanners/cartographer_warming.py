"""Measures how a Cartographer's coil drifts, by warming it over the bed at three heights."""

import math
from typing import Annotated

from msgspec import Meta

from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.gauge import HZ
from hotbed_motion.machine._eddy.scanners.cartographer import Cartographer, Speed
from hotbed_motion.machine._eddy.scanners.drift import CartographerDrift
from hotbed_motion.machine._eddy.scanners.feed import CELSIUS

HEIGHTS_MM = (1.0, 2.0, 3.0)
LEAST_SPAN_C = 20
STEP_C = 0.1  # a sample is kept for each such rise
LEAST_SAMPLES = 10
STALL_S, LONGEST_S = 300.0, 5400.0


class Warming:
    def __init__(self, probe: Cartographer) -> None:
        self._probe, self._machine = probe, probe.machine

    @command("CARTOGRAPHER_TEMPERATURE_CALIBRATE", "Measure how the coil drifts as it warms")
    async def calibrate(
        self,
        line: Command,
        min_temp: Annotated[int, Meta(ge=40, le=50)] = 40,
        max_temp: Annotated[int, Meta(ge=60, le=90)] = 60,
        bed_temp: Annotated[int, Meta(ge=90, le=120)] = 90,
        z_speed: Speed = 5.0,
    ) -> None:
        probe, run = self._probe, self._machine.gcode.run
        toolhead, heaters = probe.toolhead, self._machine.heaters()
        if max_temp < min_temp + LEAST_SPAN_C:
            raise line.error(f"MAX_TEMP must be at least {LEAST_SPAN_C} above MIN_TEMP")
        if "heater_bed" not in heaters.by_name:
            raise line.error("it needs a [heater_bed]")
        probe.check_homed("xyz")
        bed, runs = heaters.by_name["heater_bed"], []
        far = toolhead.planner.axis_range[1][2] * 2 / 3
        await toolhead.move(z_speed, z=far)
        await toolhead.move(probe.options.travel_speed, *probe.zero_reference())
        (await probe.read()).hz()  # a rehearsal ends here
        try:
            for height in HEIGHTS_MM:
                self._machine.gcode.respond(f"The coil cools, and then warms at Z={height:g}")
                await run("M106 S255")
                await self._follow(min_temp, -1)
                await run("M106 S0")
                await heaters.heat(bed, bed_temp)
                await probe.reach(height, z_speed)
                await probe.read()  # or the latest sample would be one from the way down
                runs.append([s for s in await self._follow(max_temp, 1) if s[0] >= min_temp - 1])
                bed.set_target(0.0)
                await toolhead.move(z_speed, z=far)
        finally:
            if self._machine.shutdown_reason is None:
                bed.set_target(0.0)
        if min(map(len, runs)) < LEAST_SAMPLES or math.isinf(probe.feed.free_hz):
            raise CommandError("The coil warmed too fast to be measured, or has no factory data")
        _, *terms = CartographerDrift.fit(probe.feed.free_hz, runs)
        probe._config.propose({"cartographer coil": {"calibration": ",".join(map(repr, terms))}})

    async def _follow(self, goal: float, sign: int) -> list[tuple[float, float]]:
        """Until the coil has warmed (1) or cooled (-1) to `goal`. Returns degrees and hertz."""
        feed, clock = self._probe.feed, self._machine.clock
        samples: list[tuple[float, float]] = []
        began = gained_at = clock.now()

        def is_reached() -> bool:
            nonlocal gained_at
            assert feed.last
            celsius = feed.last[CELSIUS]
            if not samples or sign * (celsius - samples[-1][0]) >= STEP_C:
                samples.append((celsius, feed.last[HZ]))
                gained_at = clock.now()
            if clock.now() > min(gained_at + STALL_S, began + LONGEST_S):
                raise CommandError(
                    f"The coil stays at {celsius:.1f} °C, and does not reach {goal} °C."
                    f" {'Close' if sign > 0 else 'Open'} the printer's doors."
                )
            return bool(sign * (celsius - goal) >= 0)

        await self._machine.wait_until(is_reached, period=0.5)
        return samples
