"""A board's crystal, and its timers. Ticks have 64 bits here and 32 on the wire."""

from collections.abc import Callable

from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.timeline import Appointment, Timeline

WRAP = 1 << 32
_HALF_WRAP = 1 << 31
# A timer that repeats faster than this would leave a real board no time for anything else.
_SHORTEST_PERIOD_S = 2e-6


def signed(ticks: int) -> int:
    """A difference of 32-bit clocks, as the shorter way round."""
    return (ticks + _HALF_WRAP) % WRAP - _HALF_WRAP


class Clock:
    def __init__(self, timeline: Timeline, nominal_hz: int) -> None:
        self.timeline = timeline
        self.nominal_hz = nominal_hz
        self._true_hz = float(nominal_hz)
        self.set(0)

    def set(self, ticks: int) -> None:
        self._anchor_time, self._anchor_ticks = self.timeline.now, ticks

    def drift(self, ppm: float) -> None:
        self.set(self.now())
        self._true_hz = self.nominal_hz * (1 + ppm * 1e-6)

    def ticks(self, seconds: float) -> int:
        return round(seconds * self.nominal_hz)

    def at(self, time: float) -> int:
        return self._anchor_ticks + round((time - self._anchor_time) * self._true_hz)

    def now(self) -> int:
        return self.at(self.timeline.now)

    def time_of(self, ticks: int) -> float:
        return self._anchor_time + (ticks - self._anchor_ticks) / self._true_hz

    def widen(self, clock32: int) -> int:
        now = self.now()
        return now + signed(clock32 - now)

    def upcoming(self, clock32: int) -> int:
        """Widens a clock at which the host wants something done, which must not have passed."""
        ticks = self.widen(clock32)
        if ticks < self.now():
            raise Shutdown(Reason.TIMER_TOO_CLOSE)
        return ticks


class Timer:
    def __init__(
        self, clock: Clock, action: Callable[[], None], on_shutdown: Callable[[Reason], None]
    ) -> None:
        self.due = 0
        self._clock = clock
        self._action = action
        self._on_shutdown = on_shutdown
        self._appointment: Appointment | None = None

    @property
    def running(self) -> bool:
        return self._appointment is not None

    def start(self, clock32: int) -> None:
        self.set(self._clock.upcoming(clock32))

    def set(self, ticks: int) -> None:
        self.stop()
        self.due = ticks
        self._appointment = self._clock.timeline.call_at(self._clock.time_of(ticks), self._fire)

    def repeat(self, period_ticks: int) -> None:
        if signed(period_ticks) < self._clock.ticks(_SHORTEST_PERIOD_S):
            raise Shutdown(Reason.TIMER_IN_PAST)
        self.set(self.due + period_ticks)

    def stop(self) -> None:
        if self._appointment:
            self._appointment.cancel()
            self._appointment = None

    def _fire(self) -> None:
        self._appointment = None
        try:
            self._action()
        except Shutdown as shutdown:
            self._on_shutdown(shutdown.reason)
