"""The requests on files."""

import base64
import posixpath
import time
import zlib
from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace
from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.downloads import attachment, download
from hotbed_gateway.kit.forms import receive_body
from hotbed_gateway.kit.progress import progress
from hotbed_gateway.kit.selected_metadata import Scanned
from hotbed_gateway.kit.uploads import require_to_write
from hotbed_gateway.kit.wire import json_response, read_body
from hotbed_gateway.reprap import codes, paths
from hotbed_gateway.reprap.model import file_info
from hotbed_gateway.reprap.paths import GCODES, MACROS, SYSTEM
from hotbed_gateway.reprap.registry import (
    Json,
    SessionCache,
    argument,
    date,
    number,
    route,
    session_of,
    with_err,
)
from hotbed_proto import auth, farm, files
from hotbed_proto.errors import Conflict, HotbedError, Invalid, NotFound, Unavailable, Unsupported
from hotbed_proto.roots import ChecksumMismatch, Delete, Entry, ListFolder, Place, Relocate
from hotbed_proto.selection import selected
from hotbed_proto.status_objects import ConfigFile

PAGE_ENTRIES = 500
NAMESPACE = "duet_web_control"


@route("POST", "/rr_upload", needs=Permission.OPERATE)
@with_err
async def upload(call: Call, request: Request) -> None:
    outcome = "1"
    try:
        await _receive(call, request)
        outcome = "0"
    finally:
        with suppress(HotbedError):
            await call.bus.call(auth.SWAP_RR_CURSOR, _last_upload(call, outcome))


@route("GET", "/rr_upload", needs=Permission.VIEW)
async def last_upload(call: Call, _: Request) -> Response:
    return json_response(
        {"err": int(await call.bus.call(auth.SWAP_RR_CURSOR, _last_upload(call, None)) or 0)}
    )


@route("GET", "/rr_download", needs=Permission.VIEW)
async def download_file(call: Call, request: Request) -> Response:
    top, path = paths.split(argument(request, "name"))
    if top == GCODES:
        return await download(call.bus, request, _place(call, path))
    if (text := (await _small_files(call, top)).get(path)) is None:
        raise NotFound("There is no such file")
    return Response(text, headers=attachment(posixpath.basename(path)), media_type="text/plain")


@route("GET", "/rr_delete", needs=Permission.OPERATE)
@with_err
async def delete(call: Call, request: Request) -> None:
    top, path = paths.split(argument(request, "name"))
    if top == SYSTEM:
        await call.bus.call(farm.DELETE_SETTING, _setting(call, path))
        return
    place = _to_write(call, request, "name")
    is_folder = (await call.bus.call(files.STAT, place)).is_folder
    force = request.query_params.get("recursive") == "yes"
    await call.bus.call(files.DELETE, Delete(place, is_folder, force))


@route("GET", "/rr_move", needs=Permission.OPERATE)
@with_err
async def move(call: Call, request: Request) -> None:
    source, target = _to_write(call, request, "old"), _to_write(call, request, "new")
    for there in await call.bus.call(files.FIND, files.Find(call.printer_name, [target.path])):
        if there.is_folder or request.query_params.get("deleteexisting") != "yes":
            raise Conflict(f'"{target.path}" exists already')
    await call.bus.call(files.MOVE, Relocate(source, target))


@route("GET", "/rr_mkdir", needs=Permission.OPERATE)
@with_err
async def make_folder(call: Call, request: Request) -> None:
    await call.bus.call(files.MAKE_FOLDER, _to_write(call, request, "dir"))


@route("GET", "/rr_filelist", needs=Permission.VIEW)
async def list_files(call: Call, request: Request) -> Response:
    def described(entry: Entry) -> Json:
        item = {
            "type": "d" if entry.is_folder else "f",
            "name": posixpath.basename(entry.path),
            "size": entry.size,
        }
        return item | ({"date": date(entry.modified)} if entry.modified else {})

    return await _page(call, request, described)


@route("GET", "/rr_files", needs=Permission.VIEW)
async def list_names(call: Call, request: Request) -> Response:
    flag = "*" * (request.query_params.get("flagDirs") == "1")
    return await _page(
        call, request, lambda entry: flag * entry.is_folder + posixpath.basename(entry.path)
    )


@route("GET", "/rr_fileinfo", needs=Permission.VIEW)
@with_err
async def describe(call: Call, request: Request) -> Json:
    if name := request.query_params.get("name"):
        entry = await _with_metadata(call, name)
        return file_info(entry.path, entry.size, entry.modified, entry.metadata or {})
    status = call.printer.status
    if not progress(status).is_active or (file := selected(status).file) is None:
        raise NotFound("No file is being printed")
    info = file_info(
        file.path, file.size, file.modified, call.gateway.part(Scanned).of_selected(status)
    )
    return info | {"printDuration": int(progress(status).total_s)}


