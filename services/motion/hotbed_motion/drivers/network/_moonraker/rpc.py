"""JSON-RPC on Moonraker's websocket."""

import asyncio
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import aiohttp
import msgspec

from hotbed_motion.drivers.network._faults import NoAnswer, RemoteError, Unreachable
from hotbed_motion.drivers.network._http import ANSWER_S, MAX_ANSWER_BYTES, Http

PING_S = 8.0  # of silence; aiohttp waits half as long again for the answer

Json = dict[str, Any]


class Refused(RemoteError):
    """Moonraker or Klipper has answered with an error."""


class _Message(msgspec.Struct):
    id: int | None = None
    result: msgspec.Raw = msgspec.Raw(b"null")
    error: Json | None = None
    method: str = ""
    params: msgspec.Raw = msgspec.Raw(b"[]")


_decode = msgspec.json.Decoder(_Message).decode


class Rpc:
    def __init__(self, http: Http, address: str, handlers: Mapping[str, Callable[[Any], None]]):
        """A handler gets the first parameter of its notification."""
        self._http = http
        self._address = address
        self._handlers = handlers
        self._numbers = itertools.count(1)
        self._waiting: dict[int, tuple[asyncio.Future[Any], Callable[[Any], None] | None]] = {}
        self._socket: aiohttp.ClientWebSocketResponse | None = None
        self.reading: asyncio.Task[None] | None = None

    async def open(self) -> None:
        with self._http.faults():
            self._socket = await self._http.session.ws_connect(
                self._http.url("/websocket"), heartbeat=PING_S, max_msg_size=MAX_ANSWER_BYTES
            )
        self.reading = asyncio.create_task(self._read(self._socket))

    async def close(self) -> None:
        if self.reading:
            self.reading.cancel()
            await asyncio.gather(self.reading, return_exceptions=True)

    async def call(
        self,
        method: str,
        params: Mapping[str, Any] = {},
        timeout_s: float | None = ANSWER_S,
        first: Callable[[Any], None] | None = None,
    ) -> Any:
        """`first` gets the result before any later notification is handled."""
        if self._socket is None or self.reading is None or self.reading.done():
            raise Unreachable(f"The connection to the printer at {self._address} is closed")
        number, reply = next(self._numbers), asyncio.get_running_loop().create_future()
        request = {"jsonrpc": "2.0", "id": number, "method": method, "params": params}
        self._waiting[number] = reply, first
        try:
            with self._http.faults():
                async with asyncio.timeout(timeout_s):
                    await self._socket.send_str(msgspec.json.encode(request).decode())
                    return await reply
        finally:
            del self._waiting[number]
            if reply.done() and not reply.cancelled():
                reply.exception()  # it may have failed while the request was being sent

    async def _read(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        try:
            async for frame in socket:
                if frame.type is aiohttp.WSMsgType.TEXT:
                    self._handle(_decode(frame.data))
        finally:
            broken = f"The connection to the printer at {self._address} broke"
            for reply, _ in self._waiting.values():
                if not reply.done():
                    reply.set_exception(NoAnswer(broken))
        raise NoAnswer(broken)

    def _handle(self, message: _Message) -> None:
        if handler := self._handlers.get(message.method):
            handler(next(iter(msgspec.json.decode(message.params) or ()), None))
        elif (waiting := self._waiting.get(message.id or 0)) and not waiting[0].done():
            reply, first = waiting
            if message.error is not None:
                reply.set_exception(Refused(str(message.error.get("message"))[:2000]))
                return
            result = msgspec.json.decode(message.result)
            if first:
                first(result)
            reply.set_result(result)
