"""The `calibrate` option of [probe_eddy_current]: the coil's frequency at a list of heights."""

import math
from bisect import bisect
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import fmean, median

from hotbed_kernel.values import Positive, converter
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.gauge import HZ, _Gauge, _Window

MAX_PAIRS = 10_000
LOWEST_MM, STEP_MM, STOPS = 0.05, 0.04, 101
BACKLASH_LIFT_MM = 0.5  # every height is reached from above
FEWEST_USABLE_STOPS = 9
LEAST_STEP_TO_NOISE = 2.5


class _Table:
    def __init__(self, pairs: Iterable[tuple[float, float]] = ()) -> None:
        # (mm, Hz), from the bed up
        self.pairs = sorted(pairs, key=lambda pair: (-pair[1], pair[0]))
        self.heights = [height for height, _ in self.pairs]
        self._lowness = [-hz for _, hz in self.pairs]  # rises with the height, for bisect

    @classmethod
    def parse(cls, text: str) -> "_Table":
        """Raises ValueError."""
        items = [item.strip() for item in text.split(",", MAX_PAIRS) if item.strip()]
        pairs = []
        for item in items:
            height, _, hz = item.partition(":")
            try:
                pairs.append((converter(float)(height), converter(Positive)(hz)))
            except ValueError:
                raise ValueError(f'has "{item[:40]}" where height:frequency should be') from None
        return cls(pairs)

    def text(self) -> str:
        items = [f"{height:.6f}:{hz:.3f}" for height, hz in self.pairs]
        return "\n" + ",\n".join(",".join(items[n : n + 3]) for n in range(0, len(items), 3))

    def distance(self, hz: float) -> float:
        n = bisect(self._lowness, -hz)
        if n == len(self.pairs):
            return math.inf
        return _between(self._lowness, self.heights, n, -hz) if n else -math.inf

    def hz(self, height: float) -> float | None:
        n = bisect(self.heights, height)
        return (
            -_between(self.heights, self._lowness, n, height) if 0 < n < len(self.pairs) else None
        )


def _between(xs: Sequence[float], ys: Sequence[float], n: int, x: float) -> float:
    return ys[n - 1] + (x - xs[n - 1]) * (ys[n] - ys[n - 1]) / (xs[n] - xs[n - 1])


async def _climb(
    gauge: _Gauge, heights: Iterable[float], lift_speed: float, speed: float
) -> list[_Window]:
    """Sample the coil at rest at each Z."""
    toolhead, windows = gauge.toolhead, []
    async with gauge.streaming():
        for z in heights:
            await toolhead.move(lift_speed, z=z + BACKLASH_LIFT_MM)
            await toolhead.move(speed, z=z)
            windows.append(await gauge.hold(0.05, 0.1))
            await toolhead.queue.dwell(0.05)
        await gauge.collect(windows)
    return windows


async def _measure_table(gauge: _Gauge, bed_z: float, speed: float) -> tuple[_Table, str]:
    """The coil must be over a spot whose height is `bed_z`. Also returns a report."""
    heights = (bed_z + LOWEST_MM + n * STEP_MM for n in range(STOPS))
    windows = await _climb(gauge, heights, speed, speed)
    stops = []
    for window in windows:
        hz = window.hz()
        stops.append(
            (window.place[2] - bed_z, hz, median(abs(row[HZ] - hz) for row in window.rows))
        )
    pairs, noises_mm, report = [stops[0][:2]], [], []
    for (low, low_hz, low_noise), (high, hz, noise) in pairwise(stops):
        if low_hz - hz <= LEAST_STEP_TO_NOISE * math.hypot(low_noise, noise):
            report.append(
                f"Above {low:.3f} mm, the frequency no longer falls by more than its noise."
            )
            break
        pairs.append((high, hz))
        noises_mm.append(noise * (high - low) / (low_hz - hz))
    if len(pairs) < FEWEST_USABLE_STOPS:
        raise CommandError(
            f"The calibration failed. {report[0]} Check that the coil is over a metal bed, and"
            " run LDC_CALIBRATE_DRIVE_CURRENT."
        )
    report.append(
        f"From {pairs[0][0]:.3f} to {pairs[-1][0]:.3f} mm the frequency falls by"
        f" {pairs[0][1] - pairs[-1][1]:.0f} Hz. The noise is {fmean(noises_mm):.6f} mm on average,"
        f" and {max(noises_mm):.6f} mm at most."
    )
    return _Table(pairs), "\n".join(report)
