"""A printer's endpoints and events on the bus."""

import asyncio
import hashlib
import logging
import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import msgspec

from hotbed_motion.driver import Status, Unsubscribe
from hotbed_motion.node.background import Background
from hotbed_motion.node.doors._summary import Summariser
from hotbed_motion.node.doors.at_most_once import CommandGate
from hotbed_motion.node.doors.endpoints import Endpoints, Handler
from hotbed_motion.node.doors.remote_methods import RemoteMethods
from hotbed_motion.node.status import REFRESH_S, Refresh
from hotbed_proto import printer
from hotbed_proto._summary import SUMMARY
from hotbed_proto.contract import Empty, Message, PrinterEndpoint, PrinterTopic, Reply, Request
from hotbed_proto.errors import RateLimited, TooLarge
from hotbed_proto.kit.bus import Bus, Call

MAX_LEASES = 64

log = logging.getLogger(__name__)


@dataclass
class _Lease:
    """A subscription that expires unless renewed. The bus does not say when a caller leaves."""

    reply: Status
    end: Unsubscribe
    timer: asyncio.TimerHandle | None = None


class BusDoor:
    def __init__(
        self,
        bus: Bus,
        name: str,
        endpoints: Endpoints,
        remote_methods: RemoteMethods,
        background: Background,
    ) -> None:
        self._gate = CommandGate()
        self._bus = bus
        self._name = name
        self._endpoints = endpoints
        self._remote_methods = remote_methods
        self._status_topic = printer.STATUS.of(name)
        self._summariser = Summariser(self._gate.boot)
        self._sequence = 0
        self._published_at = -math.inf
        self._leases: dict[str, _Lease] = {}
        self._opening = asyncio.Lock()

    async def open(self) -> None:
        """Each endpoint has a subscription of its own, so that no backlog delays the stop."""
        for handler in self._endpoints.handlers.values():
            await self.serve(handler.endpoint, handler.run)
        await self.serve(printer.OBJECTS_SUBSCRIBE, self._snapshot)
        await self.serve(printer.SUBSCRIBE_OUTPUT, self._subscribe_output)
        await self.serve(printer.REGISTER_REMOTE_METHOD, self._register_remote_method)
        await self._bus.serve_rest(self._name, self._answer_for_device)
        self._endpoints.status.listeners.add(self._publish_status)
        self._endpoints.status.listeners.add(self._publish_summary)
        self._endpoints.console.listeners.add(
            lambda line: self.publish(printer.CONSOLE, printer.ConsoleLine(line))
        )

    async def serve(
        self, endpoint: PrinterEndpoint[Request, Reply], run: Callable[[Request], Awaitable[Reply]]
    ) -> None:
        handler = Handler(endpoint, run)
        await self._bus.serve(endpoint.of(self._name), partial(self._answer, handler))

    async def close(self) -> None:
        for key in list(self._leases):
            self._end_lease(key)
        farewell = printer.StatusUpdate(
            self._gate.boot, self._sequence + 1, time.monotonic(), leaving=True
        )
        await self._bus.publish(self._status_topic, farewell)
        await self._bus.publish(SUMMARY.of(self._name), farewell)

    def publish(self, topic: PrinterTopic[Message], event: Message) -> None:
        try:
            self._bus._post(topic.of(self._name), event)
        except TooLarge as error:
            log.warning("an event of %s was dropped: %s", topic.name, error)

    def _publish_status(self, refresh: Refresh) -> None:
        heartbeat_is_due = (
            refresh.eventtime - self._published_at > printer.HEARTBEAT_S - REFRESH_S / 2
        )
        if not (refresh.changes or refresh.removed or heartbeat_is_due):
            return
        self._sequence += 1
        self._published_at = refresh.eventtime
        update = printer.StatusUpdate(
            self._gate.boot,
            self._sequence,
            refresh.eventtime,
            refresh.changes,
            refresh.removed,
            list(self._gate.running),
        )
        try:
            self._bus._post(self._status_topic, update)
        except TooLarge:  # a huge config: show the gap at once, and mirrors fetch a snapshot
            self._published_at = -math.inf
            self._publish_status(Refresh(update.eventtime, {}, []))

    def _publish_summary(self, refresh: Refresh) -> None:
        objects, running = self._endpoints.status.objects, list(self._gate.running)
        if update := self._summariser.update(refresh, objects, running):
            self.publish(SUMMARY, update)

    async def _answer(self, handler: Handler, request: Any, call: Call) -> Any:
        if not isinstance(handler.endpoint, printer.Command):
            return await handler.run(request)
        # handled before the expiry check, because a stop never expires
        if isinstance(request, printer.RunScript):
            request.script = await self._endpoints._after_confirmed_stop(request.script)
        with self._gate.admit(call.headers):
            try:
                return await handler.run(request)
            finally:
                await asyncio.sleep(0)  # its console lines go out before its reply

    async def _snapshot(self, request: printer.Subscribe) -> printer.Snapshot:
        status = self._endpoints.status
        eventtime = status.refresh().eventtime
        if request.summary:
            return self._summariser.snapshot(eventtime)
        return printer.Snapshot(
            eventtime, status.published(request.objects), self._gate.boot, self._sequence
        )

    async def _subscribe_output(self, _request: Empty) -> Empty:
        return Empty()

    async def _register_remote_method(self, request: printer.RemoteMethod) -> Empty:
        method = request.remote_method

        def pass_on(params: dict[str, Any]) -> None:
            self.publish(printer.REMOTE_CALLS, printer.RemoteCall(method, params))

        async def register() -> tuple[Status, Unsubscribe]:
            return {}, self._remote_methods.register(method, pass_on)

        await self._lease(f"method {method}", register)
        return Empty()

    async def _answer_for_device(
        self, name: str, params: dict[str, Any], call: Call
    ) -> dict[str, Any]:
        with self._gate.admit(call.headers):
            if not self._endpoints.is_stream(name):
                return await self._endpoints.call_device(name, params)
            params.pop("response_template", None)
            request = msgspec.json.encode([name, params], order="sorted")
            stream = hashlib.sha256(request).hexdigest()[:16]  # equal requests share a stream

            def send(data: Status) -> None:
                self.publish(printer.STREAMS, printer.StreamData(stream, dict(data)))

            reply = await self._lease(
                stream, partial(self._endpoints.open_stream, name, params, send)
            )
            return {**reply, "stream": stream}

    async def _lease(
        self, key: str, begin: Callable[[], Awaitable[tuple[Status, Unsubscribe]]]
    ) -> Status:
        async with self._opening:
            if key not in self._leases:
                if len(self._leases) >= MAX_LEASES:
                    raise RateLimited(f"{MAX_LEASES} streams and remote methods are already open")
                self._leases[key] = _Lease(*await begin())
        lease = self._leases[key]
        if lease.timer:
            lease.timer.cancel()
        lease.timer = asyncio.get_running_loop().call_later(printer.LEASE_S, self._end_lease, key)
        return lease.reply

    def end_streams(self) -> None:
        """A restart replaces the devices, so the next request for a stream must open it anew."""
        for key in [key for key in self._leases if not key.startswith("method ")]:
            self._end_lease(key)

    def _end_lease(self, key: str) -> None:
        lease = self._leases.pop(key)
        if lease.timer:
            lease.timer.cancel()
        lease.end()
