"""The `slice` command, and `/api/slicing`."""

import posixpath

from msgspec import Struct
from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.uploads import require_to_write
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.octoprint.listing import abridged, place
from hotbed_gateway.octoprint.registry import (
    WrongType,
    base_url,
    done,
    operational,
    parse,
    read_object,
    route,
)
from hotbed_gateway.octoprint.views import Json
from hotbed_proto import slicer
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Invalid, NotFound, Unavailable, Unsupported
from hotbed_proto.roots import clean_path
from hotbed_proto.slicer import OfSlicer, OneProfile, Profile, SaveProfile

PROFILE = "/api/slicing/{slicer}/profiles/{key}"


class Position(Struct):
    x: float
    y: float


class SliceCommand(Struct, rename="camel"):
    slicer: str | None = None
    gcode: str | None = None
    path: str | None = None
    position: Position | None = None
    printer_profile: str | None = None  # a printer has only its own config
    profile: str | None = None
    select: bool = False
    print: bool = False


class ProfileChange(Struct, rename="camel"):
    display_name: str | None = None
    description: str | None = None
    default: bool | None = None
    data: dict[str, slicer.Value | None] = {}


async def require_slicing(call: Call) -> None:
    try:
        await call.bus.call(slicer.SLICERS, Empty())
    except Unavailable:
        raise WrongType("Slicing is disabled: the slicer service is not running") from None


async def slice_model(call: Call, model: str, data: Json) -> Response:
    command = parse(data, SliceCommand)
    overrides = {
        key.removeprefix("profile."): value
        for key, value in data.items()
        if key.startswith("profile.")
    }
    folder = posixpath.dirname(model) if command.path is None else command.path
    name = command.gcode or f"{posixpath.splitext(posixpath.basename(model))[0]}.gco"
    gcode = clean_path(f"{folder}/{name}")
    require_to_write(call, place(call, gcode))
    afterwards: slicer.Afterwards = (
        "print" if command.print else "select" if command.select else "nothing"
    )
    if afterwards != "nothing":
        await operational(call)
    request = slicer.Slice(
        call.printer_name,
        model,
        gcode,
        command.slicer or slicer.DEFAULT_SLICER,
        command.profile or "",
        parse(overrides, dict[str, slicer.Value]),
        (command.position.x, command.position.y) if command.position else None,
        afterwards,
        call.caller.user,
    )
    try:
        await call.bus.call(slicer.SLICE, request)
    except (NotFound, Unsupported) as error:  # a slicer or a profile, not the resource itself
        raise Invalid(error.message) from None
    item = abridged(base_url(call), "local", gcode)
    return json_response(item, 202, {"Location": item["refs"]["resource"]})


@route("GET", "/api/slicing", needs=Permission.VIEW)
async def list_slicers(call: Call, _: Request) -> Response:
    return json_response(
        {
            each.key: {
                "key": each.key,
                "displayName": each.name,
                "sameDevice": False,
                "default": each.key == slicer.DEFAULT_SLICER,
                "configured": each.installed,
                "profiles": await _summaries(call, each.key),
                "extensions": {"source": ["stl"], "destination": ["gco", "gcode", "g"]},
            }
            for each in await call.bus.call(slicer.SLICERS, Empty())
        }
    )


@route("GET", "/api/slicing/{slicer}/profiles", needs=Permission.VIEW)
async def list_profiles(call: Call, request: Request) -> Response:
    return json_response(await _summaries(call, request.path_params["slicer"]))


@route("GET", PROFILE, needs=Permission.VIEW)
async def get_profile(call: Call, request: Request) -> Response:
    profile = await _find(call, request)
    return json_response(
        _summary(call, request.path_params["slicer"], profile) | {"data": profile.values}
    )


@route("PUT PATCH", PROFILE, needs=Permission.OPERATE)
async def save_profile(call: Call, request: Request) -> Response:
    change, engine = parse(await read_object(request), ProfileChange), request.path_params["slicer"]
    old = (
        await _find(call, request)
        if request.method == "PATCH"
        else Profile(request.path_params["key"])
    )
    profile = Profile(
        old.key,
        old.name if change.display_name is None else change.display_name,
        old.description if change.description is None else change.description,
        {key: value for key, value in {**old.values, **change.data}.items() if value is not None},
        old.default if change.default is None else change.default,
    )
    await call.bus.call(slicer.SAVE_PROFILE, SaveProfile(call.printer_name, engine, profile))
    summary = _summary(call, engine, profile)
    return json_response(
        summary, 201 if request.method == "PUT" else 200, {"Location": summary["resource"]}
    )


@route("DELETE", PROFILE, needs=Permission.OPERATE)
async def delete_profile(call: Call, request: Request) -> Response:
    which = OneProfile(call.printer_name, request.path_params["slicer"], request.path_params["key"])
    await call.bus.call(slicer.DELETE_PROFILE, which)
    return done()


async def _find(call: Call, request: Request) -> Profile:
    for profile in await call.bus.call(
        slicer.PROFILES, OfSlicer(call.printer_name, request.path_params["slicer"])
    ):
        if profile.key == request.path_params["key"]:
            return profile
    raise NotFound("There is no such profile")


async def _summaries(call: Call, engine: str) -> Json:
    profiles = await call.bus.call(slicer.PROFILES, OfSlicer(call.printer_name, engine))
    return {profile.key: _summary(call, engine, profile) for profile in profiles}


def _summary(call: Call, engine: str, profile: Profile) -> Json:
    return {
        "key": profile.key,
        "displayName": profile.name or profile.key,
        "description": profile.description,
        "default": profile.default,
        "resource": f"{base_url(call)}/api/slicing/{engine}/profiles/{profile.key}",
    }
