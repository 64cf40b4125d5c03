"""What OctoPrint says of itself: its version and its settings."""

import uuid
from contextlib import suppress
from importlib.metadata import version

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.octoprint import _profiles, views
from hotbed_gateway.octoprint.registry import done, route
from hotbed_proto import computer, farm
from hotbed_proto.contract import Empty
from hotbed_proto.errors import NotFound, Unavailable, Unsupported

API_OF = "1.10.3"  # the OctoPrint whose API this is; clients choose their features by it
TEXT = f"OctoPrint {API_OF} (hotbed {version('hotbed')})"  # slicers check its first word

list_profiles, get_profile = _profiles.list_profiles, _profiles.get_profile  # released here


@route("GET", "/api/version", needs=Permission.VIEW)
async def get_version(_call: Call, _: Request) -> Response:
    return json_response({"api": "0.1", "server": API_OF, "text": TEXT})


@route("GET", "/api/server", needs=Permission.VIEW)
async def get_server(_call: Call, _: Request) -> Response:
    return json_response({"version": API_OF, "safemode": None})


@route("GET", "/api/settings", needs=Permission.VIEW)
async def get_settings(call: Call, _: Request) -> Response:
    farm_id = (await call.bus.call(farm.IDENTITY, Empty())).id
    with suppress(Unavailable):  # clients need the rest to find a printer that is away
        await call.printer.connect()
    return json_response(
        {
            "api": {"allowCrossOrigin": False},
            "appearance": {"name": call.printer_name, "color": "default"},
            "feature": {"sdSupport": "board_sd" in call.printer.status, "temperatureGraph": True},
            "plugins": {
                "discovery": {"upnpUuid": str(uuid.uuid5(uuid.UUID(farm_id), call.printer_name))}
            },
            "temperature": {"profiles": []},
            "webcam": await _webcam(call),
        }
    )


@route("POST", "/api/settings", needs=Permission.ADMIN)
async def change_settings(_call: Call, _: Request) -> Response:
    raise Unsupported("hotbed takes these from hotbed.toml and the printer's config")


@route("GET", "/api/system/commands", needs=Permission.VIEW)
async def list_system_commands(_call: Call, _: Request) -> Response:
    return json_response({"core": [], "custom": []})


@route("POST", "/api/system/commands/{source}/{action}", needs=Permission.ADMIN)
async def run_system_command(call: Call, request: Request) -> Response:
    actions = {"shutdown": computer.SHUTDOWN, "reboot": computer.REBOOT}
    if request.path_params["source"] != "core" or request.path_params["action"] not in actions:
        raise NotFound("The system commands are core/shutdown and core/reboot")
    await call.printer.call(actions[request.path_params["action"]], Empty())
    return done()


async def _webcam(call: Call) -> views.Json:
    webcams = (await call.bus.call(farm.WEBCAMS, farm.OfPrinter(call.printer_name))).webcams
    webcam = next(
        (each for each in webcams if each.enabled), farm.Webcam("", "", "", enabled=False)
    )
    webcam = webcam if call.may(Permission.ADMIN) else farm.without_passwords(webcam)
    return {
        "webcamEnabled": webcam.enabled,
        "streamUrl": webcam.stream_url,
        "snapshotUrl": webcam.snapshot_url,
        "streamRatio": webcam.aspect_ratio,
        "flipH": webcam.flip_horizontal,
        "flipV": webcam.flip_vertical,
        "rotate90": webcam.rotation == 270,
        "bitrate": None,
    }
