"""Times the samples of a chip that runs on an oscillator of its own, which may be 10 % off."""

from collections import deque
from statistics import fmean

from hotbed_motion.board.board import START_DELAY_S, Response
from hotbed_motion.machine.sensing.bulk import BulkSensor, widen16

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

    @property
    def _has_old_reader(self) -> bool:
        """Up to v0.12, a reader starts its chip itself, at a set time, and has its own status."""
        return self._board_sends(f"{self.READER}_status")

    @property
    def _status_query(self) -> str:
        return f"query_{self.READER}_status"

    def _unread(self, status: Response) -> int:
        """The samples that were made by the time of a status, but are still in the chip."""
        return int(status["fifo"]) & 0x7F if self._has_old_reader else 0

    def _poll_every(self, samples: float) -> None:
        self.clock = SampleClock(self.rate_hz)
        self._overflows_seen = 0
        self._is_timed = False
        start = self.board.clock32(self.board.now() + START_DELAY_S)
        self._query(self.board.ticks(samples / self.rate_hz), start)

    async def _before_batch(self) -> None:
        is_old = self._has_old_reader
        answer = f"{self.READER}_status" if is_old else "sensor_bulk_status"
        status = await self.channel.query(self._status_query, answer, oid=self.oid)
        overflows = status["limit_count" if is_old else "possible_overflows"]
        self.overflows += (overflows - self._overflows_seen) % 0x10000
        self._overflows_seen = overflows
        reported = widen16(status["next_sequence"], self._next_report) * self._per_report
        count = reported + status["buffered"] // self.SAMPLE_BYTES + self._unread(status)
        took_s = status["query_ticks"] / self.board.dictionary.frequency
        # A count of none says nothing of the rate: the chip may still be waking up.
        if count and (took_s < SLOW_COUNT_S or not self._is_timed):
            self.clock.note(count, self.board.time_of(status["clock"]) + took_s / 2)
            self._is_timed = True
