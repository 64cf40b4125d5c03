"""A board's clock: estimated against the host's, and mapped to machine time."""

from collections import deque
from typing import NamedTuple

SAMPLES_KEPT = 40
JITTER_FLOOR_S = 50e-6
CRYSTAL_SPREAD = 0.01  # the assumed error of a clock's nominal rate, before any sample
PROOF_SLACK_S = 0.003  # an emulated board runs in slices, so may be a little ahead of the host
STEERING_S = 4.0  # a secondary board's error against machine time is corrected over this long
MAX_STEERING = 0.005


class ClockMap(NamedTuple):
    """clock = (time - offset) * frequency"""

    offset: float
    frequency: float

    def clock_at(self, time: float) -> int:
        return round((time - self.offset) * self.frequency)

    def time_at(self, clock: float) -> float:
        return clock / self.frequency + self.offset

    def steered(self, target: "ClockMap", pivot: float) -> "ClockMap":
        """A map that agrees with this one at the time `pivot`, and then converges on `target`."""
        clock = (pivot - self.offset) * self.frequency
        gap_s = pivot - target.time_at(clock)
        correction = max(-MAX_STEERING, min(MAX_STEERING, gap_s / STEERING_S))
        frequency = target.frequency * (1 + correction)
        return ClockMap(pivot - clock / frequency, frequency)


def widen(clock32: int, near: int) -> int:
    """The full clock that ends in these 32 bits and is closest to `near`."""
    return near + (clock32 - near + (1 << 31)) % (1 << 32) - (1 << 31)


class Sample(NamedTuple):
    """The board read `clock` at some host time between `sent` and `received`."""

    sent: float
    received: float
    clock: int


class ClockEstimator:
    """Fits a line through recent samples, trusting each by how quick its round trip was."""

    def __init__(self, nominal_frequency: float, first: Sample) -> None:
        self._nominal = nominal_frequency
        self._samples = deque([first], maxlen=SAMPLES_KEPT)
        self.map = self._fit()  # from host time to the board's clock

    def add(self, sample: Sample) -> None:
        self._samples.append(sample)
        self.map = self._fit()

    def proven_error(self) -> float:
        """The clock's least possible error relative to its nominal rate, whatever the delays."""
        first, last = self._samples[0], self._samples[-1]
        elapsed = (last.clock - first.clock) / self._nominal
        longest = last.received - first.sent + PROOF_SLACK_S
        shortest = last.sent - first.received - PROOF_SLACK_S
        if elapsed > longest:
            return elapsed / longest - 1
        if elapsed < shortest and shortest > 0:
            return elapsed / shortest - 1
        return 0.0

    def _fit(self) -> ClockMap:
        origin = self._samples[-1]
        quickest = min(sample.received - sample.sent for sample in self._samples)
        total = sum_x = sum_y = sum_xx = sum_xy = 0.0
        for sent, received, clock in self._samples:
            weight = ((received - sent - quickest) / 2 + JITTER_FLOOR_S) ** -2
            x = (sent + received) / 2 - origin.sent
            y = (clock - origin.clock) / self._nominal - x  # the board's gain on the host, s
            total += weight
            sum_x += weight * x
            sum_y += weight * y
            sum_xx += weight * x * x
            sum_xy += weight * x * y
        # The last term keeps the rate near nominal while the samples cover only a short time.
        drift = (sum_xy - sum_x * sum_y / total) / (sum_xx - sum_x**2 / total + CRYSTAL_SPREAD**-2)
        gain = (sum_y - drift * sum_x) / total
        frequency = self._nominal * (1 + drift)
        return ClockMap(origin.sent - (origin.clock + gain * self._nominal) / frequency, frequency)
