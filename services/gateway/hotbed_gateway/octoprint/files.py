"""`/api/files` and downloads."""

import posixpath
from contextlib import suppress

from msgspec import Struct
from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.downloads import download
from hotbed_gateway.kit.forms import Form, receive_form
from hotbed_gateway.kit.queued_commands import promptly
from hotbed_gateway.kit.uploads import print_upload, require_to_write
from hotbed_gateway.kit.wire import json_response, load_json
from hotbed_gateway.octoprint import card, slicing
from hotbed_gateway.octoprint.listing import abridged, card_files, local_file, local_files, place
from hotbed_gateway.octoprint.registry import (
    WrongType,
    base_url,
    done,
    is_true,
    operational,
    parse,
    read_object,
    route,
    unknown,
)
from hotbed_gateway.octoprint.views import Json
from hotbed_proto import files, selection
from hotbed_proto.errors import Conflict, HotbedError, Invalid, NotFound, Unavailable
from hotbed_proto.printer import PRINT_START, StartPrint
from hotbed_proto.roots import MAX_DEPTH, Delete, Entry, Place, Relocate, clean_path
from hotbed_proto.slicer import is_model_name

FILE = "/api/files/{origin}/{path:any_path}"


class Select(Struct):
    print: bool = False
    force: bool = False  # ours: start even if preflight finds a certain failure


class Destination(Struct):
    destination: str


@route("GET", "/api/files", needs=Permission.VIEW)
async def list_all(call: Call, request: Request) -> Response:
    local, free = await local_files(call, "", _depth(request))
    return json_response({"files": _filtered(request, local + card_files(call)), "free": free})


@route("GET", "/api/files/{origin}", needs=Permission.VIEW)
async def list_origin(call: Call, request: Request) -> Response:
    if _is_card(request):
        return json_response({"files": card_files(call)})
    local, free = await local_files(call, "", _depth(request))
    return json_response({"files": _filtered(request, local), "free": free})


@route("POST", "/api/files/{origin}", needs=Permission.OPERATE)
async def upload(call: Call, request: Request) -> Response:
    if to_card := _is_card(request):
        await card.require_writable(call)
    if "json" in request.headers.get("content-type", ""):  # as octorest asks for a folder
        return await _make_folder(call, parse(await read_object(request), dict[str, str]), to_card)
    async with receive_form(call.bus, request, unless="foldername") as form:
        if not form.filename:
            return await _make_folder(call, form.fields, to_card)
        path = await _store(call, form, to_card)
    wanted = Select(*(is_true(form.fields.get(name)) for name in ("print", "force")))
    is_gcode, url = files.is_gcode_name(path), base_url(call)
    to_select = is_gcode and (wanted.print or is_true(form.fields.get("select")))
    stored, is_done = {"local": abridged(url, "local", path)}, True
    if to_card:
        name = card.short_name(call, path)
        stored["sdcard"] = abridged(url, "sdcard", name)
        copying = _copy_to_card(call, path, name, wanted if to_select else None)
        is_done = await promptly(call, copying)
    elif wanted.print and not is_gcode:
        raise WrongType(f'"{path}" was stored, but it must be sliced before it can be printed')
    elif wanted.print:
        try:
            await print_upload(call, path, wanted.force)
        except HotbedError as error:
            if "OctoPrintPlugin" in request.headers.get("user-agent", ""):
                # Cura shows its own message for any 409, and otherwise only the start of a
                # plain-text body.
                cause = f"Stored, but {error.__context__ or error}"
                return Response(cause, 422, {"Content-Type": "text/plain"})
            if isinstance(error, Unavailable):
                raise Conflict(error.message) from None
            raise
    elif to_select:
        try:
            await _select(call, path, False, wanted)
        except HotbedError:  # as in OctoPrint, a printer that is busy or off keeps its selection
            to_select = False
    reply = {
        "files": stored,
        "done": is_done,
        "effectiveSelect": to_select,
        "effectivePrint": wanted.print,
    }
    return json_response(
        reply, 201, {"Location": stored["sdcard" if to_card else "local"]["refs"]["resource"]}
    )


@route("GET", FILE, needs=Permission.VIEW)
async def describe(call: Call, request: Request) -> Response:
    if _is_card(request):
        name = await card.find(call, _path(request))
        return json_response(next(item for item in card_files(call) if item["path"] == name))
    if not _path(request):
        return await list_origin(call, request)
    return json_response(await local_file(call, await _entry(call, request), _depth(request)))


@route("POST", FILE, needs=Permission.OPERATE)
async def command(call: Call, request: Request) -> Response:
    on_card, data = _is_card(request), await read_object(request)
    entry = (
        Entry(await card.find(call, _path(request)), 0, 0)
        if on_card
        else await _entry(call, request)
    )
    match data.get("command"):
        case "select":
            if entry.is_folder or not (on_card or files.is_gcode_name(entry.path)):
                raise WrongType(f'"{entry.path}" is not G-code, so it cannot be selected')
            await _select(call, entry.path, on_card, parse(data, Select))
        case "unselect":
            await call.printer.call(selection.UNSELECT_FILE, selection.UnselectFile(entry.path))
        case "slice":
            if entry.is_folder or not is_model_name(entry.path):
                raise WrongType(f'"{entry.path}" is not an STL file, so it cannot be sliced')
            return await slicing.slice_model(call, entry.path, data)
        case "copy" | "move" if not on_card:
            return await _relocate(
                call, entry, parse(data, Destination).destination, data["command"] == "move"
            )
        case other:
            raise unknown(other, "select", "unselect", "slice", "copy and move (of local files)")
    return done()