@route("GET", "/rr_thumbnail", needs=Permission.VIEW)
@with_err
async def get_thumbnail(call: Call, request: Request) -> Json:
    """An `offset` is a picture's place in the file's list, from 1. Each comes whole."""
    name, offset = argument(request, "name"), number(request, "offset")
    entry = await _with_metadata(call, name)
    pictures = (entry.metadata or {}).get("thumbnails", [])
    if not 1 <= offset <= len(pictures):
        raise NotFound("The file has no thumbnail there")
    png = await call.bus.call(
        files.THUMBNAIL,
        files.ThumbnailName(posixpath.basename(pictures[offset - 1]["relative_path"])),
    )
    return {"fileName": name, "offset": offset, "data": base64.b64encode(png).decode(), "next": 0}


def _place(call: Call, path: str) -> Place:
    return Place(call.printer_name, GCODES, path)


async def _with_metadata(call: Call, name: str) -> Entry:
    request = files.GetMetadata(_place(call, paths.job_path(name)), wait_s=2)
    return (await call.bus.call(files.METADATA, request)).entry


def _to_write(call: Call, request: Request, parameter: str) -> Place:
    top, path = paths.split(argument(request, parameter))
    if top != GCODES:
        raise Unsupported(f"Only 0:/{GCODES} holds files; macros are in the printer's config")
    require_to_write(call, _place(call, path))
    return _place(call, path)


def _setting(call: Call, *name: str) -> farm.Setting:
    return farm.Setting(call.printer_name, NAMESPACE, list(name))


def _last_upload(call: Call, outcome: str | None) -> auth.RrCursor:
    """Auth keeps it beside the client's place in the replies, under a name of its own."""
    return auth.RrCursor(replace(session_of(call), printer=f"{call.printer_name}/upload"), outcome)


async def _receive(call: Call, request: Request) -> None:
    sessions, session, crc = call.gateway.part(SessionCache), session_of(call), 0

    def watch(chunk: bytes) -> None:
        nonlocal crc
        crc = zlib.crc32(chunk, crc)
        sessions.touch(session)  # an upload may take longer than a session may idle

    top, path = paths.split(argument(request, "name"))
    if top == SYSTEM and path.endswith(".json"):
        watch(body := await read_body(request))
        _check_crc(request, crc)
        setting = replace(_setting(call, path), value=body.decode(errors="replace"))
        await call.bus.call(farm.SET_SETTING, setting)
        return
    place = _to_write(call, request, "name")
    async with receive_body(call.bus, request, watch) as upload:
        _check_crc(request, crc)
        await upload.commit(place, modified=_modified(request))


def _check_crc(request: Request, crc: int) -> None:
    stated = request.query_params.get("crc32")
    if stated is not None and stated.lower().removeprefix("0x").zfill(8) != f"{crc:08x}":
        raise ChecksumMismatch(
            f"The upload's CRC32 is {crc:08x}, not {stated[:20]}; nothing was stored"
        )


def _modified(request: Request) -> float | None:
    with suppress(KeyError, ValueError, OverflowError):
        stated = time.strptime(request.query_params["time"][:19], "%Y-%m-%dT%H:%M:%S")
        if 1970 < stated.tm_year < 3000:
            return time.mktime(stated)
    return None


async def _small_files(call: Call, top: str) -> dict[str, str]:
    if top == MACROS:
        await call.printer.connect()
        status = call.printer.status
        config = ConfigFile(status).config
        return {
            name: config.get(f"gcode_macro {name}", {}).get("gcode", "")
            for name in codes.macros(status)
        }
    if top == SYSTEM:
        with suppress(NotFound):
            stored = (await call.bus.call(farm.GET_SETTING, _setting(call))).value
            return {name: text for name, text in stored.items() if isinstance(text, str)}
    return {}


async def _page(call: Call, request: Request, show: Callable[[Entry], object]) -> Response:
    folder, first = argument(request, "dir"), number(request, "first")
    reply: Json = {"dir": folder, "first": first}
    try:
        entries = sorted(await _entries(call, *paths.split(folder)), key=lambda entry: entry.path)
    except (paths.NoDrive, Unavailable) as error:  # 1 is "the drive is not mounted"
        return json_response(reply | {"files": [], "err": 1, "message": error.message})
    except (NotFound, Invalid):
        return json_response(reply | {"files": [], "err": 2})
    end = first + PAGE_ENTRIES
    return json_response(
        reply
        | {
            "files": list(map(show, entries[first:end])),
            "next": end if end < len(entries) else 0,
            "err": 0,
        }
    )


async def _entries(call: Call, top: str, path: str) -> list[Entry]:
    if top == GCODES:
        return (await call.bus.call(files.LIST, ListFolder(_place(call, path)))).entries
    if not top:
        return [Entry(name, 0, 0, is_folder=True) for name in paths.FOLDERS]
    if path or top not in paths.FOLDERS:
        raise NotFound("There is no such folder")
    return [
        Entry(name, len(text.encode()), 0) for name, text in (await _small_files(call, top)).items()
    ]
