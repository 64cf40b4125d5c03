"""Scheduled outputs, with the watchdog that turns a heater off when its host falls silent."""

from collections import deque

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.clock import signed
from hotbed_sim.firmware.messages import command
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.hardware.pins import Pin

PWM_MAX = 255
_TOLERATED_LAG_S = 0.001
_GLITCH_SHARE = 1e-4  # a fraction of a cycle; anything shorter is rounding error, not a pulse


class _Output(Device):
    """Pulses are not simulated one by one: the pin is given the share of time that it is high."""

    _MISSED: Reason
    _TOO_LATE: Reason

    def __init__(
        self, board: Board, oid: int, pin: Pin, duty: float, default: float, max_duration: int
    ) -> None:
        super().__init__(board, oid)
        self._pin, self._default, self._max_duration = pin, default, max_duration
        self._updates: deque[tuple[int, float]] = deque()
        self._update_timer = board.timer(self._apply_next)
        self._watchdog = board.timer(self._expire)
        pin.drive(duty)

    def shut_down(self) -> None:
        self._updates.clear()
        self._pin.drive(self._default)

    def _schedule(self, clock: int, duty: float) -> None:
        self.board.take_slot()
        self._updates.append((clock, duty))
        if len(self._updates) == 1:
            self._hand_over_watchdog(clock)
            self._update_timer.start(clock)

    def _apply(self, duty: float) -> None:
        self._pin.drive(duty)
        self._watchdog.stop()
        if self._max_duration and duty != self._default:
            self._watchdog.set(self.board.clock.now() + signed(self._max_duration))

    def _apply_next(self) -> None:
        self.board.slots_used -= 1
        self._apply(self._updates.popleft()[1])
        if self._updates:
            clock = self.board.clock
            due = clock.widen(self._updates[0][0])
            self._hand_over_watchdog(due)
            if due < clock.now() - clock.ticks(_TOLERATED_LAG_S):
                raise Shutdown(Reason.TIMER_IN_PAST)
            self._update_timer.set(due)

    def _hand_over_watchdog(self, next_update: int) -> None:
        if self._watchdog.running and signed(next_update - self._watchdog.due) > 0:
            raise Shutdown(self._TOO_LATE)
        self._watchdog.stop()

    def _expire(self) -> None:
        raise Shutdown(self._MISSED)


class DigitalOut(_Output):
    _MISSED, _TOO_LATE = Reason.DIGITAL_MISSED, Reason.DIGITAL_TOO_LATE

    @command("config_digital_out oid=%c pin=%u value=%c default_value=%c max_duration=%u")
    def __init__(
        self, board: Board, oid: int, pin: Pin, value: int, default: int, max_duration: int
    ) -> None:
        super().__init__(board, oid, pin, float(value > 0), float(default > 0), max_duration)
        self._cycle_ticks = self._cycle_start = 0

    def _apply_next(self) -> None:
        clock, duty = self._updates[0]
        cycle, on_share = self._cycle_ticks, self._pin.duty or 0.0
        if cycle and 0 < on_share < 1 and duty == 0:
            into_cycle = (clock - self._cycle_start) % (1 << 32) % cycle
            self._pin.cut_pulses += _GLITCH_SHARE < into_cycle / cycle < on_share
        elif on_share in (0, 1):
            self._cycle_start = clock
        super()._apply_next()

    @command("set_digital_out_pwm_cycle oid=%c cycle_ticks=%u")
    def set_cycle(self, cycle_ticks: int) -> None:
        self.board.catch_up_while(lambda: bool(self._updates))
        if self._updates:
            raise Shutdown(Reason.DIGITAL_CYCLE_BUSY)
        self._cycle_ticks = cycle_ticks
        self._pin.period_s = cycle_ticks / self.board.clock.nominal_hz

    @command("queue_digital_out oid=%c clock=%u on_ticks=%u")
    def queue(self, clock: int, on_ticks: int) -> None:
        self._schedule(clock, min(on_ticks / max(self._cycle_ticks, 1), 1.0))

    @command("update_digital_out oid=%c value=%c")
    def update(self, value: int) -> None:
        self.board.catch_up_while(lambda: bool(self._updates))
        if self._updates:
            raise Shutdown(Reason.DIGITAL_UPDATE_BUSY)
        self._apply(float(value > 0))


class PwmOut(_Output):
    _MISSED, _TOO_LATE = Reason.PWM_MISSED, Reason.PWM_TOO_LATE

    @command(
        "config_pwm_out oid=%c pin=%u cycle_ticks=%u value=%hu default_value=%hu max_duration=%u"
    )
    def __init__(
        self,
        board: Board,
        oid: int,
        pin: Pin,
        cycle_ticks: int,
        value: int,
        default: int,
        max_duration: int,
    ) -> None:
        pin.period_s = cycle_ticks / board.clock.nominal_hz
        super().__init__(board, oid, pin, _duty(value), _duty(default), max_duration)

    @command("queue_pwm_out oid=%c clock=%u value=%hu")
    def queue(self, clock: int, value: int) -> None:
        self._schedule(clock, _duty(value))


@command("set_digital_out pin=%u value=%c")
def set_digital_out(board: Board, pin: Pin, value: int) -> None:
    pin.drive(float(value > 0))


@command("set_pwm_out pin=%u cycle_ticks=%u value=%hu")
def set_pwm_out(board: Board, pin: Pin, cycle_ticks: int, value: int) -> None:
    pin.period_s = cycle_ticks / board.clock.nominal_hz
    pin.drive(_duty(value))


def _duty(value: int) -> float:
    return min(value / PWM_MAX, 1.0)
