"""One connection to Klipper's API socket: JSON objects that end in the byte 0x03."""

import asyncio
import itertools
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from hotbed_motion.driver import CommandError

MAX_MESSAGE_BYTES = 32 << 20
END = b"\x03"
Json = dict[str, Any]
Listener = Callable[[Json], None]


class Disconnected(CommandError):
    def __init__(self) -> None:
        super().__init__("Klipper closed its socket before it answered: the command may have run")


class Client:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writer = writer
        self._ids = itertools.count(1)
        self._waiting: dict[int, tuple[asyncio.Future[Json], Listener | None]] = {}
        self._listeners: dict[str, Listener] = {}
        self.reading = asyncio.create_task(self._read(reader))

    @classmethod
    async def open(cls, path: Path) -> Self:
        """Raises OSError."""
        return cls(*await asyncio.open_unix_connection(str(path), limit=MAX_MESSAGE_BYTES))

    def close(self) -> None:
        self.reading.cancel()
        self._writer.close()

    def send(self, method: str, params: Mapping[str, Any]) -> int:
        number = next(self._ids)
        request = {"id": number, "method": method, "params": dict(params)}
        self._writer.write(json.dumps(request).encode() + END)
        return number

    async def call(
        self, method: str, params: Mapping[str, Any] = {}, first: Listener | None = None
    ) -> Json:
        """`first` gets the result before any later message is read."""
        if self.reading.done():
            raise Disconnected
        number, answer = self.send(method, params), asyncio.get_running_loop().create_future()
        self._waiting[number] = answer, first
        try:
            result: Json = await answer
        finally:
            del self._waiting[number]
        return result

    def template(self, key: str, listener: Listener) -> Json:
        """The params that have a subscription's messages sent to `listener`."""
        self._listeners[key] = listener
        return {"response_template": {"key": key}}

    async def _read(self, reader: asyncio.StreamReader) -> None:
        try:
            with suppress(OSError, EOFError, ValueError, asyncio.LimitOverrunError):
                while True:
                    self._on_message(json.loads((await reader.readuntil(END))[:-1]))
        finally:
            for answer, _ in self._waiting.values():
                if not answer.done():
                    answer.set_exception(Disconnected())

    def _on_message(self, message: Json) -> None:
        if listener := self._listeners.get(message.get("key", "")):
            return listener(message.get("params", {}))
        answer, first = self._waiting.get(message.get("id", 0), (None, None))
        if answer is None or answer.done():
            return None
        if "error" in message:
            return answer.set_exception(CommandError(message["error"].get("message", "")))
        if first:
            first(message["result"])
        return answer.set_result(message["result"])
