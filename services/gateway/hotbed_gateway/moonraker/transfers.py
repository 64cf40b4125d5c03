"""Uploads and downloads, which only HTTP carries."""

import asyncio
import posixpath
import re
from urllib.parse import quote

from starlette.convertors import PathConvertor, register_url_convertor
from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.downloads import INERT, attachment, download
from hotbed_gateway.kit.errors import status_response
from hotbed_gateway.kit.forms import Form, receive_form
from hotbed_gateway.kit.uploads import print_upload, store
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.moonraker.files import delete_file
from hotbed_gateway.moonraker.places import change_report, locate, locate_to_write
from hotbed_gateway.moonraker.registry import route
from hotbed_proto import files
from hotbed_proto.errors import Invalid, NotFound
from hotbed_proto.kit.logs import own_log_file
from hotbed_proto.roots import GCODES, ChecksumMismatch, Place, clean_path


class ThumbnailPath(PathConvertor):
    regex = rf"(?:[\s\S]*/)?{re.escape(files.THUMBNAIL_FOLDER)}/[0-9a-f]{{32}}\.png"


register_url_convertor("thumbnail_path", ThumbnailPath())


@route("POST", "/server/files/upload", needs=Permission.OPERATE)
async def upload(call: Call, request: Request) -> Response:
    async with receive_form(call.bus, request) as form:
        place = await _destination(call, form)
        try:
            change = await store(call, form.upload, place, form.fields.get("checksum", ""))
        except ChecksumMismatch as error:
            return status_response(422, error.message)
    to_print = place.root == GCODES and form.fields.get("print", "").strip().lower() == "true"
    if to_print:
        await print_upload(call, place.path, form.fields.get("force", "").strip().lower() == "true")
    reply = {
        **change_report(change),
        "result": place.path,
        "print_started": to_print,
        "print_queued": False,
    }
    path = f"{call.prefix}/server/files/{place.root}/{quote(place.path)}"
    return json_response(reply, 201, {"Location": str(request.base_url.replace(path=path))})


# Clients fetch thumbnails without credentials, so the name itself is the secret. The folder is
# ignored.
@route(
    "GET HEAD",
    "/server/files/gcodes/{path:thumbnail_path}",
    needs=Permission.PUBLIC,
    printer=False,
)
async def thumbnail(call: Call, request: Request) -> Response:
    name = posixpath.basename(request.path_params["path"])
    png = await call.bus.call(files.THUMBNAIL, files.ThumbnailName(name))
    headers = {**INERT, "Cache-Control": "private, max-age=31536000, immutable"}
    return Response(png, headers=headers, media_type="image/png")


@route("GET HEAD", "/server/files/{root}/{path:any_path}", needs=Permission.VIEW)
async def download_file(call: Call, request: Request) -> Response:
    return await download(call.bus, request, locate(call, _rooted_path(request)))


@route("DELETE", "/server/files/{root}/{path:any_path}", needs=Permission.OPERATE)
async def delete(call: Call, request: Request) -> Response:
    return json_response({"result": await delete_file(call, _rooted_path(request))})


@route("GET HEAD", "/server/files/klippy.log", needs=Permission.VIEW)
async def printer_log(call: Call, request: Request) -> Response:
    return await download(call.bus, request, locate(call, "logs/klippy.log"))


@route("GET HEAD", "/server/files/moonraker.log", needs=Permission.ADMIN, printer=False)
async def gateway_log(call: Call, _request: Request) -> Response:
    """The gateway's log, which mentions every printer and user.

    Its size is capped, so it is read whole.
    """
    file = own_log_file() or call.gateway.data_dir / "logs" / "gateway.log"
    try:
        text = await asyncio.to_thread(file.read_bytes)
    except FileNotFoundError:
        raise NotFound("This gateway keeps no log file") from None
    return Response(text, headers=attachment("moonraker.log"), media_type="text/plain")


def _rooted_path(request: Request) -> str:
    return "{root}/{path}".format_map(request.path_params)


async def _destination(call: Call, form: Form) -> Place:
    root, folder = form.fields.get("root") or GCODES, form.fields.get("path", "")
    if form.filename.endswith("/") or not clean_path(form.filename):
        raise Invalid(f'"{form.filename}" is not the name of a file')
    place = locate_to_write(call, f"{root}/{folder}/{form.filename}")
    # Folders that the `path` field names are made. Those in the file's name alone must exist.
    if not folder and (parent := posixpath.dirname(place.path)):
        try:
            await call.bus.call(
                files.endpoints_for(place).stat, Place(place.printer, place.root, parent)
            )
        except NotFound:
            raise NotFound(
                f'There is no folder "{parent}"; name it in the "path" field to have it made'
            ) from None
    return place
