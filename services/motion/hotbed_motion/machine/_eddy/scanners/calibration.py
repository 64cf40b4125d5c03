"""Measures the coil's curve, in one slow descent."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from hotbed_kernel.planning.settings import Point
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.gauge import HZ, TIME
from hotbed_motion.machine._eddy.scanners.curve import Curve
from hotbed_motion.machine._eddy.scanners.feed import CELSIUS
from hotbed_motion.machine._eddy.scanners.probe import ScanningProbe
from hotbed_motion.machine.sensing.bulk import Row

REST_S = 0.25  # at each end, which holds the polynomial where it would otherwise swing
LEAST_SPAN_MM, MOST_SPAN_MM = 0.5, 20.0
LONGEST_S = 120.0
HEADROOM_MM = 10.0


class Descent(NamedTuple):
    ceiling: float
    floor: float
    speed: float
    travel_speed: float
    is_over_nozzle_spot: bool = True  # first put the coil where the nozzle found the bed

    def checked(self) -> "Descent":
        span = self.ceiling - self.floor
        if self.floor < 0 or not LEAST_SPAN_MM <= span <= min(MOST_SPAN_MM, LONGEST_S * self.speed):
            raise CommandError(
                f"A calibration must end above the bed, cover {LEAST_SPAN_MM:g} to"
                f" {MOST_SPAN_MM:g} mm, and take at most {LONGEST_S:g} s"
            )
        return self


async def measure_curve(probe: ScanningProbe, descent: Descent) -> Curve | None:
    """Z must be the nozzle's true height. It ends at the floor. A rehearsal gets no curve."""
    toolhead, gauge, offsets = probe.toolhead, probe.gauge, probe.offsets
    samples: list[tuple[float, float, float]] = []

    def note(rows: list[Row]) -> None:
        still = (row for row in rows if row[TIME] >= top.start)
        samples.extend((gauge.place_at(row[TIME])[2], row[HZ], row[CELSIUS]) for row in still)

    with probe.machine.doing("probing"):
        await toolhead.move(descent.travel_speed, z=descent.ceiling + probe.backlash)
        if descent.is_over_nozzle_spot:
            x, y = toolhead.planner.position[:2]
            await toolhead.move(descent.travel_speed, x - offsets.x_offset, y - offsets.y_offset)
        await toolhead.move(descent.travel_speed, z=descent.ceiling)
        await toolhead.queue.wait_for_moves()
        async with gauge.streaming():
            top = await gauge.hold(0.1, REST_S)
            with gauge.watching(note):
                await toolhead.move(descent.speed, z=descent.floor)
                bottom = await gauge.read(0.0, REST_S)
    return None if bottom.is_planned_only else Curve.fit(samples)


def from_paper(
    probe: ScanningProbe, line: Command, paper_mm: float, then: Callable[[], Awaitable[None]]
) -> None:
    """Have the owner lower the nozzle onto a sheet of paper, and set Z by that."""
    toolhead = probe.toolhead
    probe._manual.check_is_free()
    was_homed = "z" in toolhead.homed_axes

    async def accept(_: Point) -> None:
        toolhead.set_position(z=paper_mm)
        await then()

    if not was_homed:  # pretend to be high up, so that the nozzle may come all the way down
        toolhead.set_position(z=toolhead.planner.axis_range[1][2] - HEADROOM_MM, homed="z")

    def forget_z() -> None:
        toolhead.unhome("" if was_homed else "z")

    try:
        probe._manual.begin(line, accept, _on_abort=forget_z)
    except CommandError:
        forget_z()
        raise
