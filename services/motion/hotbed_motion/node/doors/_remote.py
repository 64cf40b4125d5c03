"""What only a printer on the network has: cameras of its own, and a certificate.

Its cameras take the place of the streamers under `/webcam/`. Each gives single pictures, and a
stream is made of those.
"""

import asyncio
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass

from hotbed_motion._abilities import Distant
from hotbed_motion.driver import CommandError
from hotbed_motion.node.background import Background
from hotbed_motion.node.doors._webcam import FORGOTTEN_S, MAX_OPEN
from hotbed_motion.node.doors.bus_door import BusDoor
from hotbed_proto import _webcam
from hotbed_proto._network import ACCEPT_CERTIFICATE, OFFER_CAMERAS, OfferedCamera, OfferedCameras
from hotbed_proto._webcam import SILENCE_S, AskCamera, CameraAnswer, OpenAnswer
from hotbed_proto.contract import Attached, Empty
from hotbed_proto.errors import Conflict, Forbidden, HotbedError, NotFound, RateLimited, Unavailable
from hotbed_proto.kit.bus import Bus

LEAST_GAP_S = 0.2  # between two pictures of a camera, however many watch it
RETRY_S = 5.0
BOUNDARY = "hotbed-picture"
_SIGNATURES = {b"\xff\xd8": "image/jpeg", b"\x89PNG": "image/png"}


@dataclass
class _Viewer:
    index: int
    is_stream: bool
    first: bytes | None
    expiry: asyncio.TimerHandle


class RemoteDoor:
    def __init__(self, driver: Distant, bus: Bus, background: Background) -> None:
        self._driver = driver
        self._bus = bus
        self._background = background
        self._viewers: dict[str, _Viewer] = {}
        self._taking: dict[int, asyncio.Task[bytes | str]] = {}
        self._taken_at: dict[int, float] = {}
        self._offered: Sequence[OfferedCamera] | None = None
        self._offering: asyncio.Task[None] | None = None

    async def serve(self, door: BusDoor) -> None:
        await door.serve(_webcam.OPEN_CAMERA, self._open)
        await door.serve(_webcam.READ_CAMERA, self._read)
        await door.serve(_webcam.CLOSE_CAMERA, self._close)
        await door.serve(ACCEPT_CERTIFICATE, self._accept_certificate)

    def close(self) -> None:
        for id in list(self._viewers):
            self._hang_up(id)

    def follow_driver(self) -> None:
        if self._has_news() and (self._offering is None or self._offering.done()):
            self._offering = self._background.spawn(self._offer())

    def _has_news(self) -> bool:
        return self._driver.cameras() not in (None, self._offered)

    async def _offer(self) -> None:
        while self._has_news():
            await self._bus.wait_connected()
            if (cameras := self._driver.cameras()) is None:
                return
            try:
                await self._bus.call(OFFER_CAMERAS, OfferedCameras(list(cameras)))
                self._offered = cameras
            except HotbedError:
                await asyncio.sleep(RETRY_S)

    async def _accept_certificate(self, _request: Empty) -> Empty:
        try:
            self._driver.accept_certificate()
        except CommandError as error:
            raise Conflict(str(error)) from None
        return Empty()

    async def _open(self, request: Attached[AskCamera]) -> CameraAnswer:
        ask, id = request.message, secrets.token_hex(8)
        if ask.method != "GET":
            raise Forbidden("this printer's cameras only give pictures")
        if (cameras := self._driver.cameras()) is not None and ask.number > len(cameras):
            raise NotFound(f"this printer has no camera {ask.number}")
        index, is_stream = ask.number - 1, "stream" in ask.target
        picture = await self._picture(index)
        if len(self._viewers) >= MAX_OPEN:
            raise RateLimited(f"this printer's cameras have {MAX_OPEN} viewers already")
        self._viewers[id] = _Viewer(index, is_stream, picture, self._expiry(id))
        stream = f"multipart/x-mixed-replace; boundary={BOUNDARY}"
        return CameraAnswer(id, 200, stream if is_stream else _type_of(picture))

    async def _read(self, request: OpenAnswer) -> bytes:
        if (viewer := self._viewers.get(request.id)) is None:
            raise NotFound("this stream from the camera has ended")
        viewer.expiry.cancel()
        viewer.expiry = self._expiry(request.id)
        picture, viewer.first = viewer.first, None
        if not viewer.is_stream:
            if picture is None:
                self._hang_up(request.id)
            return picture or b""
        picture = picture or await self._picture(viewer.index)
        head = f"Content-Type: {_type_of(picture)}\r\nContent-Length: {len(picture)}"
        return f"--{BOUNDARY}\r\n{head}\r\n\r\n".encode() + picture + b"\r\n"

    async def _close(self, request: OpenAnswer) -> Empty:
        self._hang_up(request.id)
        return Empty()

    async def _picture(self, index: int) -> bytes:
        if (taking := self._taking.get(index)) is None:
            taking = self._taking[index] = self._background.spawn(self._take(index))
        if isinstance(taken := await asyncio.shield(taking), str):
            raise Unavailable(taken)
        return taken

    async def _take(self, index: int) -> bytes | str:
        """A picture, or why there is none."""
        try:
            await asyncio.sleep(self._taken_at.get(index, 0) + LEAST_GAP_S - time.monotonic())
            self._taken_at[index] = time.monotonic()
            async with asyncio.timeout(SILENCE_S - 1):
                picture = await self._driver.picture(index)
        except TimeoutError:
            return f"the camera sent nothing for {SILENCE_S - 1:.0f} s"
        except CommandError as error:
            return str(error)
        finally:
            del self._taking[index]
        return picture if _type_of(picture) else "the camera sent no JPEG or PNG"

    def _expiry(self, id: str) -> asyncio.TimerHandle:
        return asyncio.get_running_loop().call_later(FORGOTTEN_S, self._hang_up, id)

    def _hang_up(self, id: str) -> None:
        if viewer := self._viewers.pop(id, None):
            viewer.expiry.cancel()


def _type_of(picture: bytes) -> str:
    return next((kind for start, kind in _SIGNATURES.items() if picture.startswith(start)), "")
