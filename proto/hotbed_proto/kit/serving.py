"""The answering half of the bus: identifies the caller, runs a task and sends the reply."""

import asyncio
import errno
import logging
import os
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from nats.aio.msg import Msg
from prometheus_client import Counter, Histogram

from hotbed_proto.contract import Endpoint, Reply, Request, printer_of
from hotbed_proto.errors import DiskFailed, HotbedError, Internal, NoSpace, TooLarge
from hotbed_proto.kit import wire
from hotbed_proto.kit.connection import Connection, Subscription
from hotbed_proto.kit.logs import request_id

REQUESTS = Counter("hotbed_bus_requests", "Requests answered", ["endpoint", "outcome"])
DURATION = Histogram(
    "hotbed_bus_request_seconds",
    "Time taken to answer",
    ["endpoint"],
    buckets=(0.001, 0.01, 0.1, 1, 10),
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Call:
    """What a handler knows of a request besides its message."""

    caller: str  # an identity, such as "gateway" or "motion-sim1"
    headers: Mapping[str, str] = field(default_factory=dict)

    @property
    def printer(self) -> str | None:
        """The printer whose node is calling, or None for a service."""
        return printer_of(self.caller)


Work = Callable[[Msg, Call], Awaitable[Any]]


class Responder:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._served: dict[str, Subscription] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def serve(
        self,
        endpoint: Endpoint[Request, Reply],
        handler: Callable[[Request, Call], Awaitable[Reply]],
    ) -> Subscription:
        names_caller = endpoint.printer is None
        label = endpoint.subject if names_caller else endpoint.subject.split(".", 2)[2]

        def work(message: Msg, call: Call) -> Awaitable[Reply]:
            return handler(wire.decode(message.data, endpoint.request), call)

        async def receive(message: Msg) -> None:
            self._start(message, work, label, names_caller)

        subject = f"{endpoint.subject}.*" if names_caller else endpoint.subject
        # A printer joins no queue group: after an outage, its own dead connection would get some
        # requests.
        queue = endpoint.responder if names_caller else ""
        self._served[subject] = await self._connection.subscribe(
            subject, receive, queue, quick=True
        )
        return self._served[subject]

    async def serve_rest(
        self, printer: str, handler: Callable[[str, dict[str, Any], Call], Awaitable[Any]]
    ) -> Subscription:
        prefix = f"printer.{printer}."

        def work(message: Msg, call: Call) -> Awaitable[Any]:
            name = message.subject.removeprefix(prefix).replace(".", "/")
            return handler(name, wire.decode(message.data, dict[str, Any]), call)

        async def receive(message: Msg) -> None:
            if self._served.get(message.subject) not in self._connection.subscriptions:
                self._start(message, work, "other", names_caller=False)

        return await self._connection.subscribe(f"{prefix}>", receive, quick=True)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _start(self, message: Msg, work: Work, label: str, names_caller: bool) -> None:
        # The server checks who may publish to a subject, but not where they ask for the reply.
        # Unchecked, a caller could aim our reply at a printer, or pose as another caller.
        root, _, rest = message.reply.partition(".")
        caller = rest.partition(".")[0]
        if root != "_INBOX" or (names_caller and caller != message.subject.rpartition(".")[2]):
            log.warning("ignored a request for %s with no reply subject of its caller's", label)
            return
        call = Call(caller, message.headers or {})
        task = asyncio.create_task(self._answer(message, call, work, label))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _answer(self, message: Msg, call: Call, work: Work, label: str) -> None:
        request_id.set(call.headers.get(wire.REQUEST_ID_HEADER, "")[:32])
        started = time.perf_counter()
        headers: dict[str, str] = {}
        outcome = "ok"
        try:
            payload = wire.encode(await work(message, call))
            if len(payload) > wire.MAX_REPLY_BYTES:
                raise TooLarge(f"the reply is over the limit of {wire.MAX_REPLY_BYTES} bytes")
        except Exception as cause:
            error = _for_caller(cause, label)
            payload, headers = wire.encode_error(error)
            outcome = error.code
        await self._reply(message.reply, payload, headers)
        REQUESTS.labels(label, outcome).inc()
        DURATION.labels(label).observe(time.perf_counter() - started)

    async def _reply(self, inbox: str, payload: bytes, headers: dict[str, str]) -> None:
        size = wire.MAX_PAYLOAD_BYTES
        if len(payload) <= size:
            self._connection._send_now(inbox, payload, headers)
            return
        starts = range(0, len(payload), size)
        for number, start in enumerate(starts, 1):
            part = {**headers, wire.PART_HEADER: f"{number}/{len(starts)}"}
            self._connection._send_now(inbox, payload[start : start + size], part)
            await asyncio.sleep(0)  # other replies may go between the parts


def _for_caller(error: Exception, label: str) -> HotbedError:
    if isinstance(error, HotbedError):
        log.debug("%s: %s", label, error)
        return error
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return NoSpace("the disk is full")
    if isinstance(error, OSError) and error.errno in (errno.EROFS, errno.EFBIG, errno.EIO):
        log.error("%s: %s", label, error)
        return DiskFailed(f"the disk cannot be used: {os.strerror(error.errno).lower()}")
    log.error("%s failed", label, exc_info=error)
    return Internal(f"internal error; look for request {request_id.get()} in the logs")
