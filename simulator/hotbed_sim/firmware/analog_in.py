"""An analog input that is sampled in bursts, and shuts the board down if it leaves its range."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.hardware.pins import Pin

ADC_MAX = 4095
_MAX_REPORT_BYTES = 48
_STATE = Response("analog_in_state oid=%c next_clock=%u values=%*s")
_QUERY = (
    "query_analog_in oid=%c clock=%u sample_ticks=%u sample_count=%c rest_ticks=%u"
    " bytes_per_report=%c min_value=%hu max_value=%hu range_check_count=%c"
)
# Kalico's firmware, and Klipper's up to 0.13, report each reading by itself.
_SINGLE_STATE = Response("analog_in_state oid=%c next_clock=%u value=%hu")
_SINGLE_QUERY = _QUERY.replace(" bytes_per_report=%c", "")
_BATCH_FORMS, _SINGLE_FORMS = (_QUERY, _STATE.form), (_SINGLE_QUERY, _SINGLE_STATE.form)


class AnalogIn(Device):
    @command("config_analog_in oid=%c pin=%u")
    def __init__(self, board: Board, oid: int, pin: Pin) -> None:
        super().__init__(board, oid)
        self._pin = pin
        self._burst_ticks = self._samples = self._rest_ticks = self._report_bytes = 0
        self._allowed = range(0)
        self._strikes = self._max_strikes = 0
        self._readings = b""
        self._reports_singly = False
        self._timer = board.timer(self._finish_burst)

    @command(_SINGLE_QUERY)
    def _query_singly(
        self, clock: int, sample_ticks: int, samples: int, rest_ticks: int, *check: int
    ) -> None:
        self.query(clock, sample_ticks, samples, rest_ticks, 0, *check)
        self._reports_singly = True

    @command(_QUERY)
    def query(
        self,
        clock: int,
        sample_ticks: int,
        samples: int,
        rest_ticks: int,
        report_bytes: int,
        lowest: int,
        highest: int,
        max_strikes: int,
    ) -> None:
        self._timer.stop()
        self._samples, self._readings = samples, b""
        if not samples:
            return
        if report_bytes > _MAX_REPORT_BYTES:
            raise Shutdown(Reason.ADC_REPORT_SIZE)
        self._burst_ticks = sample_ticks * (samples - 1)
        self._rest_ticks, self._report_bytes = rest_ticks, report_bytes
        self._allowed, self._max_strikes = range(lowest, highest + 1), max_strikes
        self._timer.set(self.board.clock.upcoming(clock) + self._burst_ticks)

    def shut_down(self) -> None:
        # Temperatures are still reported after a shutdown.
        if self._samples:
            self._timer.set(self.board.clock.now() + max(self._rest_ticks, 1))

    def _finish_burst(self) -> None:
        share = min(max(self._pin.voltage_share(), 0.0), 1.0)
        total = round(share * ADC_MAX * self._samples) & 0xFFFF
        self._strikes = 0 if total in self._allowed else self._strikes + 1
        if self._strikes >= max(self._max_strikes, 1) and not self.board.shutdown_reason:
            self._strikes = 0
            raise Shutdown(Reason.ADC_RANGE)
        # Cleared for a moment, so that a shutdown for an impossible period ends the sampling.
        samples, self._samples = self._samples, 0
        self._timer.repeat(self._rest_ticks)
        self._samples = samples
        if self._reports_singly:
            self.send(_SINGLE_STATE, self._timer.due - self._burst_ticks, total)
            return
        self._readings += total.to_bytes(2, "little")
        if len(self._readings) + 2 > self._report_bytes:
            self.send(_STATE, self._timer.due - self._burst_ticks, self._readings)
            self._readings = b""
