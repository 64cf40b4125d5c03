"""The cameras that a printer lists. They are other servers, so they never get its key."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import aiohttp
from yarl import URL

from hotbed_motion.drivers.network._faults import RemoteError
from hotbed_motion.drivers.network._http import MAX_ANSWER_BYTES, unverified_tls
from hotbed_motion.drivers.network._lookup import Resolver
from hotbed_proto._network import MAX_CAMERAS, OfferedCamera
from hotbed_proto._plain_errors import why_unreachable

TRY_S = 4.0
JPEG_START, JPEG_END = b"\xff\xd8", b"\xff\xd9"


@dataclass
class Camera:
    offered: OfferedCamera
    urls: list[URL]  # to try, the one that has worked first


def cameras_of(listed: list[dict[str, Any]], address: str) -> list[Camera]:
    """Each is described as in Moonraker's list of webcams."""
    found = []
    for each in listed:
        is_mjpeg = "mjpeg" in str(each.get("service"))  # WebRTC and HLS have no single pictures
        source = each.get("snapshot_url") or (is_mjpeg and each.get("stream_url"))
        if each.get("enabled", True) and source and (urls := list(_places(source, URL(address)))):
            offered = OfferedCamera(
                str(each.get("name") or "Camera")[:255],
                each["rotation"] if each.get("rotation") in (90, 180, 270) else 0,
                bool(each.get("flip_horizontal")),
                bool(each.get("flip_vertical")),
            )
            found.append(Camera(offered, urls))
    return found[:MAX_CAMERAS]


def _places(source: object, printer: URL) -> Iterator[URL]:
    try:
        url = URL(str(source))
        if not url.absolute:  # it belongs to the web client, which is seldom on Moonraker's port
            yield printer.origin().join(url)
            if not printer.is_default_port():
                yield printer.origin().with_port(None).join(url)
        elif url.scheme in ("http", "https") and printer.host:
            is_its_own = url.host in ("localhost", "::1", "0.0.0.0") or str(url.host)[:4] == "127."
            yield url.with_host(printer.host) if is_its_own else url
    except ValueError:
        return


class Cameras:
    def __init__(self) -> None:
        self.all: list[Camera] = []
        self._session: aiohttp.ClientSession | None = None

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def picture(self, index: int) -> bytes:
        if index >= len(self.all):
            raise RemoteError("The printer no longer has this camera")
        urls, why = self.all[index].urls, ""
        for url in list(urls):
            try:
                async with asyncio.timeout(TRY_S):
                    picture = await self._fetch(url)
            except (aiohttp.ClientError, OSError) as error:
                why = why_unreachable(error)
            except RemoteError as error:
                why = str(error)
            else:
                urls.sort(key=lambda each: each != url)
                return picture
        raise RemoteError(f"The printer's camera could not be read: {why}")

    async def _fetch(self, url: URL) -> bytes:
        self._session = self._session or aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(resolver=Resolver())
        )
        async with self._session.get(url, allow_redirects=False, ssl=unverified_tls()) as response:
            if response.status != 200:
                raise RemoteError(f"it answered with status {response.status}")
            is_stream, body = response.content_type.startswith("multipart/"), bytearray()
            async for piece in response.content.iter_any():
                body += piece
                if is_stream and (picture := _first_jpeg(body)):
                    return picture
                if len(body) > MAX_ANSWER_BYTES:
                    raise RemoteError(f"its picture is over {MAX_ANSWER_BYTES} bytes")
        return bytes(body)


def _first_jpeg(stream: bytearray) -> bytes:
    """A thumbnail inside a picture has an end of its own, but no line break and no part follow."""
    start = stream.find(JPEG_START)
    ends = (stream.find(JPEG_END + after, start) for after in (b"\r\n", b"--"))
    end = min((each for each in ends if each > 0), default=0)
    return bytes(stream[start : end + len(JPEG_END)]) if start >= 0 and end else b""
