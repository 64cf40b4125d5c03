"""A printer's webcams. Browsers fetch the pictures themselves, from addresses that admins set."""

from typing import Any

import msgspec

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.moonraker.clients import broadcast
from hotbed_gateway.moonraker.registry import background, component, method
from hotbed_proto import farm
from hotbed_proto.farm import OneWebcam, Webcam, Webcams

ITEM = "/server/webcams/item"

component("webcam")


@method("server.webcams.list", http="GET", needs=Permission.VIEW)
async def list_webcams(call: Call) -> dict[str, Any]:
    webcams = await call.bus.call(farm.WEBCAMS, farm.OfPrinter(call.printer_name))
    return _listing(webcams, call.may(Permission.ADMIN))


@method("server.webcams.get_item", http=f"GET {ITEM}", needs=Permission.VIEW)
async def get_webcam(call: Call, uid: str = "", name: str = "") -> dict[str, Any]:
    webcam = await call.bus.call(farm.WEBCAM, OneWebcam(call.printer_name, uid, name))
    return {"webcam": _shown(webcam, call.may(Permission.ADMIN))}


@method("server.webcams.post_item", http=f"POST {ITEM}", needs=Permission.ADMIN)
async def save_webcam(
    call: Call,
    uid: str | None = None,
    name: str | None = None,
    stream_url: str | None = None,
    snapshot_url: str | None = None,
    location: str | None = None,
    service: str | None = None,
    icon: str | None = None,
    enabled: bool | None = None,
    target_fps: int | None = None,
    target_fps_idle: int | None = None,
    flip_horizontal: bool | None = None,
    flip_vertical: bool | None = None,
    rotation: int | None = None,
    aspect_ratio: str | None = None,
    extra_data: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Add or change a webcam. Fields that are left out stay as they are."""
    arguments = dict(locals())
    given = {key: arguments[key] for key in Webcam.__struct_fields__ if arguments[key] is not None}
    request = farm.SaveWebcam(OneWebcam(call.printer_name, uid or "", name or ""), given)
    return {"webcam": _shown(await call.bus.call(farm.SAVE_WEBCAM, request))}


@method("server.webcams.delete_item", http=f"DELETE {ITEM}", needs=Permission.ADMIN)
async def delete_webcam(call: Call, uid: str = "", name: str = "") -> dict[str, Any]:
    webcam = await call.bus.call(farm.DELETE_WEBCAM, OneWebcam(call.printer_name, uid, name))
    return {"webcam": _shown(webcam)}


@background
async def announce_webcams(gateway: Gateway) -> None:
    def tell(now: Webcams) -> None:
        method, public, whole = "notify_webcams_changed", _listing(now, False), _listing(now, True)
        broadcast(gateway, now.printer, method, public)
        if whole != public:
            broadcast(gateway, now.printer, method, whole, needs=Permission.ADMIN)

    await relay(gateway, farm.WEBCAMS_CHANGED, tell)


def _listing(webcams: Webcams, to_admin: bool) -> dict[str, Any]:
    return {"webcams": [_shown(webcam, to_admin) for webcam in webcams.webcams]}


def _shown(webcam: Webcam, to_admin: bool = True) -> dict[str, Any]:
    webcam = webcam if to_admin else farm.without_passwords(webcam)
    return {**msgspec.structs.asdict(webcam), "source": "database"}
