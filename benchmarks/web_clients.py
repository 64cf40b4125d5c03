"""Websocket clients of Moonraker's API, for hotbed and Moonraker alike."""

import asyncio
import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import orjson
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed

# What a web client watches.
OBJECTS = {
    **dict.fromkeys(["toolhead", "gcode_move", "motion_report", "extruder", "heater_bed", "fan"]),
    **dict.fromkeys(["print_stats", "virtual_sdcard", "display_status", "idle_timeout"]),
    "webhooks": None,
}


class Client:
    def __init__(self, connection: ClientConnection) -> None:
        self.connection = connection
        self.updates = 0
        self.on_update: Callable[[float], None] | None = None  # given the update's eventtime
        self._ids = itertools.count()
        self._awaited: dict[int | str, asyncio.Future[Any]] = {}
        self._reading = asyncio.create_task(self._read())

    @classmethod
    async def open(cls, url: str, key: str, **options: Any) -> Self:
        headers = {"X-Api-Key": key} if key else {}
        return cls(
            await connect(
                url,
                additional_headers=headers,
                proxy=None,
                ping_interval=None,
                compression=None,
                **options,
            )
        )

    def expect(self, id_or_method: int | str) -> asyncio.Future[Any]:
        self._awaited[id_or_method] = asyncio.Future()
        return self._awaited[id_or_method]

    async def call(self, method: str, **params: Any) -> Any:
        reply = self.expect(number := next(self._ids))
        request = {"jsonrpc": "2.0", "id": number, "method": method, "params": params}
        await self.connection.send(orjson.dumps(request), text=True)
        if "error" in await reply:
            raise RuntimeError(f"{method}: {reply.result()['error']}")
        return reply.result()["result"]

    async def timed(self, method: str, **params: Any) -> float:
        """Milliseconds."""
        start = time.perf_counter()
        await self.call(method, **params)
        return 1000 * (time.perf_counter() - start)

    async def subscribe(self) -> Self:
        await self.call("printer.objects.subscribe", objects=OBJECTS)
        return self

    async def _read(self) -> None:
        with suppress(ConnectionClosed):
            async for text in self.connection:
                message = orjson.loads(text)
                if awaited := self._awaited.pop(message.get("id", message.get("method")), None):
                    awaited.set_result(message)
                elif message["method"] == "notify_status_update":
                    self.updates += 1
                    if self.on_update:
                        self.on_update(message["params"][1])


def percentile(values: list[float], share: float) -> float:
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]
