"""Moonraker's JSON-RPC, on the websocket and over HTTP."""

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.jsonrpc import INVALID_PARAMS, METHOD_NOT_FOUND, Protocol
from hotbed_gateway.kit.sockets import Socket
from hotbed_gateway.kit.wire import json_response, read_body
from hotbed_gateway.moonraker._agents import Agents
from hotbed_gateway.moonraker.clients import Clients
from hotbed_gateway.moonraker.registry import METHODS, dialect, route

# As Moonraker sends them. Fluidd would show a toast for every missing setting otherwise.
CODE_FOR_STATUS = {404: METHOD_NOT_FOUND, 401: INVALID_PARAMS}
PROTOCOL = Protocol(METHODS, CODE_FOR_STATUS)


@dialect.websocket("/websocket")
async def converse(call: Call, socket: Socket) -> None:
    with call.gateway.part(Clients).holding(call.printer_name, socket):
        try:
            await PROTOCOL.converse(call, socket)
        finally:
            call.gateway.part(Agents).release(socket)


@route("POST", "/server/jsonrpc", needs=Permission.VIEW)
async def over_http(call: Call, request: Request) -> Response:
    reply = await PROTOCOL.answer_text(call, await read_body(request))
    return json_response(reply) if reply else Response(status_code=204)
