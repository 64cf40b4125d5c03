"""Endstops, and the homing moves that they stop.

A `trsync` is the firmware's trigger: it stops its steppers when an endstop, the host or a timeout
fires it. An endstop fires the one on its own board directly. For steppers on other boards the link
thread relays the trigger, and keeps extending each board's timeout for as long as it hears from the
others, so that a motor never runs on for long after its endstop has gone silent. On one board the
timeout is longer, and stops the motors if the host has gone.
"""

import asyncio
from collections.abc import Sequence
from contextlib import ExitStack
from enum import IntEnum
from typing import Protocol

from hotbed_motion.board.board import Board, Channel, Response
from hotbed_motion.board.chip import Homing, Pin
from hotbed_motion.board.errors import HomingTimeoutError
from hotbed_motion.board.stepper import StepperOutput, clear_trsync
from hotbed_motion.clock import wait_for

DEBOUNCE_SAMPLES = 4
DEBOUNCE_SAMPLE_S = 15e-6
RELAY_TIMEOUT_S = 0.025
RELAYED_REPORT_S = 0.006
_LOCAL_TIMEOUT_S = 0.25
LOCAL_REPORT_S = 0.05
# allows for error in the clock estimate, so that the last steps are not cut off
END_MARGIN_S = 0.005


class Reason(IntEnum):
    ENDSTOP = 1
    HOST = 2
    TIMEOUT = 4


class _Trigger(Protocol):
    """What fires the trsync of a homing move."""

    board: Board
    channel: Channel
    trsync_oid: int

    def disarm(self) -> None: ...

    async def trigger_time(self) -> float: ...

    def _check_reason(self, reason: int) -> None: ...


class BoardEndstop:
    def __init__(self, pin: Pin) -> None:
        self.board = pin.board
        self.trsync_oid = self.board.new_oid()
        self.channel = self.board.channel()
        self._pin = pin
        self._oid = self.board.new_oid()
        self._poll_time = 0.0
        self.board.on_configure(pin.where, self._configure)
        self.board.on_start(self._start)

    async def query(self, time: float | None = None) -> bool:
        return bool((await self._state(time))["pin_value"]) != self._pin.inverted

    def arm(
        self,
        steppers: Sequence[StepperOutput],
        start_time: float,
        poll_time: float,
        *,
        triggered: bool = True,
    ) -> Homing:
        homing = _Homing(self, steppers, start_time)
        self._poll_time = max(poll_time, DEBOUNCE_SAMPLES * DEBOUNCE_SAMPLE_S)
        self._watch(start_time, DEBOUNCE_SAMPLES, triggered != self._pin.inverted)
        return homing

    def disarm(self) -> None:
        self._watch(0.0, 0, False)

    async def trigger_time(self) -> float:
        # The firmware keeps the time of the poll that would have followed the one that matched.
        return self.board.time_of((await self._state())["next_clock"]) - self._poll_time

    def _check_reason(self, reason: int) -> None:
        """A pin has no faults to report."""

    async def _state(self, time: float | None = None) -> Response:
        return await self.channel.query(
            "endstop_query_state", "endstop_state", earliest=time, oid=self._oid
        )

    def _watch(self, start_time: float, sample_count: int, level: bool) -> None:
        self.channel.send(
            "endstop_home",
            oid=self._oid,
            clock=self.board.clock32(start_time),
            sample_ticks=self.board.ticks(DEBOUNCE_SAMPLE_S),
            sample_count=sample_count,
            rest_ticks=self.board.ticks(self._poll_time),
            pin_value=int(level),
            trsync_oid=self.trsync_oid,
            trigger_reason=Reason.ENDSTOP,
        )

    def _configure(self) -> None:
        number = self.board.pin_number(self._pin)
        self.board.add_config("config_endstop", oid=self._oid, pin=number, pull_up=self._pin.pull)
        self.board.add_config("config_trsync", oid=self.trsync_oid)

    def _start(self, reused: bool) -> None:
        if reused:
            self.disarm()
            clear_trsync(self.channel, self.trsync_oid)


class _Homing:
    def __init__(
        self,
        endstop: _Trigger,
        steppers: Sequence[StepperOutput],
        start_time: float,
        relay_timeout: float | None = None,
    ) -> None:
        self._endstop = endstop
        self._session = endstop.board.live
        self._session.raise_if_stopped()
        self._trsyncs = {endstop.board: (endstop.channel, endstop.trsync_oid)}
        for stepper in steppers:
            if stepper.trsync_oid is not None:
                self._trsyncs.setdefault(stepper.board, (stepper.channel, stepper.trsync_oid))
        self._timeout = RELAY_TIMEOUT_S if len(self._trsyncs) > 1 else _LOCAL_TIMEOUT_S
        self._timeout = max(self._timeout, relay_timeout or 0.0)
        self._cleanup = ExitStack()
        self._fired = self._cleanup.enter_context(self._session.expecting())
        for board in self._trsyncs:
            self._arm(board, [each for each in steppers if each.board is board], start_time)
        members = [(board.live, each.number, oid) for board, (each, oid) in self._trsyncs.items()]
        relay = self._session.relaying(members, self._timeout, start_time, Reason.HOST)
        self._cleanup.enter_context(relay)

    def _arm(self, board: Board, steppers: list[StepperOutput], start_time: float) -> None:
        channel, oid = self._trsyncs[board]
        relayed = len(self._trsyncs) > 1
        board.on_response("trsync_state", self._report, oid)
        channel.send(
            "trsync_start",
            oid=oid,
            report_clock=board.clock32(start_time),
            report_ticks=board.ticks(RELAYED_REPORT_S if relayed else LOCAL_REPORT_S),
            expire_reason=Reason.TIMEOUT,
        )
        for stepper in steppers:
            channel.send("stepper_stop_on_trigger", oid=stepper.oid, trsync_oid=oid)
        channel.send("trsync_set_timeout", oid=oid, clock=board.clock32(start_time + self._timeout))

    def _report(self, state: Response) -> None:
        # The answer to the host's own trigger has no clock, and may be left from the last move.
        if not state["can_trigger"] and state["clock"]:
            self.end()

    def end(self) -> None:
        """Have `wait` stop the motors now."""
        if not self._fired.done():
            self._fired.set_result(None)

    async def wait(self, end_time: float) -> float | None:
        board = self._endstop.board
        try:
            with self._cleanup:
                while not self._fired.done() and (left := end_time - board.now()) > -END_MARGIN_S:
                    await wait_for(self._session.clock, self._fired, left + 2 * END_MARGIN_S)
        finally:
            self._endstop.disarm()
            for channel, oid in self._trsyncs.values():
                channel.send("trsync_trigger", oid=oid, reason=Reason.HOST)
        # A trsync keeps the reason that fired it first, and a second trigger reads it back.
        states = await asyncio.gather(
            *(
                channel.query("trsync_trigger", "trsync_state", oid=oid, reason=Reason.HOST)
                for channel, oid in self._trsyncs.values()
            )
        )
        reasons = [state["trigger_reason"] for state in states]
        if Reason.TIMEOUT in reasons:
            names = " and ".join(f'"{each.name}"' for each in self._trsyncs)
            raise HomingTimeoutError(
                f"Communication timeout during homing: the link to {names} was silent for"
                f" {self._timeout * 1000:.0f} ms. Check the cables and the host's load."
            )
        self._endstop._check_reason(reasons[0])
        return await self._endstop.trigger_time() if Reason.ENDSTOP in reasons else None
