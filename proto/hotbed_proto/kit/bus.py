"""Typed calls and events over NATS.

Nothing is queued or sent twice: with the bus away, a call fails at once and an event is dropped.
A reply goes to `_INBOX.CALLER.INSTANCE.RESPONDER.N`, so that the server's permissions can say both
who may read it and who may write it.
"""

import asyncio
import itertools
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from types import EllipsisType
from typing import Any, Self

from nats.aio.msg import Msg

from hotbed_proto.contract import (
    CONTRACT_VERSION,
    Endpoint,
    Message,
    PrinterTopic,
    Reply,
    Request,
    Topic,
    check_name,
)
from hotbed_proto.errors import Internal, Invalid, OutcomeUnknown, TooLarge, Unavailable
from hotbed_proto.kit import wire
from hotbed_proto.kit.connection import Connection, Subscription
from hotbed_proto.kit.logs import new_request_id, request_id
from hotbed_proto.kit.nats_client import OneUseClient
from hotbed_proto.kit.serving import Call, Responder

__all__ = ["Bus", "Call", "Subscription"]

# Called after each call with its request, its reply or exception, and its start time.
Witness = Callable[[Endpoint[Any, Any], object, object, float], None]

log = logging.getLogger(__name__)


@dataclass
class _Waiting:
    """A call whose reply has not fully arrived."""

    last_part: asyncio.Future[Msg]
    parts: list[bytes] = field(default_factory=list)


class Bus:
    """Use as `async with Bus(url, "files") as bus`. Entering does not wait for the server."""

    def __init__(self, url: str, identity: str, credentials: Path | None = None) -> None:
        self.identity = check_name(identity, "identity", max_length=64)
        self.connection = Connection(url, identity, credentials)
        self.witness: Witness | None = None
        self._responder = Responder(self.connection)
        self._inbox = f"_INBOX.{identity}.{secrets.token_hex(8)}"
        self._numbers = itertools.count()
        self._waiting: dict[str, _Waiting] = {}

    async def __aenter__(self) -> Self:
        await self.connection.subscribe(f"{self._inbox}.>", self._receive_reply, quick=True)
        self._connecting = asyncio.create_task(self.connection.run())
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._responder.close()
        self._connecting.cancel()
        await asyncio.wait([self._connecting])

    @property
    def connected(self) -> bool:
        return self.connection.client is not None

    async def wait_connected(self) -> None:
        await self.connection.up.wait()

    def on_connection(self, watcher: Callable[[bool], None]) -> None:
        """Call `watcher(connected)` at each change. Events during an outage are lost."""
        self.connection.watchers.append(watcher)

    async def call(
        self,
        endpoint: Endpoint[Request, Reply],
        request: Request,
        *,
        timeout_s: float | EllipsisType | None = ...,
        headers: Mapping[str, str] | None = None,
    ) -> Reply:
        """Send a request once, and return the reply or raise the responder's error.

        The timeout is the endpoint's unless given. With None the call waits until it is cancelled,
        also through outages.
        """
        if (witness := self.witness) is None:
            return await self._call(endpoint, request, timeout_s, headers)
        started = time.time()
        try:
            reply = await self._call(endpoint, request, timeout_s, headers)
        except BaseException as error:
            witness(endpoint, request, error, started)
            raise
        witness(endpoint, request, reply, started)
        return reply

    async def _call(
        self,
        endpoint: Endpoint[Request, Reply],
        request: Request,
        timeout_s: float | EllipsisType | None,
        headers: Mapping[str, str] | None,
    ) -> Reply:
        responder = endpoint.responder
        subject = endpoint.subject if endpoint.printer else f"{endpoint.subject}.{self.identity}"
        inbox = f"{self._inbox}.{responder}.{next(self._numbers)}"
        payload = _encode_one_message(request)
        waiting = self._waiting[inbox] = _Waiting(asyncio.get_running_loop().create_future())
        try:
            if not self.connection._send_now(subject, payload, _request_headers(headers), inbox):
                raise Unavailable(f"{_describe(endpoint)} cannot be reached: the bus is down")
            limit_s = endpoint.timeout_s if timeout_s is ... else timeout_s
            async with nullcontext() if limit_s is None else asyncio.timeout(limit_s):
                last = await waiting.last_part
        except TimeoutError:
            raise _silence(endpoint) from None
        finally:
            del self._waiting[inbox]
        return _read_reply(endpoint, waiting.parts, last.headers or {})

    async def serve(
        self,
        endpoint: Endpoint[Request, Reply],
        handler: Callable[[Request, Call], Awaitable[Reply]],
    ) -> Subscription:
        """Answer an endpoint. Each request is a task, started in order of arrival."""
        return await self._responder.serve(endpoint, handler)

    async def serve_rest(
        self, printer: str, handler: Callable[[str, dict[str, Any], Call], Awaitable[Any]]
    ) -> Subscription:
        """Answer, as `handler(name, params, call)`, a printer's endpoints that `serve` does not."""
        return await self._responder.serve_rest(check_name(printer), handler)

    async def publish(self, topic: Topic[Message], event: Message) -> bool:
        """False if the event was dropped because the bus is away."""
        return await self.connection.send(topic.subject, _encode_one_message(event))

    def _post(self, topic: Topic[Message], event: Message) -> None:
        """As `publish`, without the cost of a task."""
        if isinstance(client := self.connection.client, OneUseClient):
            client._post(topic.subject, _encode_one_message(event))

    async def subscribe(
        self, topic: Topic[Message], listener: Callable[[Message], None]
    ) -> Subscription:
        """Receive a topic's events in order.

        The listener is not async, so it cannot delay the next.
        """
        return await self._listen(topic.subject, topic.event, lambda _, event: listener(event))

    async def _subscribe_unconfirmed(
        self, topic: Topic[Message], listener: Callable[[Message], None]
    ) -> Subscription:
        """Does not wait for the server, which still sees it before whatever is sent next."""
        return await self._listen(
            topic.subject, topic.event, lambda _, event: listener(event), confirmed=False
        )

    async def subscribe_all(
        self, topic: PrinterTopic[Message], listener: Callable[[str, Message], None]
    ) -> Subscription:
        """Receive a topic from every printer, as `listener(printer, event)`."""
        return await self._listen(
            f"events.printer.*.{topic.name}",
            topic.event,
            lambda subject, event: listener(subject.split(".", 3)[2], event),
        )

    async def _listen(
        self,
        subject: str,
        kind: type[Message],
        listener: Callable[[str, Message], None],
        confirmed: bool = True,
    ) -> Subscription:
        async def receive(message: Msg) -> None:
            try:
                listener(message.subject, wire.decode(message.data, kind))
            except Exception:
                log.exception("an event on %s was not handled", message.subject)

        return await self.connection.subscribe(subject, receive, quick=True, _confirmed=confirmed)

    async def _receive_reply(self, message: Msg) -> None:
        waiting = self._waiting.get(message.subject)
        if waiting is None or waiting.last_part.done():
            return
        waiting.parts.append(message.data)
        number, _, count = (message.headers or {}).get(wire.PART_HEADER, "1/1").partition("/")
        if number == count or len(waiting.parts) * wire.MAX_PAYLOAD_BYTES > wire.MAX_REPLY_BYTES:
            waiting.last_part.set_result(message)


