"""Passes on a change only once it has lasted long enough."""

from collections.abc import Callable

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative
from hotbed_motion.clock import Clock, Timer


class DebounceOptions(Options, kw_only=True, frozen=True):
    debounce_delay: NonNegative = 0.0


class Debounce:
    def __init__(self, section: Section, clock: Clock, on_change: Callable[[bool], None]) -> None:
        self._delay = read_options(section, DebounceOptions).debounce_delay
        self._clock = clock
        self._on_change = on_change
        self._seen = self._passed = False
        self._timer: Timer | None = None

    def see(self, time: float, state: bool) -> None:
        if state == self._seen:
            return
        self._seen = state
        if self._timer:
            self._timer.cancel()
        if self._delay:
            self._timer = self._clock.call_later(self._delay, self._pass)
        else:
            self._pass()

    def _pass(self) -> None:
        if self._seen != self._passed:
            self._passed = self._seen
            self._on_change(self._passed)
