"""Printer profiles. The config gives `_default`, and the farm keeps what clients change or add."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct
from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.octoprint import views
from hotbed_gateway.octoprint.registry import base_url, done, parse, read_object, route
from hotbed_gateway.octoprint.views import Json
from hotbed_proto import farm
from hotbed_proto.errors import Conflict, Invalid, NotFound, TooLarge, Unavailable

FROM_CONFIG = "_default"
MAX_PROFILES = 100
NAMESPACE = "octoprint_profiles"

Positive = Annotated[float, Meta(gt=0, le=1e6)]
Label = Annotated[str, Meta(max_length=200)]


class Volume(Struct, rename="camel"):
    form_factor: Literal["rectangular", "circular"] = "rectangular"
    origin: Literal["lowerleft", "center"] = "lowerleft"
    width: Positive = 1
    depth: Positive = 1
    height: Positive = 1


class Axis(Struct):
    speed: Positive = 1  # mm/min
    inverted: bool = False


class Extruder(Struct, rename="camel"):
    count: Annotated[int, Meta(ge=1, le=100)] = 1
    nozzle_diameter: Positive | None = None
    shared_nozzle: bool = False
    default_extrusion_length: Positive = 1
    offsets: list[tuple[float, float]] = []


class Changes(Struct, rename="camel"):
    """Only for checking what a client sends; a field that it leaves out stays as it is."""

    id: Annotated[str, Meta(pattern=r"^[\w.()-]{1,100}\Z")] = FROM_CONFIG
    name: Label = ""
    model: Label = ""
    color: Label = ""
    default: bool = False
    heated_bed: bool = False
    heated_chamber: bool = False
    volume: Volume | None = None
    axes: dict[Literal["x", "y", "z", "e"], Axis] = {}
    extruder: Extruder | None = None


class Stored(Struct):
    changes: dict[str, Json] = {}  # by id, each against the config's profile
    default: str = FROM_CONFIG
    current: str = FROM_CONFIG

    @property
    def ids(self) -> list[str]:
        return list(dict.fromkeys([FROM_CONFIG, *self.changes]))

    def name_of(self, id: str, printer: str) -> str:
        return str(self.changes.get(id, {}).get("name", printer))


async def stored(call: Call) -> Stored:
    try:
        found = await call.bus.call(
            farm.GET_SETTING, farm.Setting(call.printer_name, NAMESPACE, [])
        )
    except NotFound:
        return Stored()
    return parse(found.value, Stored)


async def stored_if_up(call: Call) -> Stored:
    """For routes that must go on working while the farm service is down."""
    with suppress(Unavailable):
        return await stored(call)
    return Stored()


async def choose(call: Call, id: str) -> None:
    if id != (now := await stored_if_up(call)).current:
        if id not in now.ids:
            raise Invalid(f"There is no printer profile {id[:100]!r}")
        await _store(call, ["current"], id)


async def jog_speed_mm_s(call: Call, axes: list[str]) -> float | None:
    """The lowest that a client has set for these axes, if it has set each of them."""
    now = await stored_if_up(call)
    changed = parse(now.changes.get(now.current, {}).get("axes", {}), dict[str, Json])
    speeds = [changed.get(axis, {}).get("speed") for axis in axes]
    return min(parse(speeds, list[Positive])) / 60 if speeds and all(speeds) else None


@route("GET", "/api/printerprofiles", needs=Permission.VIEW)
async def list_profiles(call: Call, _: Request) -> Response:
    now = await stored_if_up(call)
    return json_response({"profiles": {id: await _shown(call, now, id) for id in now.ids}})


@route("GET", "/api/printerprofiles/{id}", needs=Permission.VIEW)
async def get_profile(call: Call, request: Request) -> Response:
    now = await stored_if_up(call)
    return json_response(await _shown(call, now, _known(now, request)))


@route("POST", "/api/printerprofiles", needs=Permission.ADMIN)
async def add_profile(call: Call, request: Request) -> Response:
    body, now = await read_object(request), await stored(call)
    given = _checked(body)
    if not (given.get("id") and given.get("name")):
        raise Invalid("A new profile needs an id and a name")
    if given["id"] in now.ids:
        raise Invalid("A profile with this id exists")
    if len(now.changes) >= MAX_PROFILES:
        raise TooLarge(f"A printer may have {MAX_PROFILES} profiles")
    base = parse(body.get("basedOn", now.default), str)
    return await _save(call, given["id"], now.changes.get(base, {}), given)


@route("PATCH", "/api/printerprofiles/{id}", needs=Permission.ADMIN)
async def change_profile(call: Call, request: Request) -> Response:
    given, now = _checked(await read_object(request)), await stored(call)
    id = _known(now, request)
    return await _save(call, id, now.changes.get(id, {}), given)


@route("DELETE", "/api/printerprofiles/{id}", needs=Permission.ADMIN)
async def delete_profile(call: Call, request: Request) -> Response:
    now = await stored(call)
    if (id := _known(now, request)) in (FROM_CONFIG, now.default, now.current):
        raise Conflict("The config's profile, the default one and the current one must stay")
    setting = farm.Setting(call.printer_name, NAMESPACE, ["changes", id])
    await call.bus.call(farm.DELETE_SETTING, setting)
    return done()


def _known(now: Stored, request: Request) -> str:
    if (id := request.path_params["id"]) not in now.ids:
        raise NotFound(f"There is no printer profile {id[:100]!r}")
    return str(id)


def _checked(body: Json) -> Json:
    if not isinstance(given := body.get("profile"), dict):
        raise Invalid('"profile" is missing')
    parse(given, Changes)
    return {
        k: v for k, v in given.items() if k in Changes.__struct_encode_fields__ and v is not None
    }


async def _save(call: Call, id: str, before: Json, given: Json) -> Response:
    await call.printer.connect()  # the answer needs its config, so fail before anything is stored
    fields = {name: value for name, value in given.items() if name not in ("id", "default")}
    await _store(call, ["changes", id], _merged(before, fields))
    if parse(given, Changes).default:
        await _store(call, ["default"], id)
    return json_response({"profile": await _shown(call, await stored(call), id)})


async def _store(call: Call, key: list[str], value: Any) -> None:
    await call.bus.call(farm.SET_SETTING, farm.Setting(call.printer_name, NAMESPACE, key, value))


async def _shown(call: Call, now: Stored, id: str) -> Json:
    await call.printer.connect()
    url = base_url(call)
    profile = views.profile(call.printer_name, call.printer.status, url)
    return _merged(profile, now.changes.get(id, {})) | {
        "id": id,
        "default": id == now.default,
        "current": id == now.current,
        "resource": f"{url}/api/printerprofiles/{id}",
    }


def _merged(old: Json, new: Json) -> Json:
    return old | {
        name: _merged(old[name], value)
        if isinstance(value, dict) and isinstance(old.get(name), dict)
        else value
        for name, value in new.items()
    }
