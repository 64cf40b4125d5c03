"""Filters a sensor's samples in 32-bit fixed point, and fires a trigger when they meet a test."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command, enumeration
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.firmware.trsync import Trsync

_STATE = Response("trigger_analog_state oid=%c homing=%c homing_clock=%u")
_TESTS = enumeration("trigger_analog_type", "abs_ge", "gt", "diff_peak_gt")
_ERRORS = enumeration(
    "trigger_analog_error:", "RAW_RANGE", "OVERFLOW", "MONITOR", "SENSOR_SPECIFIC"
)
_LIMIT = 1 << 31


def _product(factor: int, value: int, fraction_bits: int) -> int:
    result = (factor * value + (1 << fraction_bits >> 1)) >> fraction_bits
    if not -_LIMIT <= result < _LIMIT:
        raise OverflowError
    return result


class SosFilter(Device):
    @command("config_sos_filter oid=%c max_sections=%c")
    def __init__(self, board: Board, oid: int, max_sections: int) -> None:
        super().__init__(board, oid)
        self._coefficients: list[tuple[int, ...]] = [(0,) * 5] * max_sections
        self._delays = [(0, 0)] * max_sections
        self._active = self._fraction_bits = self._scale = self._scale_bits = 0
        self._offset: int | None = 0

    @command("sos_filter_set_section oid=%c section_idx=%c sos0=%i sos1=%i sos2=%i sos3=%i sos4=%i")
    def set_section(self, index: int, *coefficients: int) -> None:
        self._deactivate(needed=index + 1)
        self._coefficients[index] = coefficients

    @command("sos_filter_set_state oid=%c section_idx=%c state0=%i state1=%i")
    def set_state(self, index: int, first: int, second: int) -> None:
        self._deactivate(needed=index + 1)
        self._delays[index] = first, second

    @command(
        "sos_filter_set_offset_scale oid=%c offset=%i scale=%i scale_frac_bits=%c auto_offset=%c"
    )
    def set_input(self, offset: int, scale: int, scale_bits: int, is_automatic: int) -> None:
        self._offset = None if is_automatic else offset
        self._scale, self._scale_bits = scale, scale_bits % 64

    @command("sos_filter_set_active oid=%c n_sections=%c coeff_frac_bits=%c")
    def activate(self, count: int, fraction_bits: int) -> None:
        self._deactivate(needed=count)
        self._active, self._fraction_bits = count, fraction_bits % 64

    def filtered(self, raw: int) -> int:
        """Transposed direct form II. Raises OverflowError."""
        if self._offset is None:
            self._offset = -raw
        x, bits = _product(self._scale, raw + self._offset, self._scale_bits), self._fraction_bits
        for index in range(self._active):
            b0, b1, b2, a1, a2 = self._coefficients[index]
            first, second = self._delays[index]
            y = _product(b0, x, bits) + first
            self._delays[index] = (
                _product(b1, x, bits) - _product(a1, y, bits) + second,
                _product(b2, x, bits) - _product(a2, y, bits),
            )
            x = y
        return x

    def _deactivate(self, needed: int) -> None:
        self._active = 0
        if needed > len(self._delays):
            raise Shutdown(Reason.FILTER_SECTION)


class TriggerAnalog(Device):
    @command("config_trigger_analog oid=%c sos_filter_oid=%c")
    def __init__(self, board: Board, oid: int, filter_oid: int) -> None:
        super().__init__(board, oid)
        self._filter = board.device(filter_oid, SosFilter)
        self._safe = range(1)
        self._test = self._level = self._peak = 0
        self._trsync: Trsync | None = None
        self._reason = self._first_error = 0
        self._clock = self._monitor_ticks = self._misses = self._max_misses = 0
        self._monitor = board.timer(self._count_a_miss)

    @command("trigger_analog_set_raw_range oid=%c raw_min=%i raw_max=%i")
    def set_range(self, least: int, most: int) -> None:
        self._safe = range(least, most + 1)

    @command("trigger_analog_set_trigger oid=%c trigger_analog_type=%c trigger_value=%i")
    def set_test(self, test: int, level: int) -> None:
        self._test, self._level = test, level

    @command(
        "trigger_analog_home oid=%c trsync_oid=%c trigger_reason=%c error_reason=%c clock=%u"
        " monitor_ticks=%u monitor_max=%u"
    )
    def home(
        self, trsync_oid: int, reason: int, first_error: int, clock: int, ticks: int, misses: int
    ) -> None:
        self._monitor.stop()
        self._trsync = self.board.device(trsync_oid, Trsync) if ticks else None
        if self._trsync:
            self._reason, self._first_error = reason, first_error
            self._monitor_ticks, self._misses, self._max_misses = ticks, 0, misses
            self._peak = -_LIMIT
            self._monitor.start(clock)
            self._clock = self._monitor.due

    @command("trigger_analog_query_state oid=%c")
    def query(self) -> None:
        self.send(_STATE, self._trsync is not None, self._clock)

    def take(self, raw: int) -> None:
        if self._trsync is None or (now := self.board.clock.now()) < self._clock:
            return
        self._misses = 0
        try:
            if raw not in self._safe:
                self._fail("RAW_RANGE")
            elif self._is_met(self._filter.filtered(raw)):
                self._clock = now
                self._fire(self._reason)
        except OverflowError:
            self._fail("OVERFLOW")

    def take_error(self, code: int) -> None:
        self._fire(self._first_error + _ERRORS.index("SENSOR_SPECIFIC") + code)

    def _is_met(self, value: int) -> bool:
        self._peak = max(self._peak, value)
        tests = abs(value) >= self._level, value > self._level, self._peak - value > self._level
        return self._test < len(_TESTS) and tests[self._test]

    def _count_a_miss(self) -> None:
        if self._misses > self._max_misses:
            self._fail("MONITOR")
        elif self._trsync:
            self._misses += 1
            self._monitor.repeat(self._monitor_ticks)

    def _fail(self, error: str) -> None:
        self._fire(self._first_error + _ERRORS.index(error))

    def _fire(self, reason: int) -> None:
        trsync, self._trsync = self._trsync, None
        if trsync:
            trsync.trigger(reason)
