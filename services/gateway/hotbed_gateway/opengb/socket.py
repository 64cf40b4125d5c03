"""The websocket: requests as on Moonraker's, and OpenGB's own events."""

import asyncio

from hotbed_gateway.kit.call import Call
from hotbed_gateway.kit.dialect import Dialect
from hotbed_gateway.kit.jsonrpc import INVALID_PARAMS, Protocol
from hotbed_gateway.kit.methods import Method
from hotbed_gateway.kit.sockets import Socket, frame
from hotbed_gateway.moonraker.registry import METHODS as MOONRAKER
from hotbed_gateway.opengb import views
from hotbed_gateway.opengb.methods import METHODS, count_lines
from hotbed_proto.kit.printer_client import ConsoleLine, Event

PERIOD_S = 1.0
_MAX_UPLOAD_BYTES = 128 * 2**20  # a file arrives as one message, which is held in memory
# borrowed from Moonraker, since OpenGB has no sign-in
SIGN_IN = ("server.connection.identify", "access.login", "access.refresh_jwt")

dialect = Dialect()


def methods() -> dict[str, Method]:
    return METHODS | {name: MOONRAKER[name] for name in SIGN_IN}


@dialect.websocket("/ws")
async def converse(call: Call, socket: Socket) -> None:
    socket._take_uploads(_MAX_UPLOAD_BYTES)
    shown = views.snapshot(call.printer.status)

    def tell(event: str, params: object) -> None:
        if socket.may_hear:
            socket.send(frame({"jsonrpc": "2.0", "event": event, "params": params}))

    def hear(event: Event) -> None:
        nonlocal shown
        if not isinstance(event, ConsoleLine):
            before, shown = shown, views.snapshot(call.printer.status)
            for name, params in views.events(before, shown):
                tell(name, params)

    async def report() -> None:
        while True:
            await asyncio.sleep(PERIOD_S)
            if shown["state"] != "DISCONNECTED":
                tell("temp_update", shown["temp"])
            if (
                shown["state"] == "EXECUTING"
                and socket.may_hear
                and (lines := await count_lines(call)).total
            ):
                tell("progress_update", {"current_line": lines.current, "total_lines": lines.total})

    unwatch, reporting = call.printer.watch(hear), call.gateway.spawn(report())
    try:
        # A bad argument has JSON-RPC's own code. Any other refusal has its HTTP status.
        await Protocol(methods(), {400: INVALID_PARAMS}, empty_result=True).converse(call, socket)
    finally:
        unwatch()
        reporting.cancel()
