"""Open websockets, of any dialect. Sending never waits: a client that falls behind is dropped."""

import asyncio
import itertools
import logging
import secrets
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import prometheus_client
from starlette.websockets import WebSocket
from websockets.frames import Frame, Opcode

from hotbed_gateway.kit.permissions import Permission, Reach, permits
from hotbed_gateway.kit.wire import MAX_MESSAGE_BYTES, dump_json
from hotbed_proto.auth import Identity
from hotbed_proto.errors import RateLimited

MAX_SOCKETS = 4000
MAX_PER_SESSION = 2000
MAX_ANONYMOUS = 1000
MAX_ANONYMOUS_PER_ADDRESS = 64
MAX_UNREAD_BYTES = 8 * 1024 * 1024
CLOSE_GRACE_S = 1.0
_MAX_QUESTIONS = 100

OPEN = prometheus_client.Gauge("hotbed_gateway_websockets", "Open websockets")
DROPPED = prometheus_client.Counter(
    "hotbed_gateway_slow_clients_dropped", "Websockets dropped because they stopped reading"
)

log = logging.getLogger(__name__)

# From a random start, so that two gateways hand out different ids; within JavaScript's integers.
_ids = itertools.count(secrets.randbits(48))


def frame(message: object) -> bytes:
    """A text frame, ready to be written to any number of sockets."""
    return text_frame(dump_json(message))


def text_frame(text: bytes) -> bytes:
    return Frame(Opcode.TEXT, text).serialize(mask=False)


class Socket:
    def __init__(
        self,
        websocket: WebSocket,
        address: str,
        caller: Identity | None,
        printer: str | None = None,
    ) -> None:
        self.id = next(_ids)
        self.address = address
        self.printer = printer
        self._upload_bytes = 0
        self._websocket = websocket
        self.caller = caller
        self.identified = False  # whether the client has introduced itself, as only newer ones do
        self._identifying = asyncio.Lock()
        self._questions: dict[int, asyncio.Future[dict[str, Any] | None]] = {}
        self.last_sent = time.monotonic()
        self._transport: asyncio.Transport = websocket.scope["state"]["transport"]

    @property
    def caller(self) -> Identity | None:
        return self._caller

    @caller.setter
    def caller(self, caller: Identity | None) -> None:
        self._caller = caller
        self.may_hear = permits(caller, Permission.VIEW, self.printer or Reach.ANYWHERE)
        if self._upload_bytes:
            may_upload = permits(caller, Permission.OPERATE, self.printer or Reach.ANYWHERE)
            limit = self._upload_bytes if may_upload else MAX_MESSAGE_BYTES
            self._websocket.scope["state"]["parser"].max_message_size = limit

    def _take_uploads(self, max_bytes: int) -> None:
        """Allow messages this large for as long as an operator is signed in."""
        self._upload_bytes = max_bytes
        self.caller = self.caller

    async def messages(
        self, _take: Callable[[bytes], bool] | None = None
    ) -> AsyncIterator[str | bytes]:
        """A message may be offered to `_take` first, in its turn, and is not yielded if taken."""
        protocol = self._websocket.scope["state"]["protocol"]
        while True:
            protocol._take = _take
            try:
                event = await self._websocket.receive()
            finally:
                protocol._take = None
            if event["type"] != "websocket.receive":
                return
            yield event.get("text") or event.get("bytes") or ""

    def send(self, frame: bytes) -> None:
        _send_to_all((self,), frame)

    async def _ask(self, method: str, params: object) -> dict[str, Any] | None:
        """Send the client a JSON-RPC request. Returns its reply, or None if it hangs up."""
        if len(self._questions) >= _MAX_QUESTIONS:
            raise RateLimited(f"That client has not answered {_MAX_QUESTIONS} requests")
        number = next(_ids)
        request = {"jsonrpc": "2.0", "method": method, "id": number}
        reply = self._questions[number] = asyncio.Future[dict[str, Any] | None]()
        try:
            self.send(frame(request if params is None else request | {"params": params}))
            return await reply
        finally:
            del self._questions[number]

    def _take_reply(self, number: object, reply: dict[str, Any] | None) -> None:
        if isinstance(number, int) and (asked := self._questions.get(number)) and not asked.done():
            asked.set_result(reply)

    def _close_shortly(self) -> None:
        asyncio.get_running_loop().call_later(CLOSE_GRACE_S, self._transport.abort)

    def revoke(self) -> None:
        """Sign the socket out now, and close it shortly.

        It may still await the reply to the request that revoked it.
        """
        self.caller = None
        asyncio.get_running_loop().call_later(CLOSE_GRACE_S, self._close_if_signed_out)

    def _close_if_signed_out(self) -> None:
        if self.caller is None:
            self._transport.abort()


def _send_to_all(sockets: Iterable[Socket], frames: bytes) -> None:
    now = time.monotonic()
    for socket in sockets:
        transport = socket._transport
        if transport.is_closing():
            continue
        if transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
            log.warning("dropped a client at %s that stopped reading", socket.address)
            DROPPED.inc()
            transport.abort()
        else:
            transport.write(frames)
            socket.last_sent = now


class Sockets:
    def __init__(self) -> None:
        self._open: set[Socket] = set()

    def __iter__(self) -> Iterator[Socket]:
        return iter(self._open)

    def check_room(self, socket: Socket) -> None:
        if len(self._open) >= MAX_SOCKETS:
            raise RateLimited(f"This gateway has reached its limit of {MAX_SOCKETS} websockets")
        if socket.caller is None:
            waiting = [other.address for other in self._open if other.caller is None]
            if (from_there := waiting.count(socket.address)) >= MAX_ANONYMOUS_PER_ADDRESS:
                raise RateLimited(f"{from_there} websockets from this address have not signed in")
            if len(waiting) >= MAX_ANONYMOUS:
                raise RateLimited(f"{MAX_ANONYMOUS} websockets have not signed in")
        elif (
            len(self._open) >= MAX_PER_SESSION <= sum(s.caller == socket.caller for s in self._open)
        ):
            raise RateLimited(f"One key or login may have {MAX_PER_SESSION} websockets")

    @contextmanager
    def holding(self, socket: Socket) -> Iterator[None]:
        self._open.add(socket)
        try:
            with OPEN.track_inprogress():
                yield
        finally:
            self._open.remove(socket)
            for number in socket._questions:
                socket._take_reply(number, None)
