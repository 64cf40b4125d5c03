"""The cameras of all printers at once.

A browser opens only six connections to a host. If each camera took one, a wall of them would leave
none for an emergency stop. So one request fetches the pictures of many cameras.
"""

import asyncio
import secrets
from typing import Annotated

from msgspec import Meta, Struct
from starlette.responses import Response

from hotbed_gateway.farm.cameras import Camera, _picture, _shown
from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.camera_feeds import MAX_FEEDS
from hotbed_gateway.kit.downloads import INERT
from hotbed_proto import farm
from hotbed_proto.errors import HotbedError

WAIT_S = 1.0  # for the slowest camera, while the others' pictures are held back

Wanted = Annotated[str, Meta(pattern=r"^[\w-]{1,64}/[\w-]{1,64}(/[0-9]{1,18})?\Z")]


class PrinterCamera(Struct):
    printer: str
    camera: Camera


@api("GET", "/farm/cameras", needs=Permission.VIEW, anywhere=True)
async def list_all_cameras(call: Call) -> list[PrinterCamera]:
    """The cameras of every printer that you may see."""
    names = await call.gateway.directory.names()
    return [
        PrinterCamera(name, _shown(call, webcam))
        for name in names
        if call.may(Permission.VIEW, name)
        for webcam in (await call.bus.call(farm.WEBCAMS, farm.OfPrinter(name))).webcams
        if webcam.enabled
    ]


@api(
    "GET",
    "/farm/cameras/pictures",
    needs=Permission.VIEW,
    anywhere=True,
    media="multipart/form-data",
)
async def get_pictures(
    call: Call, camera: Annotated[list[Wanted], Meta(min_length=1, max_length=MAX_FEEDS)]
) -> Response:
    """The latest pictures of up to 64 cameras, each given as `PRINTER/ID` or `PRINTER/ID/SEEN`.

    The part named `PRINTER/ID` is a picture whose file name is its number, to be passed as `SEEN`,
    or a text that says what is wrong. A camera with nothing new within a second has no part.
    """
    tasks = [asyncio.create_task(_part(call, *each.split("/"))) for each in camera]
    try:
        done, _ = await asyncio.wait(tasks, timeout=WAIT_S)
    finally:
        for task in tasks:
            task.cancel()
    boundary = secrets.token_hex(16)
    line = f"--{boundary}".encode()
    body = b"".join(b"%b\r\n%b\r\n" % (line, task.result()) for task in done) + line + b"--\r\n"
    headers = {**INERT, "Cache-Control": "no-store"}
    return Response(body, headers=headers, media_type=f"multipart/form-data; boundary={boundary}")


async def _part(call: Call, printer: str, id: str, seen: str = "0") -> bytes:
    head = f'Content-Disposition: form-data; name="{printer}/{id}"'
    try:
        call.require(Permission.VIEW, printer)
        picture = await _picture(call, printer, id, int(seen))
    except HotbedError as error:
        return f"{head}\r\n\r\n{error.message}".encode()
    head += f'; filename="{picture.number}"\r\nContent-Type: {picture.media_type}'
    return f"{head}\r\n\r\n".encode() + picture.data
