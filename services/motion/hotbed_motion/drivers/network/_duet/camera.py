"""A Duet has no camera of its own, but Duet Web Control's settings may name one."""

import asyncio

import msgspec
from msgspec import Struct, field
from yarl import URL

from hotbed_motion.drivers.network._faults import RemoteError
from hotbed_motion.drivers.network._http import ANSWER_S, MAX_ANSWER_BYTES, Http
from hotbed_motion.drivers.network._remote import Access

SETTINGS = "0:/sys/dwc-settings.json"
JPEG_START, JPEG_END = b"\xff\xd8\xff", b"\xff\xd9"


class _Webcam(Struct):
    url: str = ""
    enabled: bool = True


class _Main(Struct):
    webcam: _Webcam = field(default_factory=_Webcam)


class _Settings(Struct):
    main: _Main = field(default_factory=_Main)


def camera_in(settings: bytes | None, address: str) -> URL | None:
    """Only one on the printer's own host: a printer must not send hotbed anywhere else."""
    host = URL(address).host or ""
    try:
        webcam = msgspec.json.decode(settings or b"{}", type=_Settings).main.webcam
        url = URL(address).join(URL(webcam.url.replace("[HOSTNAME]", host)))
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    is_usable = webcam.enabled and webcam.url and url.scheme in ("http", "https")
    return url if is_usable and url.host == host else None


async def picture_from(url: URL) -> bytes:
    """The address may give one picture, or a stream of them."""
    http, data = Http(Access(str(url.origin()))), bytearray()
    try:
        with http.faults():
            async with (
                asyncio.timeout(ANSWER_S),
                http.session.get(url, allow_redirects=False) as response,
            ):
                is_stream = response.content_type.startswith("multipart/")
                async for piece in response.content.iter_any():
                    data += piece
                    start = data.find(JPEG_START)
                    if is_stream and 0 <= start < (end := data.find(JPEG_END + b"\r\n", start)):
                        return bytes(data[start : end + len(JPEG_END)])
                    if len(data) > MAX_ANSWER_BYTES:
                        break
                else:
                    if data.startswith(JPEG_START):
                        return bytes(data)
    finally:
        await http.close()
    raise RemoteError("The camera that Duet Web Control names gives no JPEG picture")
