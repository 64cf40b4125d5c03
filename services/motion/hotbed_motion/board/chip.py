"""The uses of a pin. Boards support them all, and virtual chips override those that they support.

Values are logical: a chip applies the pin's `!` itself. Times are machine time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from hotbed_motion.board.board import Board
from hotbed_motion.board.errors import PinError
from hotbed_motion.board.stepper import StepperOutput


@dataclass(frozen=True)
class Pin:
    chip: "Chip"
    name: str  # with aliases resolved
    inverted: bool
    pull: int  # 1 up, -1 down, 0 neither
    where: str = field(compare=False)

    @property
    def board(self) -> Board:
        """The board that has this pin, for uses that no virtual chip can serve."""
        if self.chip.board is None:
            raise PinError(self.where, f'a pin of a board is needed, not of "{self.chip.name}"')
        return self.chip.board


class DigitalOut(Protocol):
    def set(self, time: float, value: bool) -> None:
        """Switch at `time`, which must leave the command time to reach the board."""


class PwmOut(Protocol):
    def set(self, time: float, value: float) -> None:
        """Set the duty, 0 to 1, at `time`; or as soon as is safe, if that is too near."""


@dataclass(frozen=True)
class Sampling:
    """How an analog input is read. The board shuts down by itself if it stays out of range."""

    report_time: float = 0.3
    sample_time: float = 0.001
    sample_count: int = 8
    minimum: float = 0.0
    maximum: float = 1.0
    range_check_count: int = 4


class AnalogIn(Protocol):
    @property
    def last(self) -> tuple[float, float] | None:
        """The latest reading: its time, and its fraction of full scale."""


class Homing(Protocol):
    async def wait(self, end_time: float) -> float | None:
        """The time of the trigger, or None if there was none by `end_time`.

        Either way, and if cancelled, the steppers are stopped and ignore steps until their
        `reset_clock`. Raises HomingTimeoutError if the boards lost touch with each other.
        """


class Endstop(Protocol):
    async def query(self, time: float | None = None) -> bool:
        """Whether it is triggered, read no sooner than `time`."""

    def arm(
        self,
        steppers: Sequence[StepperOutput],
        start_time: float,
        poll_time: float,
        *,
        triggered: bool = True,
    ) -> Homing:
        """From `start_time`, look every `poll_time`, and stop `steppers` on seeing `triggered`.

        The steppers may be on any boards, and must have finished their earlier moves by
        `start_time`. Call it before sending the move's steps, and always `wait` on the result.
        """


class Chip:
    """The part of a pin's name before the colon."""

    board: Board | None = None

    def __init__(self, name: str) -> None:
        self.name = name

    def digital_out(
        self, pin: Pin, *, start: bool = False, shutdown: bool = False, max_duration: float = 0.0
    ) -> DigitalOut:
        """The board shuts down if the pin is left off its `shutdown` value for `max_duration`."""
        raise self._refusal(pin, "a digital output")

    def pwm_out(
        self,
        pin: Pin,
        *,
        cycle_time: float = 0.1,
        hardware: bool = False,
        start: float = 0.0,
        shutdown: float = 0.0,
        max_duration: float = 0.0,
    ) -> PwmOut:
        """The board shuts down if the pin is left off its `shutdown` value for `max_duration`."""
        raise self._refusal(pin, "a PWM output")

    def analog_in(
        self, pin: Pin, sampling: Sampling, on_reading: Callable[[float, float], None]
    ) -> AnalogIn:
        """`on_reading` gets each reading's time and its fraction of full scale."""
        raise self._refusal(pin, "an analog input")

    def endstop(self, pin: Pin) -> Endstop:
        raise self._refusal(pin, "an endstop")

    def _watch(self, pin: Pin, on_level: Callable[[float, bool], None]) -> None:
        """For a chip with no board. `on_level` gets the time and the level, perhaps unchanged."""
        raise self._refusal(pin, "a button or a switch")

    def _refusal(self, pin: Pin, use: str) -> PinError:
        return PinError(pin.where, f"{self.name}:{pin.name} can't be used as {use}")
