"""`/farm/live`: every printer on one websocket. docs/guides/dashboard.md has its messages."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, ExitStack, suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from hotbed_gateway.farm._grid import Grid
from hotbed_gateway.farm.registry import background, websocket
from hotbed_gateway.farm.summary import Summary, summarize
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.permissions import Reach, permits
from hotbed_gateway.kit.sockets import Socket, frame
from hotbed_gateway.kit.wire import load_json
from hotbed_proto import auth, farm, farm_queue, files, records, slicer
from hotbed_proto._alerts import ALERTS_CHANGED
from hotbed_proto.contract import Topic
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit.printer_client import ConsoleLine, Event, StatusChanged

TICK_S = 0.5
# What a client should fetch again after each of these.
STALE: dict[Topic[Any], str] = {
    farm.PRINTERS_CHANGED: "printers",
    farm.PRINT_CHANGED: "history",
    farm.WEBCAMS_CHANGED: "cameras",
    farm_queue.JOBS_CHANGED: "queue",
    ALERTS_CHANGED: "alerts",
    files.CHANGED: "files",
    files.DESCRIBED: "files",
    slicer.SLICING: "slicings",
    auth.CHANGED: "access",
    auth.KEY_REQUESTS_CHANGED: "key-requests",
}


class Live:
    def __init__(self, gateway: Gateway) -> None:
        self.sockets: set[Socket] = set()
        self.stale: set[str] = set()
        self.records: dict[str, records.PrinterRecord] = {}  # changed since the last tick
        self._gateway = gateway
        self._grid = Grid(gateway)
        self._callers: WeakKeyDictionary[Socket, auth.Identity | None] = WeakKeyDictionary()
        # The sockets that want one printer's summary alone, each with that which it was last sent.
        self._narrowed: WeakKeyDictionary[Socket, Summary] = WeakKeyDictionary()

    async def greet(self, socket: Socket) -> None:
        names = await self._names()
        await self._gateway._summaries.attend(names)
        socket.send(_tick(socket.caller, self._grid.everyone(names), [], set()))
        self._narrowed.pop(socket, None)
        self.sockets.add(socket)
        self._callers[socket] = socket.caller

    def _narrow(self, socket: Socket, name: str) -> None:
        summary = self._narrowed[socket] = summarize(self._gateway, name)
        socket.send(_tick(socket.caller, [summary], [], set()))

    async def tick(self) -> None:
        """Send the changes.

        An empty message is sent too, so silence means that the link is lost.
        """
        names = await self._names() if self.sockets.difference(self._narrowed) else []
        changed = self._grid.changes(names)
        stale, changed_records = self.stale, list(self.records.values())
        self.stale, self.records = set(), {}
        frames: dict[auth.Scope, bytes] = {}
        for socket in self.sockets:
            if not (caller := socket.caller):
                continue
            before = self._narrowed.get(socket)
            if caller != self._callers[socket]:  # its rights have changed
                self._callers[socket] = caller
                everyone = [before] if before else self._grid.everyone(names)
                socket.send(_tick(caller, everyone, [], {"me", "printers"}))
            if before:
                now = self._narrowed[socket] = summarize(self._gateway, before.name)
                socket.send(_tick(caller, [now] * (now != before), changed_records, stale))
                continue
            if caller.printers not in frames:
                frames[caller.printers] = _tick(caller, changed, changed_records, stale)
            socket.send(frames[caller.printers])

    async def _names(self) -> list[str]:
        with suppress(HotbedError):
            return await self._gateway.directory.names()
        return []


def _tick(
    caller: auth.Identity | None,
    summaries: list[Summary],
    changed: list[records.PrinterRecord],
    stale: set[str],
) -> bytes:
    may_see = partial(permits, caller, Permission.VIEW)
    return frame(
        {
            "type": "tick",
            "printers": [summary for summary in summaries if may_see(summary.name)],
            "records": [record for record in changed if may_see(record.name)],
            "stale": sorted(stale),
        }
    )


@websocket("/farm/live", printer=False)
async def converse(call: Call, socket: Socket) -> None:
    if not call.may(Permission.VIEW, Reach.ANYWHERE):
        return
    live = call.gateway.part(Live)
    watching = ExitStack()
    await live.greet(socket)
    try:
        async for text in socket.messages():
            with suppress(HotbedError):
                watching.close()
                match load_json(text):
                    case {"watch": str(name), **rest} if call.may(Permission.VIEW, name):
                        printer = await call.gateway.directory.resolve(name)
                        await call.gateway.printers[printer]._attend()
                        watching.callback(_watch(call, socket, printer))
                        if rest.get("only") is True:
                            live._narrow(socket, printer)
                            continue
            if socket in live._narrowed:
                await live.greet(socket)
    finally:
        watching.close()
        live.sockets.discard(socket)


def _watch(call: Call, socket: Socket, name: str) -> Callable[[], None]:
    printer = call.gateway.printers[name]

    def tell(event: Event | None) -> None:
        message: dict[str, object] = {"type": "status", "whole": True, "status": printer.status}
        if isinstance(event, ConsoleLine):
            message = {"type": "console", "line": event.response}
        elif isinstance(event, StatusChanged):
            message = {"type": "status", "whole": False, "status": event.delta}
        if call.may(Permission.VIEW, name):
            socket.send(frame(message | {"printer": name}))

    tell(None)
    return printer.watch(tell)


@background
async def keep_telling(gateway: Gateway) -> None:
    live = gateway.part(Live)

    def note(name: str, _event: object) -> None:
        live.stale.add(name)

    def keep(record: records.PrinterRecord) -> None:
        live.records[record.name] = record

    async with AsyncExitStack() as stack:
        for topic, name in STALE.items():
            stack.push_async_callback(
                (await gateway.bus.subscribe(topic, partial(note, name))).close
            )
        stack.push_async_callback((await gateway.bus.subscribe(records.RECORD_CHANGED, keep)).close)
        was_connected = True
        while True:
            await asyncio.sleep(TICK_S)
            if gateway.bus.connected and not was_connected:  # events were lost meanwhile
                live.stale.update(STALE.values())
            was_connected = gateway.bus.connected
            await live.tick()
