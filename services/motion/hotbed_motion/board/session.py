"""One open link to a board. It sends commands, dispatches responses and detects failures."""

import asyncio
import errno
import itertools
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from hotbed_kernel.mcu.dictionary import Argument, Dictionary, encode_integer
from hotbed_kernel.mcu.events import Event, Kind, unpack_events
from hotbed_kernel.mcu.link import Link
from hotbed_kernel.mcu.relay import Relay
from hotbed_kernel.mcu.timing import ClockMap
from hotbed_motion.board.board import SESSION_CHANNEL, STEP_RECORD, Board, Response
from hotbed_motion.board.errors import (
    BoardError,
    BoardShutDownError,
    BoardUnreachableError,
    Fault,
)
from hotbed_motion.board.exchange import Exchange
from hotbed_motion.board.reasons import explain_shutdown
from hotbed_motion.board.transport import Wire
from hotbed_motion.clock import wait_for

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.01  # a response comes with its acknowledgement, unless a slow bus is behind it
LAST_RETRY_S = 0.5
RETRY_GROWTH = 1.3
RECENT_S = 2.0
PORT_GONE = (errno.EPIPE, errno.EIO, errno.ENODEV)

ResponseKey = tuple[str, int | None]


class BoardSession:
    def __init__(
        self, board: Board, exchange: Exchange, wire: Wire, on_fault: Callable[[Fault], None]
    ) -> None:
        self.board = board
        self.clock = exchange.clock
        self.link = Link(wire.byte_time)
        self.wire = wire
        self.dictionary = Dictionary.bootstrap()
        self.estimate = ClockMap(0.0, 1.0)  # from host time to the board's clock
        self.status: Mapping[str, Any] = {}
        self.fault: Fault | None = None
        self.closed = False
        # called when the board has restarted, or the link is closed
        self.on_gone: Callable[[], None] = lambda: None
        self.in_use = False  # from now on, the board's faults are reported as ours
        self.event = Event(-1.0, 0.0, 0, Kind.RESPONSE, b"")  # the one being handled
        self._exchange = exchange
        self._last_late = 0.0, 0.0
        self._on_fault = on_fault
        self._tickets = itertools.count(1)
        self._on_arrival: dict[int, Callable[[], None]] = {}
        self._answers: dict[ResponseKey, asyncio.Future[Any]] = {}
        self._turns: defaultdict[ResponseKey, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._expected: set[asyncio.Future[Any]] = set()
        self.call = exchange.pump.call
        exchange.attach(self.link, wire, self._handle_events)

    # The board's port

    def board_clock(self) -> int:
        return self.estimate.clock_at(self.clock.now())

    def send(
        self, channel: int, command: bytes, earliest: int, deadline: int, takes_slot: bool
    ) -> None:
        self._note_lateness(deadline)
        self.call(self.link.send, channel, command, earliest, deadline, takes_slot)
        self._exchange.wake()

    def send_steps(self, records: bytes) -> None:
        self.call(self.link.send_steps, records)
        self._exchange.wake()
        if records:
            self._note_lateness(STEP_RECORD.unpack_from(records)[0])

    def drop_steps(self) -> None:
        self.call(self.link.drop_steps)

    def _note_lateness(self, deadline: int) -> None:
        now = self.clock.now()
        if deadline and (late_by := now - self.estimate.time_at(deadline)) > 0:
            self._last_late = now, late_by

    def _recent_lateness(self) -> float:
        """How many seconds past its deadline the host last queued a command, if that was recent."""
        when, late_by = self._last_late
        return late_by if self.clock.now() - when < RECENT_S else 0.0

    # Waiting

    def raise_if_stopped(self) -> None:
        if self.fault is not None:
            raise self._error(self.fault)

    @contextmanager
    def expecting(self) -> Iterator[asyncio.Future[Any]]:
        """A future that fails with the board's error if the board stops first."""
        future = asyncio.get_running_loop().create_future()
        self._expected.add(future)
        try:
            yield future
        finally:
            self._expected.remove(future)
            if future.done() and not future.cancelled():
                future.exception()  # keeps asyncio from warning if nobody awaits it

    def post(
        self,
        command: bytes,
        on_arrival: Callable[[], None],
        channel: int = SESSION_CHANNEL,
        earliest: int = 0,
    ) -> None:
        """Send a command, and call back once the board has run it, before its response."""
        ticket = next(self._tickets) % 0xFFFFFFFF + 1
        self._on_arrival[ticket] = on_arrival
        self.call(self.link.send, channel, command, earliest, 0, False, ticket)
        self._exchange.wake()

    async def query(
        self,
        command: str,
        response: str,
        arguments: Mapping[str, Argument] = {},
        channel: int = SESSION_CHANNEL,
        earliest: int = 0,
        repeatable: bool = True,
    ) -> Response:
        """The first such response that the board sent after it got the command."""
        encoded = self.dictionary.command(command).encode(arguments)
        oid = arguments.get("oid") if "oid" in self.dictionary.response(response).fields else None
        key = response, oid if isinstance(oid, int) else None
        patience = FIRST_RETRY_S if repeatable else LAST_RETRY_S
        async with self._turns[key]:
            while patience <= LAST_RETRY_S:
                self.raise_if_stopped()
                if (
                    answer := await self._ask(encoded, key, channel, earliest, patience)
                ) is not None:
                    return answer
                patience *= RETRY_GROWTH
        raise BoardError(f'Board "{self.board.name}" did not answer "{command}"')

    async def read_count(self, oid: int, crc: int | None) -> int | None:
        """A stepper's count, even after a fault. None unless the board has that configuration."""
        encode, channel = self.board.encode, SESSION_CHANNEL
        state = await self._ask(encode("get_config"), ("config", None), channel, 0, FIRST_RETRY_S)
        if not (state and state["is_config"] and state["crc"] == crc):
            return None
        command = encode("stepper_get_position", oid=oid)
        if state["is_shutdown"]:
            if not self.dictionary.has("clear_shutdown"):
                return None
            # It answers only when it is not shut down. One block lets nothing else run meanwhile.
            command = encode("clear_shutdown") + command + encode("emergency_stop")
        answer = await self._ask(command, ("stepper_position", oid), channel, 0, FIRST_RETRY_S)
        return int(answer["pos"]) if answer else None

    async def _ask(
        self, command: bytes, key: ResponseKey, channel: int, earliest: int, patience: float
    ) -> Response | None:
        with self.expecting() as arrived, self.expecting() as answer:

            def listen() -> None:
                if not arrived.done():
                    arrived.set_result(None)
                    self._answers[key] = answer

            try:
                self.post(command, listen, channel, earliest)
                await arrived
                if not answer.done() and not await wait_for(self.clock, answer, patience):
                    # after a stall of the host, the response may already be waiting
                    self._handle_events()
            finally:
                self._answers.pop(key, None)
            return answer.result() if answer.done() else None

    @contextmanager
    def relaying(
        self,
        members: Sequence[tuple["BoardSession", int, int]],
        timeout: float,
        start: float,
        reason: int,
    ) -> Iterator[None]:
        """Have the link thread join these trsyncs, each given by its session, channel and oid."""
        relay, pump = Relay(timeout), self._exchange.pump
        for session, channel, oid in members:
            dictionary, encoded_oid = session.dictionary, encode_integer(oid)
            relay.add(
                session.link,
                channel,
                session.estimate.time_at(session.board.mapping.clock_at(start)),
                encode_integer(dictionary.response("trsync_state").id) + encoded_oid,
                encode_integer(dictionary.command("trsync_set_timeout").id) + encoded_oid,
                session.board.encode("trsync_trigger", oid=oid, reason=reason),
            )
        self.call(pump.add_relay, relay)
        self._exchange.boards_relayed += len(members) - 1
        try:
            yield
        finally:
            self._exchange.boards_relayed -= len(members) - 1
            self.call(pump.remove_relay, relay)

    # Ending

    def emergency_stop(self, fault: Fault) -> None:
        """Shut the board down ahead of all that is queued for it."""
        if not self.closed and self.dictionary.has("emergency_stop"):
            self.call(self.link.preempt, self.dictionary.command("emergency_stop").encode({}))
            self._exchange.wake()
        self._stop(fault)

    def fail(self, reason: str, *, lost: bool = False) -> None:
        if self.fault is None:
            fault = Fault(self.board.name, reason, lost)
            self._stop(fault)
            self._on_fault(fault)

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._stop(Fault(self.board.name, f'Board "{self.board.name}" is disconnected', True))
            self.on_gone()
            self._exchange.detach(self.link)
            self.wire.close()

    def _stop(self, fault: Fault) -> None:
        self.fault = self.fault or fault
        self.board.running = False
        for future in self._expected:
            if not future.done():
                future.set_exception(self._error(self.fault))

    @staticmethod
    def _error(fault: Fault) -> BoardError:
        return (BoardUnreachableError if fault.lost else BoardShutDownError)(fault.reason)

    # Events

    def _handle_events(self) -> None:
        name = self.board.name
        for event in unpack_events(self.call(self.link.take_events)):
            self.event = event
            if event.kind == Kind.RESPONSE:
                for response, values in self.dictionary.decode(event.content):
                    self._dispatch(response, values)
            elif event.kind == Kind.ARRIVED:
                self._on_arrival.pop(event.ticket)()
            elif event.kind == Kind.RESTARTED:
                self.report_restart()
            else:
                self.fail(f'Lost communication with board "{name}": it does not answer', lost=True)
        if not self.closed and (error := self.call(self._exchange.pump.wire_error, self.link)):
            cause = "its port has gone" if error in PORT_GONE else os.strerror(error)
            self.fail(f'Lost communication with board "{name}": {cause}', lost=True)
            self.close()  # or a board that comes back would be given another device name

    def _fail_if_it_gives_no_reason(self) -> None:
        """For a board that is shut down. Cartographer's firmware has no message that says why."""
        if all(each.name != "is_shutdown" for each in self.dictionary.responses.values()):
            self.fail(
                f'Board "{self.board.name}" has shut down, and its firmware does not tell why.'
                " Use FIRMWARE_RESTART."
            )

    def report_restart(self) -> None:
        self.on_gone()
        reason = f'Board "{self.board.name}" restarted by itself. Check its power supply.'
        self.fail(reason, lost=True)

    def _dispatch(self, name: str, values: Response) -> None:
        key = name, values.get("oid")
        if name == "starting":
            self.report_restart()
        elif name in ("shutdown", "is_shutdown"):
            cause = self.dictionary.name("static_string_id", values["static_string_id"])
            self.fail(
                explain_shutdown(
                    self.board, cause, self._recent_lateness(), earlier=not self.in_use
                )
            )
        elif handler := self.board.handlers.get(key):
            try:
                handler(values)
            except Exception as error:
                # A heater whose readings go nowhere must not stay on.
                log.exception("handling %s from board %s", name, self.board.name)
                self.fail(f'Internal error on "{name}" from board "{self.board.name}": {error!r}')
        if (answer := self._answers.pop(key, None)) is not None and not answer.done():
            answer.set_result(values)
