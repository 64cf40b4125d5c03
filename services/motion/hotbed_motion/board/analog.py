"""A board's analog inputs."""

import math
from collections.abc import Callable

from hotbed_motion.board.board import START_DELAY_S, Response
from hotbed_motion.board.chip import Pin, Sampling
from hotbed_motion.board.errors import PinError

STAGGER_S = 0.01  # inputs share one converter, and the board drops reports that come in a burst
READING_BYTES = 2


class BoardAnalogIn:
    def __init__(
        self, pin: Pin, sampling: Sampling, on_reading: Callable[[float, float], None]
    ) -> None:
        self.last: tuple[float, float] | None = None
        self._pin = pin
        self._sampling = sampling
        self._on_reading = on_reading
        self._board = board = pin.board
        self._oid = board.new_oid()
        self._channel = board.channel()
        self._full_scale = 0
        board.on_configure(pin.where, self._configure)
        board.on_start(self._start)
        board.diagnoses.append(self._diagnose)

    def _configure(self) -> None:
        board = self._board
        board.add_config("config_analog_in", oid=self._oid, pin=board.pin_number(self._pin))
        self._full_scale = self._sampling.sample_count * int(board.dictionary.constants["ADC_MAX"])
        if self._full_scale > 0xFFFF:
            raise PinError(self._pin.where, "so many samples overflow the board's 16-bit sum")

    def _start(self, reused: bool) -> None:
        board, sampling = self._board, self._sampling
        delay = START_DELAY_S + self._oid * STAGGER_S % sampling.report_time
        board.on_response("analog_in_state", self._report, self._oid)
        self._channel.send(
            "query_analog_in",
            oid=self._oid,
            clock=board.clock32(board.now() + delay),
            sample_ticks=board.ticks(sampling.sample_time),
            sample_count=sampling.sample_count,
            rest_ticks=board.ticks(sampling.report_time),
            bytes_per_report=READING_BYTES,
            min_value=min(0xFFFF, max(0, math.floor(sampling.minimum * self._full_scale))),
            max_value=min(0xFFFF, max(0, math.ceil(sampling.maximum * self._full_scale))),
            range_check_count=sampling.range_check_count,
        )

    def _report(self, state: Response) -> None:
        if "values" in state:
            total = int.from_bytes(state["values"][-READING_BYTES:], "little")
        else:
            total = state["value"]  # firmware from before reports came in batches
        read_time = self._board.time_of(state["next_clock"]) - self._sampling.report_time
        self.last = read_time, total / self._full_scale
        self._on_reading(*self.last)

    def _diagnose(self, reason: str) -> str | None:
        if reason != "ADC out of range" or self.last is None:
            return None
        fraction, low, high = self.last[1], self._sampling.minimum, self._sampling.maximum
        if low <= fraction <= high:
            return None
        return (
            f"The sensor on {self._pin.name} ({self._pin.where}) reads {fraction:.1%} of full"
            f" scale; its limits are {low:.1%} and {high:.1%}."
        )
