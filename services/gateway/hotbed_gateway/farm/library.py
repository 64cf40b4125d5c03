"""G-code files: the shared `library/`, and with `printer`, that printer's own as well."""

from typing import Annotated, Any

from msgspec import Meta, Struct
from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.downloads import download, download_gcode
from hotbed_gateway.kit.forms import receive_body
from hotbed_gateway.kit.selected_metadata import thumbnail_name
from hotbed_gateway.kit.uploads import require_to_write
from hotbed_proto import files
from hotbed_proto.errors import Conflict, Invalid
from hotbed_proto.files import SHARED_FOLDER, Order
from hotbed_proto.roots import GCODES, Delete, DiskUsage, Entry, Offset, Place, Relocate, clean_path


class Which(Struct, kw_only=True):
    path: str
    printer: str = ""


class Listed(Struct, kw_only=True):
    path: str = SHARED_FOLDER
    printer: str = ""
    search: Annotated[str, Meta(max_length=200)] = ""
    order: Order = "newest"
    offset: Offset = 0
    limit: Annotated[int, Meta(ge=1, le=500)] = 100


class FileMove(Which):
    to: str


class File(Struct):
    path: str
    is_folder: bool
    is_gcode: bool
    size: int
    modified: float
    sha256: str
    thumbnail: str | None  # its name under /server/files/gcodes/.thumbs/
    metadata: dict[str, Any] | None  # None until it has been scanned


class Folder(Struct):
    entries: list[File]
    total: int
    disk: DiskUsage


@api("GET", "/farm/files", needs=Permission.VIEW, anywhere=True)
async def list_files(call: Call, query: Listed) -> Folder:
    """One page of a folder.

    With `search`, one page of the files under it whose paths contain those words.
    """
    place = await _to_read(call, query)
    request = files.Browse(place, query.search, query.order, query.offset, query.limit)
    page = await call.bus.call(files.BROWSE, request)
    return Folder([_shown(entry) for entry in page.entries], page.total, page.disk)


@api("GET", "/farm/files/details", needs=Permission.VIEW, anywhere=True)
async def describe_file(call: Call, query: Which) -> File:
    """One G-code file, with its metadata."""
    described = await call.bus.call(files.METADATA, files.GetMetadata(await _to_read(call, query)))
    return _shown(described.entry)


@api("GET", "/farm/files/content", needs=Permission.VIEW, anywhere=True)
async def download_file(call: Call, query: Which, request: Request) -> Response:
    """A file as it was uploaded."""
    return await download(call.bus, request, await _to_read(call, query))


@api("GET", "/farm/files/gcode", needs=Permission.VIEW, anywhere=True, media="text/plain")
async def download_plain(call: Call, query: Which) -> Response:
    """The plain G-code that a file prints, unpacked if need be."""
    return await download_gcode(call.bus, await _to_read(call, query))


@api("PUT", "/farm/files/content", needs=Permission.OPERATE, anywhere=True, status=201)
async def upload_file(call: Call, query: Which, request: Request, overwrite: bool = False) -> File:
    """Store the body as a file, and make the folders above it."""
    place = await _to_write(call, query)
    if not overwrite:
        await _check_free(call, place)  # now, rather than after a long upload
    async with receive_body(call.bus, request) as upload:
        return _shown((await upload.commit(place, overwrite=overwrite)).entry)


@api("POST", "/farm/files/folders", needs=Permission.OPERATE, anywhere=True, status=201)
async def make_folder(call: Call, body: Which) -> File:
    """Make a folder."""
    return _shown((await call.bus.call(files.MAKE_FOLDER, await _to_write(call, body))).entry)


@api("POST", "/farm/files/move", needs=Permission.OPERATE, anywhere=True)
async def move(call: Call, body: FileMove) -> File:
    """Move or rename a file or a folder. The new path must not exist."""
    source = await _to_write(call, body)
    destination = await _to_write(call, Which(path=body.to, printer=body.printer))
    await _check_free(call, destination)
    return _shown((await call.bus.call(files.MOVE, Relocate(source, destination))).entry)


@api("DELETE", "/farm/files", needs=Permission.OPERATE, anywhere=True)
async def delete(call: Call, query: Which, folder: bool = False) -> None:
    """Delete a file or, with `folder`, a folder and all that is in it."""
    await call.bus.call(files.DELETE, Delete(await _to_write(call, query), folder, force=folder))


def _shown(entry: Entry) -> File:
    return File(
        entry.path,
        entry.is_folder,
        not entry.is_folder and files.is_gcode_name(entry.path),
        entry.size,
        entry.modified,
        entry.version,
        thumbnail_name(entry.metadata),
        entry.metadata,
    )


async def _to_read(call: Call, which: Which | Listed) -> Place:
    path = clean_path(which.path)
    if which.printer:
        call.require(Permission.VIEW, which.printer)
        return Place(await call.gateway.directory.resolve(which.printer), GCODES, path)
    if not files.is_shared(path):
        raise Invalid(f'"{path}" is not in "{SHARED_FOLDER}/", so name the printer that has it')
    return Place(SHARED_FOLDER, GCODES, path)  # the shared folder is the same for every printer


async def _to_write(call: Call, which: Which) -> Place:
    place = await _to_read(call, which)
    require_to_write(call, place)
    return place


async def _check_free(call: Call, place: Place) -> None:
    if await call.bus.call(files.FIND, files.Find(place.printer, [place.path])):
        raise Conflict(f'"{place.path}" exists already', exists=True)
