"""Passes requests to crowsnest's streamers, as nginx did under `/webcam/`.

The gateway asks for one piece at a time, so a stream never queues up ahead of the printer's own
messages. No thread is used: a camera that hangs must not hold one that the print needs.
"""

import asyncio
import re
import secrets
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass

from hotbed_motion.node.doors.bus_door import BusDoor
from hotbed_proto import _webcam
from hotbed_proto._webcam import SILENCE_S, AskCamera, CameraAnswer, OpenAnswer
from hotbed_proto.contract import Attached, Empty
from hotbed_proto.errors import Forbidden, NotFound, RateLimited, Unavailable

MAX_OPEN = 16
PIECE_BYTES = 128 * 1024
FORGOTTEN_S = 30.0  # a gateway that asks for no more in this time has gone

_STATUS = re.compile(r"HTTP/1\.[01] ([2-5]\d\d)")
_CONTENT_TYPE = re.compile(r"(?im)^content-type:[ \t]*([ -~]{0,200})")
_CONTENT_LENGTH = re.compile(r"(?im)^content-length:[ \t]*(\d{1,15})")
# Some other program may listen on the port, and its pages and data are not for viewers.
_MEDIA = re.compile(r"(?i)image/|video/|multipart/x-mixed-replace|application/[\w.-]*mpegurl")
_SIGNALLING = re.compile(r"(?i)(/[\w-]+)*/(webrtc|whep)/?(\?.*)?")


@dataclass
class _Answer:
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    expiry: asyncio.TimerHandle
    left: int | None = None  # bytes, if the streamer has said how many it will send


class WebcamDoor:
    def __init__(self, ports: Sequence[int]) -> None:
        self._ports = ports
        self._open: dict[str, _Answer] = {}

    async def serve(self, door: BusDoor) -> None:
        await door.serve(_webcam.OPEN_CAMERA, self._ask)
        await door.serve(_webcam.READ_CAMERA, self._read)
        await door.serve(_webcam.CLOSE_CAMERA, self._close)

    def close(self) -> None:
        for id in list(self._open):
            self._hang_up(id)

    async def _ask(self, request: Attached[AskCamera]) -> CameraAnswer:
        ask, body, id = request.message, request.data, secrets.token_hex(8)
        if ask.number > len(self._ports):
            raise NotFound(f"webcam_ports under [node] has no port for camera {ask.number}")
        if ask.method == "POST" and not _SIGNALLING.fullmatch(ask.target):
            raise Forbidden("only WebRTC's requests may be posted to a camera")
        port = self._ports[ask.number - 1]
        # With version 1.0, the answer is not chunked.
        lines = [f"{ask.method} {ask.target} HTTP/1.0", f"Host: 127.0.0.1:{port}"]
        if ask.method == "POST":
            lines += [f"Content-Type: {ask.content_type}", f"Content-Length: {len(body)}"]
        async with self._guarded(id, f"the camera on port {port}"):
            reader, writer = await asyncio.open_connection("127.0.0.1", port, limit=PIECE_BYTES)
            answer = self._open[id] = _Answer(reader, writer, self._expiry(id))
            if len(self._open) > MAX_OPEN:
                raise RateLimited(f"this printer's cameras have {MAX_OPEN} viewers already")
            writer.write("\r\n".join([*lines, "", ""]).encode() + body)
            head = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1")
            status, kind = _STATUS.match(head), _CONTENT_TYPE.search(head)
            if status and int(status[1]) >= 300:
                refusal = NotFound if status[1] == "404" else Unavailable
                raise refusal(f"the camera on port {port} answered with status {status[1]}")
            if not (status and kind and (ask.method == "POST" or _MEDIA.match(kind[1]))):
                raise Unavailable(f"what listens on port {port} sent no picture or video")
        if length := _CONTENT_LENGTH.search(head):
            answer.left = int(length[1])
        return CameraAnswer(id, int(status[1]), kind[1].strip())

    async def _read(self, request: OpenAnswer) -> bytes:
        if (answer := self._open.get(request.id)) is None:
            raise NotFound("this stream from the camera has ended")
        answer.expiry.cancel()
        answer.expiry = self._expiry(request.id)
        async with self._guarded(request.id, "the camera"):
            wanted = PIECE_BYTES if answer.left is None else min(answer.left, PIECE_BYTES)
            piece = await answer.reader.read(wanted)
            if answer.left and not piece:
                raise EOFError
        if answer.left:
            answer.left -= len(piece)
        if not piece:
            self._hang_up(request.id)
        return piece

    async def _close(self, request: OpenAnswer) -> Empty:
        self._hang_up(request.id)
        return Empty()

    @asynccontextmanager
    async def _guarded(self, id: str, camera: str) -> AsyncIterator[None]:
        try:
            try:
                async with asyncio.timeout(SILENCE_S):
                    yield
            except TimeoutError:
                raise Unavailable(f"{camera} sent nothing for {SILENCE_S:.0f} s") from None
            except ConnectionRefusedError:
                raise Unavailable(f"{camera} is not running; is crowsnest started?") from None
            except (OSError, EOFError, asyncio.LimitOverrunError):
                raise Unavailable(f"{camera} broke off") from None
        except BaseException:
            self._hang_up(id)
            raise

    def _expiry(self, id: str) -> asyncio.TimerHandle:
        return asyncio.get_running_loop().call_later(FORGOTTEN_S, self._hang_up, id)

    def _hang_up(self, id: str) -> None:
        if answer := self._open.pop(id, None):
            answer.expiry.cancel()
            answer.writer.close()