def _encode_one_message(message: object) -> bytes:
    payload = wire.encode(message)
    if len(payload) > wire.MAX_PAYLOAD_BYTES:
        raise TooLarge(f"{len(payload)} bytes are over the limit of {wire.MAX_PAYLOAD_BYTES}")
    return payload


def _request_headers(extra: Mapping[str, str] | None) -> dict[str, str]:
    headers = {
        wire.CONTRACT_HEADER: str(CONTRACT_VERSION),
        wire.REQUEST_ID_HEADER: request_id.get() or new_request_id(),
        **(extra or {}),
    }
    for name, value in headers.items():
        if not (name.isascii() and name.replace("-", "").isalnum()):
            raise Invalid(f"{name[:80]!r} is not a valid name for a header")
        if not (value.isascii() and value.isprintable() and len(value) <= 512):
            raise Invalid(f"the header {name} takes up to 512 printable ASCII characters")
    return headers


def _read_reply(
    endpoint: Endpoint[Any, Reply], parts: list[bytes], headers: Mapping[str, str]
) -> Reply:
    if headers.get("Status") == "503":  # the server's status for "no responders"
        raise Unavailable(f"{_describe(endpoint)} is not connected")
    if headers.get(wire.PART_HEADER, "1/1") != f"{len(parts)}/{len(parts)}":
        raise _silence(endpoint)
    payload = b"".join(parts)
    if codes := headers.get(wire.ERROR_HEADER):
        raise wire.decode_error(payload, codes)
    try:
        return wire.decode(payload, endpoint.reply)
    except Invalid as error:
        raise Internal(f"the reply to {endpoint.subject} breaks the contract: {error}") from None


def _describe(endpoint: Endpoint[Any, Any]) -> str:
    if endpoint.printer:
        return f"printer {endpoint.printer}"
    return f"the {endpoint.responder} service"


def _silence(endpoint: Endpoint[Any, Any]) -> Unavailable | OutcomeUnknown:
    if endpoint.repeatable:
        return Unavailable(f"{_describe(endpoint)} did not answer")
    return OutcomeUnknown(f"{_describe(endpoint)} did not answer; the request may have run")
