"""`/farm/live`: every printer on one websocket. docs/guides/dashboard.md has its messages."""

from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, ExitStack, suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from hotbed_gateway.farm._attention import Attention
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
from hotbed_proto.kit._beat import next_beat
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
        self._attention = Attention(gateway)
        self._callers: WeakKeyDictionary[Socket, auth.Identity | None] = WeakKeyDictionary()
        # The sockets that want one printer's summary or none, each with what it was last sent.
        self._narrowed: WeakKeyDictionary[Socket, Summary | None] = WeakKeyDictionary()

    async def greet(self, socket: Socket) -> None:
        names = await self._names()
        await self._gateway._summaries.attend(names)
        self._narrowed.pop(socket, None)
        self._welcome(socket, self._grid.everyone(names))

    def _narrow(self, socket: Socket, name: str | None) -> None:
        summary = self._narrowed[socket] = summarize(self._gateway, name) if name else None
        self._welcome(socket, [summary] if summary else [])

    def _welcome(self, socket: Socket, summaries: list[Summary]) -> None:
        socket.send(self._tick(socket.caller, summaries, [], set()))
        self.sockets.add(socket)
        self._callers.setdefault(socket, socket.caller)

    async def tick(self) -> None:
        """Send the changes.

        An empty message is sent too, so silence means that the link is lost.
        """
        names = await self._names() if self.sockets.difference(self._narrowed) else []
        changed = self._grid.changes(names)
        stale, changed_records = self.stale, self.records
        self.stale, self.records = set(), {}
        if self.sockets:
            self._attention.keep_fresh("printers" in stale)
        frames: dict[tuple[auth.Scope, bool], bytes] = {}
        for socket in self.sockets:
            if not (caller := socket.caller):
                continue
            is_narrowed, before = socket in self._narrowed, self._narrowed.get(socket)
            if caller != self._callers[socket]:  # its rights have changed
                self._callers[socket] = caller
                shown = [] if is_narrowed else self._grid.everyone(names)
                socket.send(
                    self._tick(caller, [before] if before else shown, [], {"me", "printers"})
                )
            if before:
                now = self._narrowed[socket] = summarize(self._gateway, before.name)
                own = [changed_records[now.name]] if now.name in changed_records else []
                socket.send(self._tick(caller, [now] * (now != before), own, stale))
                continue
            if (kind := (caller.printers, is_narrowed)) not in frames:
                shown = [] if is_narrowed else changed
                frames[kind] = self._tick(caller, shown, changed_records.values(), stale)
            socket.send(frames[kind])

    async def _names(self) -> list[str]:
        with suppress(HotbedError):
            return await self._gateway.directory.names()
        return []

    def _tick(
        self,
        caller: auth.Identity | None,
        summaries: list[Summary],
        changed: Iterable[records.PrinterRecord],
        stale: set[str],
    ) -> bytes:
        may_see = partial(permits, caller, Permission.VIEW)
        return frame(
            {
                "type": "tick",
                "printers": [summary for summary in summaries if may_see(summary.name)],
                "records": [record for record in changed if may_see(record.name)],
                "stale": sorted(stale),
                "attention": self._attention.count(caller),
            }
        )


@websocket("/farm/live", printer=False)
async def converse(call: Call, socket: Socket) -> None:
    if not call.may(Permission.VIEW, Reach.ANYWHERE):
        return
    live = call.gateway.part(Live)
    watching = ExitStack()
    try:
        if call.connection.query_params.get("only") == "true":
            live._narrow(socket, None)
        else:
            await live.greet(socket)
        async for text in socket.messages():
            watching.close()
            watched, is_only = None, False
            with suppress(HotbedError):
                asked = load_json(text)
                is_only = isinstance(asked, dict) and asked.get("only") is True
                match asked:
                    case {"watch": str(name)} if call.may(Permission.VIEW, name):
                        watched = await call.gateway.directory.resolve(name)
                        await call.gateway.printers[watched]._attend()
                        watching.callback(_watch(call, socket, watched))
            if is_only:
                live._narrow(socket, watched)
            elif socket in live._narrowed:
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
        live._attention.hear(record)

    async with AsyncExitStack() as stack:
        for topic, name in STALE.items():
            stack.push_async_callback(
                (await gateway.bus.subscribe(topic, partial(note, name))).close
            )
        stack.push_async_callback((await gateway.bus.subscribe(records.RECORD_CHANGED, keep)).close)
        was_connected = True
        while True:
            await next_beat(TICK_S)
            if gateway.bus.connected and not was_connected:  # events were lost meanwhile
                live.stale.update(STALE.values())
            was_connected = gateway.bus.connected
            await live.tick()
