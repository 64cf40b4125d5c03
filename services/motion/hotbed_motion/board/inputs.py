"""Digital inputs that the board watches: buttons and switches, and pulses such as a fan's."""

from collections.abc import Callable, Sequence

from hotbed_motion.board.board import START_DELAY_S, Response
from hotbed_motion.board.chip import Pin
from hotbed_motion.board.errors import PinError

BUTTON_POLL_S = 0.002  # a change counts once two polls agree
POLLS_BETWEEN_REPEATS = 50


class _Levels:
    """Watches up to eight pins of one board together, so that their changes keep their order.

    `on_change` gets the time, and a bit for each pin, from the lowest. They all start as 0.
    No change is lost or seen twice: the board repeats each one until it is acknowledged.
    """

    def __init__(self, pins: Sequence[Pin], on_change: Callable[[float, int], None]) -> None:
        self._pins = pins
        self._on_change = on_change
        self._board = board = pins[0].board
        if any(pin.board is not board for pin in pins):
            raise PinError(pins[0].where, "these pins must be on one board")
        self._inverted = sum(pin.inverted << place for place, pin in enumerate(pins))
        self._oid = board.new_oid()
        self._channel = board.channel()
        self._changes_seen = 0
        board.on_configure(pins[0].where, self._configure)
        board.on_start(self._start)

    def _configure(self) -> None:
        board = self._board
        board.add_config("config_buttons", oid=self._oid, button_count=len(self._pins))
        for place, pin in enumerate(self._pins):
            number = board.pin_number(pin)
            board.add_config("buttons_add", oid=self._oid, pos=place, pin=number, pull_up=pin.pull)

    def _start(self, reused: bool) -> None:
        board = self._board
        self._channel.send(
            "buttons_query",
            oid=self._oid,
            clock=board.clock32(board.now() + START_DELAY_S),
            rest_ticks=board.ticks(BUTTON_POLL_S),
            retransmit_count=POLLS_BETWEEN_REPEATS,
            invert=self._inverted,
        )
        # Until the board has received that, it may be repeating changes from an earlier host's
        # session.
        self._channel.then(lambda: board.on_response("buttons_state", self._report, self._oid))

    def _report(self, report: Response) -> None:
        already_seen = (self._changes_seen - report["ack_count"]) % 256
        levels = report["state"][already_seen:]
        if levels:
            self._changes_seen += len(levels)
            self._channel.send("buttons_ack", oid=self._oid, count=len(levels))
        for level in levels:
            self._on_change(self._board.now(), level ^ self._inverted)


class Button:
    """Calls `on_change` with the time and the new state. It starts as not pressed."""

    def __init__(self, pin: Pin, on_change: Callable[[float, bool], None]) -> None:
        self.pressed = False
        self._on_change = on_change
        if pin.chip.board is None:
            pin.chip._watch(pin, self._see)
        else:
            _Levels([pin], lambda time, level: self._see(time, bool(level)))

    def _see(self, time: float, is_pressed: bool) -> None:
        if is_pressed != self.pressed:
            self.pressed = is_pressed
            self._on_change(time, is_pressed)


class PulseCounter:
    """Counts a pin's edges, rising and falling, by looking every `poll_time`."""

    def __init__(self, pin: Pin, poll_time: float, report_time: float = 1.0) -> None:
        self.edges_per_second: float | None = None  # over the latest `report_time`
        self._pin = pin
        self._poll_time = poll_time
        self._report_time = report_time
        self._board = board = pin.board
        self._oid = board.new_oid()
        self._channel = board.channel()
        self._last: tuple[int, float] | None = None  # a count, and a time at which it held
        board.on_configure(pin.where, self._configure)
        board.on_start(self._start)

    def _configure(self) -> None:
        number = self._board.pin_number(self._pin)
        self._board.add_config("config_counter", oid=self._oid, pin=number, pull_up=self._pin.pull)

    def _start(self, reused: bool) -> None:
        board = self._board
        board.on_response("counter_state", self._report, self._oid)
        self._channel.send(
            "query_counter",
            oid=self._oid,
            clock=board.clock32(board.now() + START_DELAY_S),
            poll_ticks=board.ticks(self._poll_time),
            sample_ticks=board.ticks(self._report_time),
        )

    def _report(self, report: Response) -> None:
        count, time = report["count"], self._board.time_of(report["next_clock"]) - self._poll_time
        if self._last is not None:
            edges = (count - self._last[0]) % (1 << 32)
            if edges:
                time = self._board.time_of(report["count_clock"])  # timing edge to edge is exact
            if time > self._last[1]:
                self.edges_per_second = edges / (time - self._last[1])
        self._last = count, time
