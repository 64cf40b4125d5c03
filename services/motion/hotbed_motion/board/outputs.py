"""A board's output pins, switched at set times."""

from abc import ABC, abstractmethod

from hotbed_motion.board.board import START_DELAY_S
from hotbed_motion.board.chip import Pin
from hotbed_motion.board.errors import PinError

MIN_PWM_LEAD_S = 0.15


class _Output(ABC):
    def __init__(self, pin: Pin, start: float, shutdown: float, max_duration: float) -> None:
        if max_duration and start != shutdown:
            message = "a pin with a time limit must start at its shutdown value"
            raise PinError(pin.where, message)
        self._pin = pin
        self._board = pin.board
        self._oid = self._board.new_oid()
        self._channel = self._board.channel()
        self._start_value = start
        self._shutdown_value = shutdown
        self._max_duration = max_duration
        self._last_clock = 0
        self._send_ahead_s: float | None = None  # by default a change is sent at once
        self._board.timed_outputs += 1
        self._board.on_configure(pin.where, self._configure)
        self._board.on_start(self._start)

    @abstractmethod
    def _configure(self) -> None: ...

    @abstractmethod
    def _start(self, reused: bool) -> None: ...

    def _level(self, value: float) -> float:
        value = max(0.0, min(1.0, value))
        return 1.0 - value if self._pin.inverted else value

    def _configure_digital(self) -> None:
        self._board.add_config(
            "config_digital_out",
            oid=self._oid,
            pin=self._board.pin_number(self._pin),
            value=int(self._level(self._start_value >= 1)),
            default_value=int(self._level(self._shutdown_value)),
            max_duration=self._board.ticks(self._max_duration),
        )

    def _schedule(self, command: str, time: float, level: int) -> None:
        # The firmware takes a pin's changes in order, and shuts down on one that is in the past.
        mapping = self._board.mapping
        self._last_clock = clock = max(mapping.clock_at(time), self._last_clock)
        self._channel.send(
            command,
            earliest=self._send_ahead_s and time - self._send_ahead_s,
            deadline=mapping.time_at(clock),
            takes_slot=True,
            oid=self._oid,
            clock=clock & 0xFFFFFFFF,
            on_ticks=level,
            value=level,
        )


class BoardDigitalOut(_Output):
    def set(self, time: float, value: bool) -> None:
        if self._board.running:
            self._schedule("queue_digital_out", time, int(self._level(value)))

    def _configure(self) -> None:
        self._configure_digital()

    def _start(self, reused: bool) -> None:
        if reused:
            level = int(self._level(self._start_value))
            self._channel.send("update_digital_out", oid=self._oid, value=level)


class _PwmOut(_Output):
    _command: str
    _full_scale: int

    def __init__(
        self, pin: Pin, cycle_time: float, start: float, shutdown: float, max_duration: float
    ) -> None:
        super().__init__(pin, start, shutdown, max_duration)
        self._cycle_time = cycle_time

    def set(self, time: float, value: float) -> None:
        if self._board.running:
            time = max(time, self._board.now() + MIN_PWM_LEAD_S)
            self._schedule(self._command, time, self._scaled(value))

    def _scaled(self, value: float) -> int:
        return round(self._level(value) * self._full_scale)

    def _start(self, reused: bool) -> None:
        if reused or 0 < self._start_value < 1:
            self.set(self._board.now() + START_DELAY_S, self._start_value)


class SoftwarePwmOut(_PwmOut):
    _command = "queue_digital_out"

    def __init__(
        self, pin: Pin, cycle_time: float, start: float, shutdown: float, max_duration: float
    ) -> None:
        if shutdown not in (0, 1):
            raise PinError(pin.where, "without hardware PWM, the shutdown value must be 0 or 1")
        super().__init__(pin, cycle_time, start, shutdown, max_duration)

    def _configure(self) -> None:
        self._full_scale = self._board.ticks(self._cycle_time)
        self._configure_digital()
        self._board.add_config(
            "set_digital_out_pwm_cycle", oid=self._oid, cycle_ticks=self._full_scale
        )


class HardwarePwmOut(_PwmOut):
    _command = "queue_pwm_out"

    def _configure(self) -> None:
        if not self._board.dictionary.has("config_pwm_out"):
            raise PinError(self._pin.where, f'board "{self._board.name}" has no hardware PWM')
        self._full_scale = int(self._board.dictionary.constants["PWM_MAX"])
        self._board.add_config(
            "config_pwm_out",
            oid=self._oid,
            pin=self._board.pin_number(self._pin),
            cycle_ticks=self._board.ticks(self._cycle_time),
            value=self._scaled(self._start_value),
            default_value=self._scaled(self._shutdown_value),
            max_duration=self._board.ticks(self._max_duration),
        )
