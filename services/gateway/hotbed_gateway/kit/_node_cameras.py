"""Cameras at `/webcam/`, which are read through the printer's node."""

import asyncio
import re
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager, suppress
from urllib.parse import quote

import msgspec
from python_multipart.multipart import parse_options_header

from hotbed_gateway.kit.call import Gateway
from hotbed_gateway.kit.mjpeg import Splitter, check_size
from hotbed_proto import _webcam, farm
from hotbed_proto._webcam import AskCamera, CameraAnswer, OpenAnswer
from hotbed_proto.contract import Attached
from hotbed_proto.errors import HotbedError, Invalid

SNAPSHOT_EVERY_S = 0.2
SCHEME = "node:"

_LOCAL = re.compile(r"/?webcam([2-9]?)(?:/|(?=\?)|\Z)([^#]*)")


def is_local(address: str) -> bool:
    return bool(_LOCAL.match(address))


def located(printer: str, address: str) -> str:
    """A camera's address as `CameraFeeds` takes it, which has to say whose `/webcam/` is meant."""
    if is_local(address):
        return f"{SCHEME}{printer}/{address.removeprefix('/')}"
    if not address.lower().startswith(("http://", "https://")):
        raise Invalid("A camera's address must begin with http://, https:// or /webcam/")
    return address


async def has_local_camera(gateway: Gateway, printer: str) -> bool:
    with suppress(HotbedError):
        webcams = (await gateway.bus.call(farm.WEBCAMS, farm.OfPrinter(printer))).webcams
        return any(is_local(each.stream_url) or is_local(each.snapshot_url) for each in webcams)
    return False


def request_for(address: str, method: str = "GET", content_type: str = "") -> AskCamera:
    found = _LOCAL.match(address)
    assert found
    target = "/" + quote(found[2], safe="/?&=%+,:;@")
    fields = {"number": int(found[1] or 1), "target": target}
    try:
        return msgspec.convert(fields | {"method": method, "content_type": content_type}, AskCamera)
    except msgspec.ValidationError:
        raise Invalid("The request to the camera is too long, or has an odd type") from None


@asynccontextmanager
async def opened(
    gateway: Gateway, printer: str, ask: AskCamera, body: bytes = b""
) -> AsyncIterator[tuple[CameraAnswer, AsyncIterator[bytes]]]:
    bus, has_ended = gateway.bus, False
    answer = await bus.call(_webcam.OPEN_CAMERA.of(printer), Attached(ask, body))

    async def pieces() -> AsyncIterator[bytes]:
        nonlocal has_ended
        while piece := await bus.call(_webcam.READ_CAMERA.of(printer), OpenAnswer(answer.id)):
            yield piece
        has_ended = True

    async def hang_up() -> None:
        with suppress(HotbedError):  # the node hangs up by itself after a while
            await bus.call(_webcam.CLOSE_CAMERA.of(printer), OpenAnswer(answer.id))

    try:
        yield answer, pieces()
    finally:
        if not has_ended:
            gateway.spawn(hang_up())


async def pictures(gateway: Gateway, address: str) -> AsyncGenerator[bytes, None]:
    """Of a `located` address. One that serves a single picture is polled."""
    printer, _, path = address.removeprefix(SCHEME).partition("/")
    while True:
        async with opened(gateway, printer, request_for(path)) as (answer, pieces):
            async for picture in split(answer.content_type, pieces):
                yield picture
        await asyncio.sleep(SNAPSHOT_EVERY_S)


async def split(content_type: str | None, pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """The newest picture in each piece of a stream, or else the whole body."""
    kind, options = parse_options_header(content_type)
    if kind.lower() == b"multipart/x-mixed-replace":
        splitter = Splitter(options.get(b"boundary", b""))
        async for piece in pieces:
            for part in splitter.feed(piece)[-1:]:
                yield part
        return
    body = bytearray()
    async for piece in pieces:
        body += piece
        check_size(len(body))
    yield bytes(body)
