"""The caller's side of a printer: its mirrored status, its commands and its emergency stop."""

import asyncio
import itertools
import logging
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, Self, cast

from hotbed_proto._capabilities import Capabilities
from hotbed_proto.contract import Empty, Endpoint, PrinterEndpoint, Reply, Request, check_name
from hotbed_proto.errors import HotbedError, OutcomeUnknown, Unavailable, Unsupported
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.printer_mirror import Change, Connected, Disconnected, Mirror, StatusChanged
from hotbed_proto.printer import (
    BOOT_HEADER,
    COMMAND_HEADER,
    CONSOLE,
    EMERGENCY_STOP,
    EXPIRY_HEADER,
    OBJECTS_SUBSCRIBE,
    STATUS,
    Command,
    ConsoleLine,
    EmergencyStop,
    RunScript,
    Snapshot,
    State,
    Status,
    StatusUpdate,
    Subscribe,
    after_stop,
)
from hotbed_proto.status_objects import Host

__all__ = [
    "Connected",
    "ConsoleLine",
    "Disconnected",
    "Event",
    "Printer",
    "Printers",
    "StatusChanged",
]

SILENCE_S = 2.5  # without an update for this long, a printer is disconnected
VALID_S = 5.0  # a command that has not reached the node by then never runs
# how long to wait for a command that the node does not list; longer than VALID_S, so that it cannot
# start later
PATIENCE_S = 6.0
STOP_WAIT_S = 5.0
STOP_RETRY_S = 0.1
_LATE_S = 0.2

Event = Change | ConsoleLine

_command_ids = itertools.count(secrets.randbits(63))  # no two processes count in the same range

_address = lru_cache(maxsize=1024)(PrinterEndpoint.of)

log = logging.getLogger(__name__)


@dataclass
class _Sent:
    boot: str
    patience: asyncio.Timeout


