"""Keeps one printer connected, and knows why when it is not."""

import asyncio
import logging
import time
import traceback
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from hotbed_motion.driver import KEEPS_TRYING, CommandError, StateError, UnsupportedError
from hotbed_motion.drivers.network._faults import NoAnswer, RemoteError, Unreachable, WrongKind
from hotbed_motion.drivers.network._remote import Access, Listener, Remote
from hotbed_motion.drivers.network._report import Description

CONNECT_S = 25.0
CLOSE_S = 2.0
FIRST_RETRY_S = 0.5
LAST_RETRY_S = 5.0
STEADY_S = 5.0  # a connection that has lasted so long is tried again before anyone is told

T = TypeVar("T")

log = logging.getLogger(__name__)


def fault_of(error: Exception, access: Access) -> RemoteError:
    """Any failure as one that names its cause, and does not show the key."""
    if isinstance(error, TimeoutError):
        return NoAnswer(f"The printer at {access.address} does not answer")
    if not isinstance(error, CommandError):  # its words may quote anything
        trace = access.without_key("".join(traceback.format_exception(error)))
        log.error("%s could not be understood\n%s", access.address, trace)
        return WrongKind("The printer's answer can't be understood; the log has the details")
    kind = type(error) if isinstance(error, RemoteError) else RemoteError
    return kind(access.without_key(str(error))[:1000])


async def try_once(kind: type[Remote], access: Access) -> Description:
    """Connect and hang up. Raises a RemoteError."""
    try:
        remote = kind(access)
        try:
            async with asyncio.timeout(CONNECT_S):
                description = await remote.connect()
                await remote.poll()
        finally:
            await _close(remote)
    except Exception as error:
        raise fault_of(error, access) from None
    return description


class Link:
    def __init__(
        self, kind: type[Remote], access: Access, listener: Listener, on_loss: Callable[[], None]
    ) -> None:
        self.access = access
        self.description = Description()
        self.traits: Remote | type[Remote] = kind  # as of the last connection
        self.fault: RemoteError | None = None
        self._kind = kind
        self._listener = listener
        self._on_loss = on_loss
        self._remote: Remote | None = None
        self._is_worth_trying = asyncio.Event()
        self._is_tried = asyncio.Event()

    @property
    def message(self) -> str:
        if self.fault:
            return f"{self.fault}\n{KEEPS_TRYING}"
        return f"Connecting to the printer at {self.access.address}"

    async def remote(self) -> Remote:
        """Raises StateError, with the cause, while there is no connection."""
        if self._remote is None and not self.fault:
            await self._is_tried.wait()
        if self._remote is None:
            raise StateError(str(self.fault or self.message))
        return self._remote

    async def ask(self, command: Callable[[Remote], Awaitable[T]]) -> T:
        return await self.guarded(command(await self.remote()))

    async def guarded(self, work: Awaitable[T]) -> T:
        try:
            return await work
        except (StateError, UnsupportedError):
            raise
        except Exception as error:
            fault = fault_of(error, self.access)
            # A reply that makes no sense does not show that the command has failed.
            raise (fault if isinstance(error, CommandError) else NoAnswer(str(fault))) from None

    def try_now(self) -> None:
        self._is_worth_trying.set()

    async def run(self) -> None:
        delay_s = FIRST_RETRY_S
        while True:
            self._is_worth_trying.clear()
            began_at, had_fault = time.monotonic(), self.fault
            try:
                await self._stay_connected()
            except Exception as error:
                fault = fault_of(error, self.access)
            else:
                fault = Unreachable(f"The printer at {self.access.address} has hung up")
            was_up = self._is_tried.is_set() and not self.fault
            if was_up and time.monotonic() - began_at > STEADY_S:
                self._is_tried.clear()
                self._on_loss()
                continue
            if str(fault) != str(had_fault):
                log.warning("%s", fault)
            self.fault = fault
            self._is_tried.set()
            self._on_loss()
            delay_s = FIRST_RETRY_S if was_up else min(2 * delay_s, LAST_RETRY_S)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._is_worth_trying.wait(), delay_s)

    async def _stay_connected(self) -> None:
        remote = self._kind(self.access)
        try:
            async with asyncio.timeout(CONNECT_S):
                description = await remote.connect()
                report = await remote.poll()
            self.description, self.traits = description, remote
            self._remote, self.fault = remote, None
            self._is_tried.set()
            self._listener.report(report)
            await remote.watch(self._listener)
        finally:
            self._remote = None
            await _close(remote)


async def _close(remote: Remote) -> None:
    with suppress(Exception):
        async with asyncio.timeout(CLOSE_S):
            await remote.close()
