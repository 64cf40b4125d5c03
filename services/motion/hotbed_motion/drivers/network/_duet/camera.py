"""A Duet has no camera of its own, but Duet Web Control's settings may name one."""

import msgspec
from msgspec import Struct, field
from yarl import URL

from hotbed_motion.drivers.network._cameras import Camera, cameras_of

SETTINGS = "0:/sys/dwc-settings.json"


class _Webcam(Struct):
    url: str = ""
    enabled: bool = True
    embedded: bool = False  # the address is of a web page
    rotation: int = 0
    flip: str = "none"


class _Main(Struct):
    webcam: _Webcam = field(default_factory=_Webcam)


class _Settings(Struct):
    main: _Main = field(default_factory=_Main)


def cameras_in(settings: bytes | None, address: str) -> list[Camera]:
    try:
        webcam = msgspec.json.decode(settings or b"{}", type=_Settings, strict=False).main.webcam
    except (msgspec.DecodeError, ValueError, RecursionError):
        return []
    described = {
        "snapshot_url": webcam.url.replace("[HOSTNAME]", URL(address).host_subcomponent or ""),
        "enabled": webcam.enabled and not webcam.embedded,
        "rotation": webcam.rotation,
        "flip_horizontal": webcam.flip in ("x", "both"),
        "flip_vertical": webcam.flip in ("y", "both"),
    }
    return cameras_of([described], address)
