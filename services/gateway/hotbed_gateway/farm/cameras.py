"""A printer's cameras.

They are relayed a picture at a time, so that every picture needs credentials.
"""

from typing import Annotated, Literal

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType
from starlette.responses import Response

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit._node_cameras import located
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.camera_feeds import CameraFeeds, Picture
from hotbed_gateway.kit.downloads import INERT
from hotbed_proto import farm
from hotbed_proto.errors import Conflict

CAMERAS = "/farm/printers/{printer}/cameras"


_Name = Annotated[str, Meta(min_length=1, max_length=255)]
_Address = Annotated[str, Meta(max_length=2048)]
_Rotation = Literal[0, 90, 180, 270]


class CameraSettings(Struct, kw_only=True):
    name: _Name
    address: _Address  # of an MJPEG stream, or of a single picture
    rotation: _Rotation = 0
    flip_horizontal: bool = False
    flip_vertical: bool = False


class CameraChange(Struct):
    name: _Name | UnsetType = UNSET
    address: _Address | UnsetType = UNSET
    rotation: _Rotation | UnsetType = UNSET
    flip_horizontal: bool | UnsetType = UNSET
    flip_vertical: bool | UnsetType = UNSET


class Camera(CameraSettings):
    """A camera. Only admins are shown its address."""

    id: str


@api("GET", CAMERAS, needs=Permission.VIEW)
async def list_cameras(call: Call) -> list[Camera]:
    """The printer's cameras. They are the webcams that Mainsail and Fluidd show."""
    listed = await call.bus.call(farm.WEBCAMS, farm.OfPrinter(call.printer_name))
    return [_shown(call, webcam) for webcam in listed.webcams if webcam.enabled]


@api("POST", CAMERAS, needs=Permission.ADMIN, status=201)
async def add_camera(call: Call, body: CameraSettings) -> Camera:
    """Add a camera."""
    if any(camera.name == body.name for camera in await list_cameras(call)):
        raise Conflict(f'There is a camera "{body.name}" already')
    return await _save(call, farm.OneWebcam(call.printer_name, name=body.name), body)


@api("PUT", CAMERAS + "/{id}", needs=Permission.ADMIN)
async def change_camera(call: Call, id: str, body: CameraSettings) -> Camera:
    """Change a camera."""
    return await _save(call, farm.OneWebcam(call.printer_name, id), body)


@api("PATCH", CAMERAS + "/{id}", needs=Permission.ADMIN)
async def amend_camera(call: Call, id: str, body: CameraChange) -> Camera:
    """Change only the fields that are given."""
    which = farm.OneWebcam(call.printer_name, id)
    now = _shown(call, await call.bus.call(farm.WEBCAM, which))
    return await _save(
        call,
        which,
        msgspec.convert(msgspec.to_builtins(now) | msgspec.to_builtins(body), CameraSettings),
    )


@api("DELETE", CAMERAS + "/{id}", needs=Permission.ADMIN)
async def remove_camera(call: Call, id: str) -> None:
    """Remove a camera."""
    await call.bus.call(farm.DELETE_WEBCAM, farm.OneWebcam(call.printer_name, id))


@api("GET", CAMERAS + "/{id}/picture", needs=Permission.VIEW, media="image/*")
async def get_picture(call: Call, id: str, seen: int = 0) -> Response:
    """The latest picture. Pass its `X-Picture` header as `seen` to wait for the next."""
    picture = await _picture(call, call.printer_name, id, seen)
    headers = {**INERT, "Cache-Control": "no-store", "X-Picture": str(picture.number)}
    return Response(picture.data, headers=headers, media_type=picture.media_type)


async def _picture(call: Call, printer: str, id: str, seen: int) -> Picture:
    webcam = await call.bus.call(farm.WEBCAM, farm.OneWebcam(printer, id))
    if not webcam.enabled:
        raise Conflict(f'The camera "{webcam.name}" is turned off')
    address = located(printer, getattr(webcam, _source(webcam)))
    return await call.gateway.part(CameraFeeds).picture(address, seen)


async def _save(call: Call, which: farm.OneWebcam, settings: CameraSettings) -> Camera:
    fields = msgspec.structs.asdict(settings)
    source = _source(await call.bus.call(farm.WEBCAM, which)) if which.uid else "stream_url"
    address = fields.pop("address").strip()
    located(call.printer_name, address)  # which refuses one that can't be relayed
    fields |= {source: address, "enabled": True}
    return _shown(call, await call.bus.call(farm.SAVE_WEBCAM, farm.SaveWebcam(which, fields)))


def _source(webcam: farm.Webcam) -> str:
    """The field with the address to relay.

    WebRTC and HLS streams can't be relayed, but their snapshots can.
    """
    is_mjpeg = "mjpeg" in webcam.service.lower() and webcam.stream_url
    return "stream_url" if is_mjpeg or not webcam.snapshot_url else "snapshot_url"


def _shown(call: Call, webcam: farm.Webcam) -> Camera:
    return Camera(
        id=webcam.uid,
        name=webcam.name,
        address=getattr(webcam, _source(webcam)) if call.may(Permission.ADMIN) else "",
        rotation=webcam.rotation,
        flip_horizontal=webcam.flip_horizontal,
        flip_vertical=webcam.flip_vertical,
    )
