"""METHOD=tap: drives the nozzle at the bed until the coil stops getting nearer, and lifts it."""

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.values import Positive
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.drift import Parabola, _fit_parabola
from hotbed_motion.machine._eddy.gauge import HZ, TIME, _Window
from hotbed_motion.machine._eddy.ldc1612 import MAX_READING, RATE_HZ, _Ldc1612
from hotbed_motion.machine._eddy.probe import _EddyProbe
from hotbed_motion.machine._eddy.table import _Table
from hotbed_motion.machine._eddy.tap import LEAST_LIFT_MM, _fit_tap, _Tap
from hotbed_motion.machine.bed._hot_nozzle import _HotNozzleWarning
from hotbed_motion.machine.bed.probe import Reading
from hotbed_motion.machine.sensing._analog_trigger import _AnalogTrigger, _Condition
from hotbed_motion.machine.sensing._filters import DIFFERENCE, _butterworth

MILLI = 1000  # the board filters whole millihertz
SPEED_FILTER = (*_butterworth(4, 25.0, RATE_HZ, high=False), DIFFERENCE)
BEFORE_LIFT_S, DURING_LIFT_S = 0.01, 0.15
# Klipper dates each sample this much earlier, and a saved tap_z_offset includes the effect.
KLIPPERS_LEAD_S = 1 / RATE_HZ
CLOCK_TOLERANCE = 0.25
NEAR_MM = 0.75
# The thresholds to try, as shares of the coil's slope at the bed, and of the last tap's bend.
GUESSED_SHARE, REFINED_SHARE = 0.1, 0.2


class _TapOptions(Options, kw_only=True, frozen=True):
    tap_threshold: Positive = 0.0
    tap_z_offset: float = 0.0


class _Tapper:
    def __init__(self, probe: _EddyProbe, chip: _Ldc1612, trigger: _AnalogTrigger) -> None:
        self.options = read_options(probe.section, _TapOptions)
        self.refined: float | None = None
        self._probe, self._chip, self._trigger = probe, chip, trigger
        self._last: _Tap | None = None
        self._flaw: str | None = None
        self._hot_nozzle = _HotNozzleWarning(probe.toolhead)

    async def tap(
        self, bed_z: float, threshold: float, speed: float, lift_mm: float, lift_speed: float
    ) -> Reading:
        """`threshold` is by how many Hz/mm the frequency's rise must drop from its steepest."""
        gauge, toolhead, chip = self._probe.gauge, self._probe.toolhead, self._chip
        level, scale = round(MILLI * threshold * speed / RATE_HZ), MILLI * chip.hz_per_count
        self._trigger.prepare(
            _Condition("diff_peak_gt", level, (1, MAX_READING), None, scale, SPEED_FILTER)
        )
        self._last = None
        self._hot_nozzle.check()
        z = await self._probe._press(self._trigger, speed, bed_z)
        start = toolhead.queue.flush()
        x, y, lowest, _ = toolhead.planner.position
        await toolhead.move(lift_speed, z=lowest + lift_mm)
        toolhead.queue.flush()
        window = gauge.window(start - BEFORE_LIFT_S, start + DURING_LIFT_S)
        await gauge.collect([window])
        if not window.is_planned_only:
            z = self._contact(window, threshold)
        return Reading((x, y, z - self.options.tap_z_offset), (x, y, z))

    def _contact(self, window: _Window, threshold: float) -> float:
        period_s = self._chip.clock.period_s
        if abs(period_s * RATE_HZ - 1) > CLOCK_TOLERANCE:
            raise self._chip.fault(
                f"makes {1 / period_s:.0f} samples a second, not {RATE_HZ}. Check its frequency."
            )
        if len(window.rows) < (window.end - window.start) / period_s - 2:
            raise self._chip.fault("lost samples during the tap. Check its wiring.")
        place_at = self._probe.gauge.place_at
        trace = [(place_at(row[TIME] - KLIPPERS_LEAD_S)[2], row[HZ]) for row in window.rows]
        if (lift := trace[-1][0] - trace[0][0]) < LEAST_LIFT_MM:
            raise CommandError(
                f"The tap failed: the nozzle rose by only {lift:.3f} mm in {DURING_LIFT_S} s, and"
                f" {LEAST_LIFT_MM} mm are needed. Raise LIFT_SPEED or max_z_accel."
            )
        self._last = _fit_tap(trace)
        self._flaw = self._last.flaw(threshold)
        if self._flaw:
            raise CommandError(f"The tap failed: {self._flaw}")
        return self._last.z

    def threshold_to_try(self, step: str, table: _Table) -> float:
        if step == "verify":
            if self.refined is None:
                raise CommandError("TAP=verify needs a TAP=refine that has succeeded")
            return self.refined
        self.refined = None
        if step == "refine":
            if self._last is None or self._flaw:
                raise CommandError("TAP=refine needs a tap that has succeeded, such as TAP=guess")
            return REFINED_SHARE * self._last.bend
        if (curve := _curve_near_the_bed(table)) is None:
            raise CommandError("TAP=guess needs a calibration: run PROBE_EDDY_CURRENT_CALIBRATE")
        return -GUESSED_SHARE * curve[1]

    def describe(self, table: _Table) -> str:
        lines = ["There is no calibration.", "There has been no tap yet."]
        if curve := _curve_near_the_bed(table):
            lines[0] = "Calibration: f={:.3f} s={:.3f} q={:.3f}".format(*curve)
        if self._last:
            lines[1] = self._last.describe() + (f"\nIt failed: {self._flaw}" if self._flaw else "")
        return "\n".join(lines)


def _curve_near_the_bed(table: _Table) -> Parabola | None:
    near = [pair for pair in table.pairs if pair[0] <= NEAR_MM]
    return _fit_parabola(near) if len(near) >= 3 else None
