"""[static_pwm_clock NAME]: a square wave from a hardware PWM pin, as the clock of another chip."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import Device, Machine, Options, Pin, PinError, Section, Wiring, read_options


class _ClockOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    frequency: Annotated[float, Meta(gt=1 / 0.3, le=520e6)] = 100


class _StaticPwmClock(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, _ClockOptions)
        self._hertz = options.frequency
        self._pin = pin = machine.part(Wiring).output(options.pin)
        pin.board._on_connect(pin.where, self._check_frequency)
        pin.chip.pwm_out(pin, cycle_time=1 / self._hertz, hardware=True, start=0.5, shutdown=0.5)

    def _check_frequency(self) -> None:
        board_hz = self._pin.board.dictionary.frequency
        ticks = max(round(board_hz / self._hertz), 2)
        if abs(ticks * self._hertz - board_hz) >= 1:
            raise PinError(
                self._pin.where,
                f"frequency must divide the board's clock of {board_hz:.0f} Hz;"
                f" the nearest that does is {board_hz / ticks:.10g}",
            )


load = _StaticPwmClock
OPTIONS = (_ClockOptions,)
