"""A start is on the disk before it is sent, it is sent once, and only a report makes it a print."""

import asyncio
import time
from collections.abc import Coroutine
from typing import Any, Protocol, TypeVar

from hotbed_motion._abilities import StartInDoubt
from hotbed_motion.driver import CommandError, State, StateError
from hotbed_motion.drivers.network._faults import NoAnswer, RemoteError
from hotbed_motion.drivers.network._link import Link
from hotbed_motion.drivers.network._memory import Memory, Run
from hotbed_motion.drivers.network._remote import Remote, StartOptions
from hotbed_motion.drivers.network._report import Report
from hotbed_motion.drivers.network._tracking import Tracker

LOOK_S = 0.5  # between two polls, while a command has yet to show its effect

T = TypeVar("T")


class _Driver(Protocol):
    @property
    def state(self) -> State: ...

    @property
    def state_message(self) -> str: ...

    async def _look(self) -> None: ...

    def _spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]: ...


class Starts:
    def __init__(self, driver: _Driver, link: Link, tracker: Tracker, memory: Memory) -> None:
        self._driver = driver
        self._link = link
        self._tracker = tracker
        self._memory = memory
        self._unseen_since: float | None = None
        self._is_sending = False

    async def send(self, run: Run, options: StartOptions) -> None:
        tracker, remote = self._tracker, await self._link.remote()
        tracker.expect(run)
        self._is_sending = True
        try:
            await self._memory.save()
        except BaseException as error:
            self._is_sending = False
            if tracker.run is run:
                tracker.expect(None)
            if isinstance(error, OSError):
                raise CommandError(f"The start can't be recorded: {error.strerror}") from None
            raise
        # Once it may be on its way, a cancel must wait for its outcome.
        if refusal := await asyncio.shield(self._driver._spawn(self._send(remote, run, options))):
            raise refusal

    async def _send(self, remote: Remote, run: Run, options: StartOptions) -> CommandError | None:
        tracker, words = self._tracker, "The printer has accepted the start"
        try:
            if tracker.run is not run or run.is_seen:
                return StateError("Cannot start a print: another has just begun")
            await self._link.guarded(remote.start(run.given, options))
        except NoAnswer:
            words = "No reply came to the start"
        except CommandError as error:
            if tracker.run is run and not run.is_seen:
                tracker.expect(None)
            return error
        finally:
            self._is_sending = False
        while tracker.run is run and not run.is_seen:
            state, fault = self._driver.state, self._link.fault
            if state != "ready" and (fault or state == "startup"):
                return StartInDoubt(
                    f"The print may have started: {fault or self._driver.state_message}. "
                    "hotbed will find out when the printer answers, and will not start it again"
                )
            await self._driver._look()
            if not run.is_seen:
                await asyncio.sleep(LOOK_S)
        return None if run.is_seen else RemoteError(f"{words}, but it has not begun the print")

    def follow(self, report: Report) -> None:
        """Gives up a start that the printer has had time enough to show."""
        may_wait_there = report.is_busy or report.state == "startup"  # behind another command
        if not self._tracker.is_in_doubt or self._is_sending or may_wait_there:
            self._unseen_since = None
        elif self._unseen_since is None:
            self._unseen_since = time.monotonic()
            self._driver._spawn(self._look_after(self._link.traits.start_s + LOOK_S))
        elif time.monotonic() - self._unseen_since > self._link.traits.start_s:
            self._tracker.expect(None)

    async def _look_after(self, seconds: float) -> None:
        """A printer that pushes only changes may send no report by itself."""
        await asyncio.sleep(seconds)
        await self._driver._look()

    def lose_sight(self) -> None:
        """The time without a connection does not count against a start."""
        self._unseen_since = None
