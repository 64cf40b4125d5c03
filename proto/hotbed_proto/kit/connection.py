"""A connection to NATS that reconnects whenever the server is available.

Each attempt uses a new client instead of the library's own reconnection. The library's needs a
first connection before anything can subscribe, gives up after an error from the server, and sends
buffered commands long after their callers gave up.
"""

import asyncio
import logging
import re
import ssl
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription as NatsSubscription

from hotbed_proto.contract import ALL_SERVICES, printer_of
from hotbed_proto.kit._backoff import Backoff
from hotbed_proto.kit.nats_client import OneUseClient
from hotbed_proto.kit.settings import CERTIFICATE_FILE

RETRY_S = 0.2
PING_S = 2
_LOCAL_PING_S = 5
HANDSHAKE_S = 5
# uvloop raises the last one on a closed socket
NETWORK_ERRORS = (nats.errors.Error, OSError, RuntimeError)

_PLAIN = re.compile(r"nats://(127\.0\.0\.1|\[::1\]|localhost):")

T = TypeVar("T")

log = logging.getLogger(__name__)


async def cancellable(work: Coroutine[Any, Any, T]) -> T:
    """Await the library, which may swallow a cancellation, or turn it into an error."""
    task = asyncio.create_task(work)
    try:
        await asyncio.wait([task])
    finally:
        task.cancel()
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
    if task.cancelled():
        raise nats.errors.ConnectionClosedError
    return task.result()


@dataclass(eq=False)
class Subscription:
    """Interest in a subject. It lasts through outages, until it is closed."""

    connection: "Connection"
    subject: str
    queue: str
    receive: Callable[[Msg], Awaitable[None]]
    live: NatsSubscription | None = None
    quick: bool = False  # `receive` never waits

    async def close(self) -> None:
        self.connection.subscriptions.discard(self)
        if self.live:
            with suppress(*NETWORK_ERRORS):
                await self.live.unsubscribe()

    async def attach(self, client: Client) -> None:
        if self.quick and isinstance(client, OneUseClient):
            self.live = await client.subscribe_quick(self.subject, self.queue, self.receive)
        else:
            self.live = await client.subscribe(self.subject, self.queue, self.receive)


class Connection:
    def __init__(self, url: str, identity: str, credentials: Path | None) -> None:
        self.client: Client | None = None  # None during an outage
        self.subscriptions: set[Subscription] = set()
        self.watchers: list[Callable[[bool], None]] = []
        self.up = asyncio.Event()
        self.down = asyncio.Event()
        self.down.set()
        self.admit: Callable[[Client], Awaitable[bool]] | None = None  # asked before subscribing
        self._has_left = False
        self._servers = url.split(",")
        self._identity = identity
        self._credentials = credentials
        self._last_complaint = ""

    async def subscribe(
        self,
        subject: str,
        receive: Callable[[Msg], Awaitable[None]],
        queue: str = "",
        *,
        quick: bool = False,
        _confirmed: bool = True,
    ) -> Subscription:
        subscription = Subscription(self, subject, queue, receive, quick=quick)
        self.subscriptions.add(subscription)
        if client := self.client:
            with suppress(*NETWORK_ERRORS):  # the next connection subscribes again
                await subscription.attach(client)
                if _confirmed:
                    await _round_trip(client)
        return subscription

    async def send(
        self, subject: str, payload: bytes, headers: dict[str, str] | None = None, reply: str = ""
    ) -> bool:
        """False if the message was dropped because the bus is away."""
        if self.client is None:
            return False
        try:
            await self.client.publish(subject, payload, reply, headers)
        except NETWORK_ERRORS:
            return False
        return True

    def _send_now(
        self, subject: str, payload: bytes, headers: dict[str, str], reply: str = ""
    ) -> bool:
        """As `send`, for a call or a reply. It does not wait for more to write along with it."""
        if not isinstance(self.client, OneUseClient):
            return False
        try:
            self.client._send_now(subject, payload, headers, reply)
        except NETWORK_ERRORS:
            return False
        return True

    def leave(self) -> None:
        """For good."""
        self._has_left = True
        if isinstance(self.client, OneUseClient):
            self.client.closing.set()

    async def run(self) -> None:
        backoff, clock = Backoff(), asyncio.get_running_loop().time
        while not self._has_left:
            client, began_at = OneUseClient(), clock()
            try:
                await self._stay_connected(client)
            except Exception as error:
                if not isinstance(error, nats.errors.NoServersError):  # its cause was logged
                    await self._complain(error)
            finally:
                self._set_client(None)
                with suppress(Exception):  # a client that never connected cannot close
                    async with asyncio.timeout(PING_S):
                        await cancellable(client.close())
            wait_s = backoff.wait_s(clock() - began_at, client._has_reached_server())
            # The services are few, and should be back before the nodes are.
            await asyncio.sleep(wait_s if printer_of(self._identity) else RETRY_S)

    async def _stay_connected(self, client: OneUseClient) -> None:
        connecting = client.connect(
            self._servers,
            name=self._identity,
            inbox_prefix=f"_INBOX.{self._identity}",
            user_credentials=self._credentials,
            tls=self._trust(),
            connect_timeout=HANDSHAKE_S,
            allow_reconnect=False,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            pending_size=0,
            flusher_queue_size=0,  # no limit: a full queue would hold its senders for ever
            ping_interval=_LOCAL_PING_S if self._is_beside_its_server() else PING_S,
            error_cb=self._complain,
        )
        await cancellable(connecting)
        if self.admit and not await self.admit(client):
            return
        attached: set[Subscription] = set()
        while missing := self.subscriptions - attached:  # more may come while we wait
            for subscription in missing:
                if subscription in self.subscriptions:
                    await subscription.attach(client)
            attached |= missing
            await _round_trip(client)
        if self._has_left:
            return
        self._last_complaint = ""
        log.info("%s is on the bus", self._identity)
        self._set_client(client)
        await client.closing.wait()
        log.warning("%s lost the bus", self._identity)

    def _is_beside_its_server(self) -> bool:
        """No network can fail between them, and there is no other server to turn to."""
        return self._identity in ALL_SERVICES and bool(
            len(self._servers) == 1 and _PLAIN.match(self._servers[0])
        )

    def _trust(self) -> ssl.SSLContext | None:
        """Unless on loopback, accept only the certificate that came with the credentials."""
        file = self._credentials.with_name(CERTIFICATE_FILE) if self._credentials else None
        if file is None or not file.exists() or all(map(_PLAIN.match, self._servers)):
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.load_verify_locations(file)
        return context

    def _set_client(self, client: Client | None) -> None:
        if client is self.client:
            return
        self.client = client
        now, before = (self.up, self.down) if client else (self.down, self.up)
        now.set()
        before.clear()
        for watcher in self.watchers:
            asyncio.get_running_loop().call_soon(watcher, client is not None)

    async def _complain(self, error: Exception) -> None:
        if (complaint := str(error) or type(error).__name__) != self._last_complaint:
            self._last_complaint = complaint
            log.warning("bus: %s", complaint)


async def _round_trip(client: Client) -> None:
    """Return once the server has seen all that was sent."""
    await asyncio.sleep(0)  # a ping skips the client's buffer, so let its writer go first
    await cancellable(client.flush(HANDSHAKE_S))
