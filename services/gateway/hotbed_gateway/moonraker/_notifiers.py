"""`server.notifiers.list`, and the pictures that notifiers attach."""

from typing import Any

from hotbed_gateway.kit._node_cameras import located
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.camera_feeds import CameraFeeds
from hotbed_gateway.moonraker._links import serve_to_farm
from hotbed_gateway.moonraker.registry import background, method
from hotbed_proto import farm
from hotbed_proto._links import NOTIFIERS, TAKE_PICTURE, PictureType, WhichCamera
from hotbed_proto.contract import Attached
from hotbed_proto.errors import NotFound


@method("server.notifiers.list", http="GET", needs=Permission.VIEW)
async def list_notifiers(call: Call) -> dict[str, Any]:
    notifiers = await call.bus.call(NOTIFIERS, farm.OfPrinter(call.printer_name))
    return {"notifiers": notifiers}


@background
async def serve_pictures(gateway: Gateway) -> None:
    await serve_to_farm(gateway, TAKE_PICTURE, _take_picture)


async def _take_picture(gateway: Gateway, which: WhichCamera) -> Attached[PictureType]:
    listed = await gateway.bus.call(farm.WEBCAMS, farm.OfPrinter(which.printer))
    found = [each for each in listed.webcams if each.enabled and which.name in ("*", each.name)]
    if not found:
        raise NotFound(f"printer {which.printer} has no camera {which.name!r}")
    address = located(which.printer, found[0].snapshot_url or found[0].stream_url)
    feeds = gateway.part(CameraFeeds)
    picture = await (feeds._fresh(address) if which.is_fresh else feeds.picture(address, seen=0))
    return Attached(PictureType(picture.media_type), picture.data)