@route("DELETE", FILE, needs=Permission.OPERATE)
async def delete(call: Call, request: Request) -> Response:
    if _is_card(request):
        path = await card.find(call, _path(request))
        await card.run(call, "BOARD_SD_DELETE", NAME=path)
    else:
        entry = await _entry(call, request)
        require_to_write(call, place(call, path := entry.path))
        await call.bus.call(files.DELETE, Delete(place(call, path), entry.is_folder, force=True))
    await _unselect(call, path)
    return done()


@route("GET HEAD", "/downloads/files/local/{path:any_path}", needs=Permission.VIEW)
async def download_file(call: Call, request: Request) -> Response:
    return await download(call.bus, request, place(call, _path(request)))


def _is_card(request: Request) -> bool:
    if (origin := request.path_params["origin"]) not in ("local", "sdcard"):
        raise NotFound(f'There is no location "{origin[:80]}"; there are local and sdcard')
    return bool(origin == "sdcard")


def _path(request: Request) -> str:
    return clean_path(request.path_params["path"])


def _depth(request: Request) -> int:
    return MAX_DEPTH if is_true(request.query_params.get("recursive")) else 1


def _filtered(request: Request, items: list[Json]) -> list[Json]:
    if not (kind := request.query_params.get("filter")):
        return items
    return [
        item | {"children": _filtered(request, item["children"])} if "children" in item else item
        for item in items
        if "children" in item or kind in item["typePath"]
    ]


async def _entry(call: Call, request: Request) -> Entry:
    return await call.bus.call(files.STAT, place(call, _path(request)))


def _target(call: Call, fields: dict[str, str], name: str) -> Place:
    if name.endswith("/") or not clean_path(name):
        raise Invalid(f'"{name[:80]}" is not a name')
    target = place(call, clean_path(f"{fields.get('path', '')}/{name}"))
    require_to_write(call, target)
    return target


async def _store(call: Call, form: Form, to_card: bool) -> str:
    target, userdata = _target(call, form.fields, form.filename), form.fields.get("userdata")
    if userdata is not None:
        load_json(userdata)
    if is_model_name(target.path) and not to_card:
        await slicing.require_slicing(call)
    elif not files.is_gcode_name(target.path):
        raise WrongType(f'"{target.path}" is not G-code{"" if to_card else ", nor an STL file"}')
    overwrite = not is_true(form.fields.get("noOverwrite"))
    await form.upload.commit(target, overwrite=overwrite, userdata=userdata)
    return target.path


async def _make_folder(call: Call, fields: dict[str, str], to_card: bool) -> Response:
    if to_card:
        raise Invalid("Folders can be made only in the local location")
    target = _target(call, fields, fields.get("foldername", ""))
    await call.bus.call(files.MAKE_FOLDER, target)
    folder = abridged(base_url(call), "local", target.path, is_folder=True)
    return json_response(
        {"folder": folder, "done": True}, 201, {"Location": folder["refs"]["resource"]}
    )


async def _copy_to_card(call: Call, path: str, name: str, then: Select | None) -> None:
    await card.run(call, "BOARD_SD_UPLOAD", FILENAME=path, NAME=name)
    if then:
        await _select(call, name, True, then)


async def _select(call: Call, path: str, on_card: bool, wanted: Select) -> None:
    await operational(call)
    user = call.caller.user
    if wanted.print and not on_card:
        await call.printer.call(PRINT_START, StartPrint(path, user=user, force=wanted.force))
        return
    await call.printer.call(selection.SELECT_FILE, selection.SelectFile(path, on_card, user))
    if wanted.print:
        await call.printer.call(selection.PRINT_SELECTED, selection.PrintSelected(user=user))


async def _unselect(call: Call, path: str) -> None:
    if selection.selected(call.printer.status).file:
        with suppress(HotbedError):  # the file is gone either way
            await call.printer.call(selection.UNSELECT_FILE, selection.UnselectFile(path))


async def _relocate(call: Call, entry: Entry, destination: str, is_move: bool) -> Response:
    path = clean_path(destination)
    there = await call.bus.call(files.FIND, files.Find(call.printer_name, [path]))
    if there and there[0].is_folder:
        path = posixpath.join(path, posixpath.basename(entry.path))
        there = await call.bus.call(files.FIND, files.Find(call.printer_name, [path]))
    if there:
        raise Conflict(f'"{path}" exists already')
    source, target = place(call, entry.path), place(call, path)
    for changed in (source, target) if is_move else (target,):
        require_to_write(call, changed)
    await call.bus.call(files.MOVE if is_move else files.COPY, Relocate(source, target))
    if is_move:
        await _unselect(call, entry.path)
    item = abridged(base_url(call), "local", path, entry.is_folder)
    return json_response(item, 201, {"Location": item["refs"]["resource"]})
