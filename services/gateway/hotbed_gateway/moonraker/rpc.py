"""JSON-RPC 2.0, on the websocket and over HTTP.

Each message is a task of its own, so that an emergency stop waits for nothing before it. The calls
of a batch run in turn, after its stops.
"""

import asyncio
import time
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.call import Call, Permission
from hotbed_gateway.dialect import record
from hotbed_gateway.errors import status_of, typed
from hotbed_gateway.moonraker.clients import Clients
from hotbed_gateway.moonraker.registry import METHODS, dialect, route
from hotbed_gateway.sockets import Socket, frame
from hotbed_gateway.wire import json_response, load_json, read_body
from hotbed_proto.errors import Invalid
from hotbed_proto.logs import new_request_id, request_id
from hotbed_proto.printer import after_stop

MAX_BATCH = 1000
MAX_UNANSWERED = 1000

PARSE_ERROR = -32700
INVALID_REQUEST = -32600
METHOD_NOT_FOUND = -32601
INVALID_PARAMS = -32602
# As Moonraker sends them. Fluidd would show a toast for every missing setting otherwise.
CODE_FOR_STATUS = {404: METHOD_NOT_FOUND, 401: INVALID_PARAMS}

Reply = dict[str, Any]


@dialect.websocket("/websocket")
async def converse(call: Call, socket: Socket) -> None:
    unanswered: set[asyncio.Task[None]] = set()

    async def answer(message: object, busy: bool) -> None:
        if reply := await _answer(call, message, busy):
            socket.send(frame(reply))

    with call.gateway.part(Clients).holding(call.printer_name, socket):
        async for text in socket.messages():
            try:
                message = load_json(text)
            except Invalid as error:
                socket.send(frame(_error(None, PARSE_ERROR, error.message)))
                continue
            if socket.caller is None:
                # In turn: a client may send its first calls right behind its sign-in.
                await answer(message, False)
            else:
                task = call.gateway.spawn(answer(message, len(unanswered) >= MAX_UNANSWERED))
                unanswered.add(task)
                task.add_done_callback(unanswered.discard)


@route("POST", "/server/jsonrpc", needs=Permission.VIEW)
async def over_http(call: Call, request: Request) -> Response:
    try:
        message = load_json(await read_body(request))
    except Invalid as error:
        return json_response(_error(None, PARSE_ERROR, error.message))
    reply = await _answer(call, message, busy=False)
    return json_response(reply) if reply else Response(status_code=204)


async def _answer(call: Call, message: object, busy: bool) -> Reply | list[Reply] | None:
    if not isinstance(message, list):
        return await _answer_one(call, message, busy)
    if not 0 < len(message) <= MAX_BATCH:
        return _error(None, INVALID_REQUEST, f"A batch has 1 to {MAX_BATCH} requests")
    replies = {
        place: await _answer_one(call, request, busy)
        for place, request in sorted(enumerate(message), key=lambda entry: not _is_stop(entry[1]))
    }
    return [reply for place in range(len(message)) if (reply := replies[place])]


async def _answer_one(call: Call, request: object, busy: bool) -> Reply | None:
    if not isinstance(request, dict) or isinstance(request.get("id"), dict | list):
        return _error(None, INVALID_REQUEST, "Invalid Request")
    id, name, params = request.get("id"), request.get("method"), request.get("params")
    if request.get("jsonrpc") != "2.0" or not isinstance(name, str):
        return _error(id, INVALID_REQUEST, "Invalid Request")
    if name not in METHODS:
        reply = _error(id, METHOD_NOT_FOUND, "Method not found")
    elif params and not isinstance(params, dict):
        reply = _error(id, INVALID_PARAMS, "Invalid params: give them by name")
    elif busy and not _is_stop(request):
        reply = _error(id, 429, f"{MAX_UNANSWERED} requests on this socket are unanswered")
    else:
        reply = await _run(call, id, name, params or {})
    return reply if "id" in request else None


async def _run(call: Call, id: object, name: str, params: dict[str, Any]) -> Reply:
    started = time.monotonic()
    request_id.set(new_request_id())
    try:
        result = await METHODS[name].run(call, params)
    except Exception as failure:
        error = typed(failure, name)
        status = status_of(error)
        record(name, status, started)
        return _error(id, CODE_FOR_STATUS.get(status, status), error.message)
    record(name, 200, started)
    return {"jsonrpc": "2.0", "result": result, "id": id}


def _is_stop(request: object) -> bool:
    match request:
        case {"method": "printer.emergency_stop"}:
            return True
        case {"method": "printer.gcode.script", "params": {"script": str(script)}}:
            return after_stop(script) is not None
    return False


def _error(id: object, code: int, message: str) -> Reply:
    return {"jsonrpc": "2.0", "error": {"code": code, "message": message}, "id": id}
