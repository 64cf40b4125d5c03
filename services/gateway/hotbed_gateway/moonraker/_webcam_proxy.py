"""`/webcam/` to `/webcam9/`: the streamers on the printer's own computer, behind our sign-in."""

import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, suppress
from typing import Any

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from hotbed_gateway.kit import _node_cameras
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.camera_feeds import CameraFeeds
from hotbed_gateway.kit.downloads import INERT
from hotbed_gateway.kit.wire import read_body
from hotbed_gateway.moonraker.registry import dialect, method
from hotbed_proto import farm
from hotbed_proto._webcam import MAX_BODY_BYTES
from hotbed_proto.errors import HotbedError, TooLarge

RECHECK_S = 2.0
CREDENTIALS = ("apikey", "token", "access_token")  # which a streamer has no need to see


class Relayed(StreamingResponse):
    held: AsyncExitStack

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with self.held:
            with suppress(HotbedError):  # the server then breaks the answer off
                await super().__call__(scope, receive, send)


async def relay(call: Call, request: Request) -> Response:
    if len(body := await read_body(request)) > MAX_BODY_BYTES:
        raise TooLarge(f"A request to a camera may have {MAX_BODY_BYTES} bytes")
    fields = request.url.query.split("&")
    query = "&".join(each for each in fields if each.partition("=")[0] not in CREDENTIALS)
    address = request.scope["path"].removeprefix(call.prefix) + (query and f"?{query}")
    ask = _node_cameras.request_for(
        address, request.method, request.headers.get("content-type", "")
    )
    held = AsyncExitStack()
    opening = _node_cameras.opened(call.gateway, call.printer_name, ask, body)
    answer, pieces = await held.enter_async_context(opening)
    headers = {**INERT, "Cache-Control": "no-store", "Content-Type": answer.content_type}
    response = Relayed(_while_allowed(call, pieces), answer.status, headers)
    response.held = held
    return response


for _number in ("", *"23456789"):
    dialect.route("GET POST", f"/webcam{_number}/{{path:path}}", needs=Permission.VIEW)(relay)
    dialect.route("GET", f"/webcam{_number}", needs=Permission.VIEW)(relay)


async def _while_allowed(call: Call, pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """A stream never ends by itself, so it must end when its key or login does."""
    checked = time.monotonic()
    async for piece in pieces:
        if time.monotonic() - checked > RECHECK_S:
            call.identity = await call.gateway.credentials._as_of_now(call.connection, call.caller)
            call.require(Permission.VIEW)
            checked = time.monotonic()
        yield piece


@method("server.webcams.test", http="POST", needs=Permission.VIEW)
async def test_webcam(call: Call, uid: str = "", name: str = "") -> dict[str, Any]:
    webcam = await call.bus.call(farm.WEBCAM, farm.OneWebcam(call.printer_name, uid, name))
    is_reachable = False
    with suppress(HotbedError):
        address = _node_cameras.located(call.printer_name, webcam.snapshot_url)
        is_reachable = bool(await call.gateway.part(CameraFeeds).picture(address, seen=0))
    shown = webcam if call.may(Permission.ADMIN) else farm.without_passwords(webcam)
    url = call.connection.base_url
    here = f"{url.scheme.replace('ws', 'http')}://{url.netloc}{call.prefix}/"

    def whole(address: str) -> str:
        return address if "://" in address or not address else here + address.lstrip("/")

    return {
        "name": webcam.name,
        "snapshot_reachable": is_reachable,
        "snapshot_url": whole(shown.snapshot_url),
        "stream_url": whole(shown.stream_url),
    }
