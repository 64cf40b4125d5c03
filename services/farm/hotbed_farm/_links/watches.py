"""Subscriptions that are held for a gateway or a node, which has no MQTT client of its own."""

import asyncio
import secrets
import time
from collections import deque
from contextlib import suppress

from hotbed_farm._links.broker import Connection
from hotbed_proto._links import LISTEN_S, MqttHeard, MqttListen
from hotbed_proto.errors import HotbedError, RateLimited, Unavailable

MAX_WATCHES = 100
MAX_UNREAD = 16  # the oldest are dropped


class _Watch:
    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.unread = deque[str](maxlen=MAX_UNREAD)
        self.news = asyncio.Event()
        self.asked_at = time.monotonic()
        self.is_broken = False

    def hear(self, payload: bytes, _is_retained: bool) -> None:
        self.unread.append(payload.decode(errors="replace"))
        self.news.set()


class Watches:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._watches: dict[str, _Watch] = {}
        connection.watchers.append(self._follow_connection)

    async def run(self) -> None:
        """End the watches that nobody asks for any more."""
        while True:
            await asyncio.sleep(LISTEN_S)
            for key, watch in list(self._watches.items()):
                if time.monotonic() - watch.asked_at > 2 * LISTEN_S:
                    await self._end(key)

    async def listen(self, request: MqttListen) -> MqttHeard:
        if not request.watch:
            return MqttHeard(await self._begin(request), [])
        if watch := self._watches.get(request.watch):
            watch.asked_at = time.monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(LISTEN_S):
                    await watch.news.wait()
        if watch is None or watch.is_broken:
            raise Unavailable("the connection to the MQTT broker was lost")
        payloads = list(watch.unread)
        watch.unread.clear()
        watch.news.clear()
        return MqttHeard(request.watch, payloads)

    async def _begin(self, request: MqttListen) -> str:
        if len(self._watches) >= MAX_WATCHES:
            raise RateLimited(f"a printer may have {MAX_WATCHES} subscriptions at a time")
        key, watch = secrets.token_hex(8), _Watch(request.topic)
        self._connection.listen(watch.topic, request.qos, watch.hear)
        self._watches[key] = watch
        try:
            await self._connection.subscribe(watch.topic)
        except HotbedError:
            await self._end(key)
            raise
        return key

    async def _end(self, key: str) -> None:
        if watch := self._watches.pop(key, None):
            await self._connection.forget(watch.topic, watch.hear)

    def _follow_connection(self, connected: bool) -> None:
        for watch in () if connected else self._watches.values():
            watch.is_broken = True
            watch.news.set()
