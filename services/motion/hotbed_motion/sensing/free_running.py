"""Times the samples of a chip that runs on an oscillator of its own, which may be 10 % off."""

from collections import deque
from statistics import fmean

from hotbed_motion.sensing.bulk import BulkSensor, widen16

COUNTS_KEPT = 50
SLOW_COUNT_S = 0.002  # a count that was interrupted for this long has no exact time
# A count is exact to 1/√12 of a sample, and the nominal rate to 10 %: the ratio of the variances.
NOMINAL_WEIGHT = 8.0


class SampleClock:
    """A straight line through recent pairs of a time and the number of samples made by then."""

    def __init__(self, rate_hz: float) -> None:
        self.period_s = self._nominal_s = 1 / rate_hz
        self._counts: deque[tuple[int, float]] = deque(maxlen=COUNTS_KEPT)
        self._centre = (0.0, 0.0)
        self._latest = 0.0

    def note(self, count: int, time: float) -> None:
        self._counts.append((count, time))
        counts, times = zip(*self._counts, strict=True)
        self._centre = mid_count, mid_time = fmean(counts), fmean(times)
        spread = sum((n - mid_count) ** 2 for n in counts)
        together = sum((n - mid_count) * (t - mid_time) for n, t in self._counts)
        self.period_s = (together + NOMINAL_WEIGHT * self._nominal_s) / (spread + NOMINAL_WEIGHT)

    def time_of(self, sample: int) -> float:
        """Ask in order, from 0. Times only ever rise, though the line moves."""
        count, time = self._centre
        # When `sample + 1` have been counted, the last is on average half a period old.
        on_line = time + (sample + 0.5 - count) * self.period_s
        self._latest = max(on_line, self._latest + self.period_s / 2)
        return round(self._latest, 6)


class FreeRunningSensor(BulkSensor):
    clock: SampleClock

    def _poll_every(self, samples: float) -> None:
        self.clock = SampleClock(self.rate_hz)
        self._overflows_seen = 0
        self._is_timed = False
        self._query(self.board.ticks(samples / self.rate_hz))

    async def _before_batch(self) -> None:
        status = await self.channel.query(
            f"query_{self.READER}_status", "sensor_bulk_status", oid=self.oid
        )
        self.overflows += (status["possible_overflows"] - self._overflows_seen) % 0x10000
        self._overflows_seen = status["possible_overflows"]
        reported = widen16(status["next_sequence"], self._next_report) * self._per_report
        count = reported + status["buffered"] // self.SAMPLE_BYTES
        took_s = status["query_ticks"] / self.board.dictionary.frequency
        # A count of none says nothing of the rate: the chip may still be waking up.
        if count and (took_s < SLOW_COUNT_S or not self._is_timed):
            self.clock.note(count, self.board.time_of(status["clock"]) + took_s / 2)
            self._is_timed = True
