"""JSON-RPC 2.0, for the dialects that speak it.

Each message is a task of its own, so that an emergency stop waits for nothing before it. The calls
of a batch run in turn, after its stops.
"""

import asyncio
import time
from collections.abc import Mapping
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any

from hotbed_gateway.kit.call import Call
from hotbed_gateway.kit.dialect import record
from hotbed_gateway.kit.errors import status_of, typed
from hotbed_gateway.kit.methods import Method
from hotbed_gateway.kit.sockets import Socket, frame
from hotbed_gateway.kit.wire import MAX_MESSAGE_BYTES, load_json
from hotbed_proto.errors import Invalid
from hotbed_proto.kit.logs import new_request_id, request_id
from hotbed_proto.printer import after_stop

MAX_BATCH = 1000
MAX_UNANSWERED = 1000

PARSE_ERROR = -32700
INVALID_REQUEST = -32600
METHOD_NOT_FOUND = -32601
INVALID_PARAMS = -32602

Reply = dict[str, Any]


@dataclass(frozen=True)
class Protocol:
    methods: Mapping[str, Method]
    codes: Mapping[int, int]  # by HTTP status; any other status is its own code
    empty_result: object = None

    async def converse(self, call: Call, socket: Socket) -> None:
        unanswered: set[asyncio.Task[None]] = set()

        async def answer(text: str | bytes, busy: bool) -> None:
            if reply := await self.answer_text(call, text, busy):
                socket.send(frame(reply))

        def start(text: str | bytes) -> bool:
            # Others are handled in order, because a client may send its first calls straight after
            # its sign-in, and so that uploads do not pile up in memory.
            if socket.caller is None or len(text) > MAX_MESSAGE_BYTES:
                return False
            task = call.gateway.spawn(answer(text, len(unanswered) >= MAX_UNANSWERED))
            unanswered.add(task)
            task.add_done_callback(unanswered.discard)
            return True

        context = copy_context()  # it says who is acting
        async for text in socket.messages(lambda text: context.run(start, text)):
            if not start(text):
                await answer(text, False)

    async def answer_text(
        self, call: Call, text: str | bytes, busy: bool = False
    ) -> Reply | list[Reply] | None:
        try:
            message = load_json(text)
        except Invalid as error:
            return _error(None, PARSE_ERROR, error.message)
        return await self._answer(call, message, busy)

    async def _answer(self, call: Call, message: object, busy: bool) -> Reply | list[Reply] | None:
        if not isinstance(message, list):
            return await self._answer_one(call, message, busy)
        if not 0 < len(message) <= MAX_BATCH:
            return _error(None, INVALID_REQUEST, f"A batch has 1 to {MAX_BATCH} requests")
        replies = {
            place: await self._answer_one(call, request, busy)
            for place, request in sorted(
                enumerate(message), key=lambda entry: not _is_stop(entry[1])
            )
        }
        return [reply for place in range(len(message)) if (reply := replies[place])]

    async def _answer_one(self, call: Call, request: object, busy: bool) -> Reply | None:
        if not isinstance(request, dict) or isinstance(request.get("id"), dict | list):
            return _error(None, INVALID_REQUEST, "Invalid Request")
        id, name, params = request.get("id"), request.get("method"), request.get("params")
        if call.socket and name is None and ("result" in request or "error" in request):
            call.socket._take_reply(id, request)
            return None
        if request.get("jsonrpc") != "2.0" or not isinstance(name, str):
            return _error(id, INVALID_REQUEST, "Invalid Request")
        if name not in self.methods:
            reply = _error(id, METHOD_NOT_FOUND, "Method not found")
        elif params and not isinstance(params, dict):
            reply = _error(id, INVALID_PARAMS, "Invalid params: give them by name")
        elif busy and not _is_stop(request):
            reply = _error(id, 429, f"{MAX_UNANSWERED} requests on this socket are unanswered")
        else:
            reply = await self._run(call, id, name, params or {})
        return reply if "id" in request else None

    async def _run(self, call: Call, id: object, name: str, params: dict[str, Any]) -> Reply:
        started = time.monotonic()
        request_id.set(new_request_id())
        try:
            result = await self.methods[name].run(call, params)
        except Exception as failure:
            error = typed(failure, name)
            status = status_of(error)
            record(name, status, started)
            return _error(id, self.codes.get(status, status), error.message)
        asyncio.get_running_loop().call_soon(record, name, 200, started)  # after the reply
        return {
            "jsonrpc": "2.0",
            "result": self.empty_result if result is None else result,
            "id": id,
        }


def _is_stop(request: object) -> bool:
    match request:
        case {"method": "printer.emergency_stop" | "emergency_stop"}:
            return True
        case {"method": "printer.gcode.script", "params": {"script": str(script)}}:
            return after_stop(script) is not None
    return False


def _error(id: object, code: int, message: str) -> Reply:
    return {"jsonrpc": "2.0", "error": {"code": code, "message": message}, "id": id}
