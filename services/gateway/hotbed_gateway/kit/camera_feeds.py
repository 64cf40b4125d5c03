"""Each watched camera's latest picture. However many watch it, a camera has one connection."""

import asyncio
import itertools
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass

from hotbed_gateway.kit import _node_cameras
from hotbed_gateway.kit.call import Gateway
from hotbed_gateway.kit.mjpeg import picture_type
from hotbed_proto.errors import HotbedError, RateLimited, Unavailable

MAX_FEEDS = 64
SILENCE_S = 10.0  # a camera that gives no picture for this long has failed
LINGER_S = 5.0  # a feed ends when nobody has asked for it for this long

_numbers = itertools.count(time.time_ns() // 1_000_000)  # they go on rising after a restart


@dataclass(frozen=True)
class Picture:
    number: int
    media_type: str
    data: bytes


class Feed:
    def __init__(self) -> None:
        self.latest: Picture | None = None
        self.failure: str | None = None
        self.news = asyncio.Event()
        self.asked_at = time.monotonic()

    def announce(self) -> None:
        self.news.set()
        self.news = asyncio.Event()


class CameraFeeds:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._feeds: dict[str, Feed] = {}

    async def picture(self, address: str, seen: int) -> Picture:
        """The latest one, or the next if that is number `seen`."""
        feed = self._feeds.get(address) or self._open(address)
        feed.asked_at = time.monotonic()
        if feed.latest is None or feed.latest.number == seen:
            await feed.news.wait()
        if feed.failure or feed.latest is None:
            raise Unavailable(feed.failure or "The gateway is stopping")
        return feed.latest

    async def _fresh(self, address: str) -> Picture:
        """A feed's latest may be from before a head was parked."""
        try:
            async with aclosing(self._pictures(address)) as pictures, asyncio.timeout(SILENCE_S):
                data = await anext(pictures)
        except TimeoutError:
            raise Unavailable(f"The camera sent no picture for {SILENCE_S:.0f} s") from None
        return Picture(next(_numbers), picture_type(data), data)

    def _open(self, address: str) -> Feed:
        if len(self._feeds) >= MAX_FEEDS:
            raise RateLimited(f"This gateway already relays its limit of {MAX_FEEDS} cameras")
        feed = self._feeds[address] = Feed()
        self._gateway.spawn(self._follow(address, feed))
        return feed

    def _pictures(self, address: str) -> AsyncGenerator[bytes, None]:
        if address.startswith(_node_cameras.SCHEME):
            return _node_cameras.pictures(self._gateway, address)
        from hotbed_gateway.kit import camera_client  # its library is large, and many have no use

        return camera_client.pictures(address)

    async def _follow(self, address: str, feed: Feed) -> None:
        try:
            async with aclosing(self._pictures(address)) as pictures:
                while time.monotonic() - feed.asked_at < LINGER_S:
                    async with asyncio.timeout(SILENCE_S):
                        data = await anext(pictures)
                    feed.latest = Picture(next(_numbers), picture_type(data), data)
                    feed.announce()
        except HotbedError as error:
            feed.failure = error.message
        except TimeoutError:
            feed.failure = f"The camera sent no picture for {SILENCE_S:.0f} s"
        finally:
            del self._feeds[address]
            feed.announce()