class Printer:
    """Get one from `Printers`."""

    def __init__(self, bus: Bus, name: str) -> None:
        self.name = check_name(name)
        self._bus = bus
        self._loop = asyncio.get_running_loop()
        self._mirror = Mirror()
        self._watchers: dict[object, Callable[[Event], None]] = {}
        self._holds = 0
        self._sent: dict[str, _Sent] = {}
        # underestimated by a message's delay, so an expiry is never late
        self._node_time_ahead_s = 0.0
        self._silence: asyncio.TimerHandle | None = None
        self._silence_at = 0.0
        self._fetching: asyncio.Task[None] | None = None
        self._stopping: asyncio.Task[None] | None = None
        self._line = asyncio.Lock()  # first come, first served
        self._last_through: asyncio.Task[Any] | None = None

    @property
    def connected(self) -> bool:
        return bool(self._mirror.boot)

    @property
    def status(self) -> Status:
        """Every object's fields; empty while disconnected. Updates change it in place."""
        return self._mirror.status

    @property
    def eventtime(self) -> float:
        return self._mirror.eventtime

    @property
    def state(self) -> State | Literal["disconnected"]:
        return Host(self.status).state or "disconnected"

    def watch(self, watcher: Callable[[Event], None]) -> Callable[[], None]:
        """Call the watcher after the mirror applies each event.

        Return a function that stops this.
        """
        key = object()
        self._watchers[key] = watcher

        def unwatch() -> None:
            self._watchers.pop(key, None)

        return unwatch

    @contextmanager
    def _held(self) -> Iterator[None]:
        """A subscription does not end meanwhile. This begins none."""
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1

    async def _attend(self) -> None:
        """Return once the status is being kept up to date. Here it always is."""

    async def connect(self) -> None:
        """Fill the mirror without waiting for the next heartbeat, or raise Unavailable.

        Callers go on in the order in which they came, so no command overtakes one that waited.
        """
        task = asyncio.current_task()
        # Start the fetch before taking the lock, so that all waiting callers share one attempt.
        fetching = None if self.connected else self._fetch_snapshot()
        if fetching or task is not self._last_through:  # one that asks twice keeps its place
            async with self._line:
                self._last_through = None
                if fetching and not fetching.done():
                    await asyncio.wait([fetching])
                self._last_through = task
        if not self.connected:
            raise Unavailable(f"printer {self.name} is not connected")

    async def call(self, endpoint: PrinterEndpoint[Request, Reply], request: Request) -> Reply:
        """Ask the node. A `Command` is sent once, and awaited while the node lists it as running.

        Unavailable means that it did not run, and OutcomeUnknown that it may have.
        """
        addressed: Endpoint[Request, Reply] = _address(endpoint, self.name)
        if (getattr(request, "plate", None) or 1) > 1:
            await self.connect()
            if not Capabilities(self.status):  # it would take the first plate without a word
                raise Unsupported(
                    f"the node of {self.name} is too old to choose a plate: upgrade it"
                )
        if not isinstance(endpoint, Command):
            return await self._bus.call(addressed, request)
        if isinstance(request, RunScript) and (rest := after_stop(request.script)) is not None:
            await self.emergency_stop("M112")
            if not rest:
                return cast(Reply, Empty())
            request = cast(Request, RunScript(rest))
        await self.connect()
        return await self._send_once(addressed, request)

    async def emergency_stop(self, reason: str = EmergencyStop().reason) -> None:
        """Return once the node has stopped. After Unavailable, the stop is still being retried."""
        request = EmergencyStop(reason)
        try:
            async with asyncio.timeout(STOP_WAIT_S):
                await self._insist_on_stop(request)
        except (TimeoutError, asyncio.CancelledError) as interruption:
            if self._stopping is None or self._stopping.done():
                self._stopping = asyncio.create_task(self._insist_on_stop(request))
            if isinstance(interruption, asyncio.CancelledError):
                raise
            raise Unavailable(
                f"printer {self.name} has NOT confirmed the emergency stop: cut its power. "
                "The stop will be sent until it answers."
            ) from None

    async def _insist_on_stop(self, request: EmergencyStop) -> None:
        while True:
            try:
                await self._bus.call(EMERGENCY_STOP.of(self.name), request)
                return
            except Unsupported:  # the printer has no such stop, so asking again is of no use
                raise
            except HotbedError:
                await asyncio.sleep(STOP_RETRY_S)

    async def _send_once(self, endpoint: Endpoint[Request, Reply], request: Request) -> Reply:
        command, boot = f"{next(_command_ids):016x}", self._mirror.boot
        expiry = self._loop.time() + self._node_time_ahead_s + VALID_S
        headers = {COMMAND_HEADER: command, BOOT_HEADER: boot, EXPIRY_HEADER: f"{expiry:.3f}"}
        try:
            async with asyncio.timeout(PATIENCE_S) as patience:
                self._sent[command] = _Sent(boot, patience)
                return await self._bus.call(endpoint, request, timeout_s=None, headers=headers)
        except TimeoutError:
            raise OutcomeUnknown(
                f"no reply came from printer {self.name}; the command may have run"
            ) from None
        finally:
            self._sent.pop(command, None)

    def _receive(self, update: StatusUpdate) -> None:
        self._hear(update.eventtime)
        for command, sent in self._sent.items():
            if sent.patience.expired():
                continue
            if command in update.running:
                sent.patience.reschedule(self._loop.time() + PATIENCE_S)
            elif update.boot != sent.boot:  # leave a moment for the new node's refusal
                sent.patience.reschedule(min(sent.patience.when() or 0, self._loop.time() + 1))
        self._tell(self._mirror.receive(update))
        if self._mirror.needs_snapshot:
            self._fetch_snapshot()

    def _fetch_snapshot(self) -> asyncio.Task[None]:
        async def fetch() -> None:
            with suppress(HotbedError):  # the next update asks again
                snapshot = await self._ask_snapshot()
                self._hear(snapshot.eventtime)
                self._tell(self._mirror.load(snapshot))

        if self._fetching is None or self._fetching.done():
            self._fetching = asyncio.create_task(fetch())
        return self._fetching

    async def _ask_snapshot(self) -> Snapshot:
        return await self._bus.call(OBJECTS_SUBSCRIBE.of(self.name), Subscribe())

    def _hear(self, eventtime: float) -> None:
        self._node_time_ahead_s = eventtime - self._loop.time()
        if self._silence is None:
            self._check_silence_in(SILENCE_S)

    def _check_silence_in(self, seconds: float) -> None:
        self._silence_at = self._loop.time() + seconds
        self._silence = self._loop.call_later(seconds, self._check_silence)

    def _check_silence(self) -> None:
        # Go by the mirror's age, so that a mirror which cannot resynchronise also times out.
        left_s = self._mirror.eventtime - self._node_time_ahead_s + SILENCE_S - self._loop.time()
        if self.connected and left_s > 0.001:
            self._check_silence_in(min(left_s, SILENCE_S))
        elif (
            self.connected
            and left_s > -SILENCE_S
            and self._loop.time() > self._silence_at + _LATE_S
        ):
            self._check_silence_in(
                _LATE_S
            )  # we were held up ourselves, so its update may lie unread
        else:
            self._silence = None
            self._disconnect()

    def _disconnect(self) -> None:
        self._tell(self._mirror.disconnect())

    def _tell(self, events: Iterable[Event]) -> None:
        for event in events:
            for watcher in list(self._watchers.values()):
                try:
                    watcher(event)
                except Exception:
                    log.exception("a watcher of printer %s failed", self.name)

    def _close(self) -> None:
        for pending in (self._silence, self._fetching, self._stopping):
            if pending:
                pending.cancel()


class Printers:
    """Follows every printer on the bus. Use as `async with Printers(bus) as printers`."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._printers: dict[str, Printer] = {}

    async def __aenter__(self) -> Self:
        self._bus.on_connection(self._on_connection)
        self._subscriptions = [
            await self._bus.subscribe_all(STATUS, lambda name, event: self[name]._receive(event)),
            await self._bus.subscribe_all(CONSOLE, lambda name, line: self[name]._tell([line])),
        ]
        return self

    async def __aexit__(self, *_: Any) -> None:
        for subscription in self._subscriptions:
            await subscription.close()
        for printer in self._printers.values():
            printer._close()

    def __getitem__(self, name: str) -> Printer:
        """The printer of this name, even if unseen so far.

        It is cached, so validate untrusted names.
        """
        if name not in self._printers:
            self._printers[name] = Printer(self._bus, name)
        return self._printers[name]

    def connected(self) -> list[Printer]:
        return [printer for printer in self._printers.values() if printer.connected]

    def _on_connection(self, connected: bool) -> None:
        if not connected:
            for printer in self.connected():
                printer._disconnect()
