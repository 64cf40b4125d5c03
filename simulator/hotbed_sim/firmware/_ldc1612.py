"""Streams an LDC1612's readings, and homes by them: in today's way, or in that of Klipper 0.13."""

from hotbed_sim.firmware._trigger_analog import TriggerAnalog
from hotbed_sim.firmware.board import Board
from hotbed_sim.firmware.bulk_sensors import _Reader
from hotbed_sim.firmware.i2c import I2c
from hotbed_sim.firmware.messages import Response, command, enumeration
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.firmware.trsync import Trsync
from hotbed_sim.hardware.chips._ldc1612 import Ldc1612
from hotbed_sim.hardware.pins import Pin

_HOME_STATE = Response("ldc1612_home_state oid=%c homing=%c trigger_clock=%u")
_ERRORS = enumeration(
    "ldc1612_error:",
    *("SENSOR_REPORTS_ERROR", "I2C_STATUS_ERROR", "I2C_DATA_ERROR", "INVALID_READ_DATA"),
)
_STATUS_REGISTER = b"\x18"
_READING = (1 << 28) - 1


class Ldc1612Reader(_Reader):
    _CHIP = Ldc1612

    @command("config_ldc1612 oid=%c i2c_oid=%c")
    def __init__(self, board: Board, oid: int, i2c_oid: int) -> None:
        self._bus = board.device(i2c_oid, I2c)
        super().__init__(board, oid, lambda: self._bus.chip)
        self._trsync: Trsync | None = None
        self._clock = self._threshold = self._reason = self._error_reason = 0

    @command("ldc1612_attach_trigger_analog oid=%c trigger_analog_oid=%c")
    def attach(self, trigger_oid: int) -> None:
        self._trigger = self.board.device(trigger_oid, TriggerAnalog)

    @command("query_ldc1612 oid=%c rest_ticks=%u")
    def query(self, rest_ticks: int) -> None:
        self._query(rest_ticks)

    @command("query_status_ldc1612 oid=%c")
    def query_status(self) -> None:
        if self._is_answered():
            self._stream.send_status()

    @command(
        "ldc1612_setup_home oid=%c clock=%u threshold=%u trsync_oid=%c trigger_reason=%c"
        " error_reason=%c"
    )
    def home(self, clock: int, threshold: int, trsync_oid: int, reason: int, error: int) -> None:
        self._trsync = self.board.device(trsync_oid, Trsync) if threshold else None
        if self._trsync:
            self._clock, self._threshold = self.board.clock.widen(clock), threshold
            self._reason, self._error_reason = reason, error

    @command("query_ldc1612_home_state oid=%c")
    def query_home(self) -> None:
        self.send(_HOME_STATE, self._trsync is not None, self._clock)

    def _poll(self) -> None:
        if self._is_answered():
            super()._poll()
            return
        self._report_error("I2C_STATUS_ERROR")
        self._timer.repeat(self._rest_ticks)

    def _is_answered(self) -> bool:
        is_answered = self._bus._exchange(_STATUS_REGISTER, 2) is not None
        if not is_answered and self._trigger is None:  # the old firmware gives up
            raise Shutdown(Reason.I2C_START_NACK)
        return is_answered

    def _take(self, counts: tuple[int, ...]) -> None:
        (word,) = counts
        self._home_by_threshold(word)
        if self._trigger and word >> 29:
            self._trigger.take_error(_ERRORS.index("SENSOR_REPORTS_ERROR"))
        elif self._trigger:
            self._trigger.take(word & _READING)
        self._stream.add(word.to_bytes(4))

    def _report_error(self, name: str) -> None:
        if self._trigger:
            self._trigger.take_error(_ERRORS.index(name))
        self._stream.add(bytes((0xFF, 0xFF, 0, _ERRORS.index(name))))

    def _home_by_threshold(self, word: int) -> None:
        if (trsync := self._trsync) is None:
            return
        if word > _READING:
            self._trsync = None
            trsync.trigger(self._error_reason)
        elif word > self._threshold and (now := self.board.clock.now()) >= self._clock:
            self._trsync, self._clock = None, now
            trsync.trigger(self._reason)


class Ldc1612ReaderWithInterrupt(Ldc1612Reader):
    @command("config_ldc1612_with_intb oid=%c i2c_oid=%c intb_pin=%c")
    def __init__(self, board: Board, oid: int, i2c_oid: int, ready: Pin) -> None:
        super().__init__(board, oid, i2c_oid)
