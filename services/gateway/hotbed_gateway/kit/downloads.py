"""Serves a file of any root: streamed, with ranges and an ETag, and with scripts disabled."""

import posixpath
import re
from collections.abc import AsyncIterator
from contextlib import aclosing
from email.utils import formatdate
from urllib.parse import quote

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from hotbed_gateway.kit.errors import status_response
from hotbed_proto.errors import Invalid
from hotbed_proto.files import PLAIN_GCODE, endpoints_for
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.transfer import Chunks, read_blob, read_file
from hotbed_proto.roots import Place

INERT = {"X-Content-Type-Options": "nosniff", "Content-Security-Policy": "sandbox"}

# What clients' themes load from `config`, and what people read. Scripts and pages are not here.
MEDIA_TYPES = {
    ".css": "text/css",
    ".json": "application/json",
    ".mp4": "video/mp4",
    ".zip": "application/zip",
    ".svg": "image/svg+xml",
    ".jpg": "image/jpeg",
    ".ico": "image/x-icon",
    **{f".{kind}": f"image/{kind}" for kind in ("png", "jpeg", "gif", "webp")},
    **dict.fromkeys((".cfg", ".conf", ".log", ".txt", ".md"), "text/plain"),
}

_RANGE = re.compile(r"bytes=(\d{0,30})-(\d{0,30})", re.ASCII)


async def download(bus: Bus, request: Request, place: Place) -> Response:
    entry = await bus.call(endpoints_for(place).stat, place)
    if entry.is_folder:
        raise Invalid(f'"{place.path or place.root}" is a folder')
    etag = f'"{entry.version}"'
    headers = {
        **attachment(posixpath.basename(entry.path)),
        "ETag": etag,
        "Last-Modified": formatdate(entry.modified, usegmt=True),
        "Accept-Ranges": "bytes",
    }
    known = {tag.strip().removeprefix("W/") for tag in _header(request, "if-none-match").split(",")}
    if known & {etag, "*"}:
        return Response(None, 304, headers)

    status, wanted = 200, range(entry.size)
    if _header(request, "if-range") in ("", etag):
        part = byte_range(_header(request, "range"), entry.size)
        if part:
            status, wanted = 206, part
            headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{entry.size}"
        elif part is not None:
            refusal = status_response(416, f"The file has {entry.size} bytes")
            refusal.headers["Content-Range"] = f"bytes */{entry.size}"
            return refusal

    headers["Content-Length"] = str(len(wanted))
    suffix = posixpath.splitext(entry.path)[1].lower()
    media_type = MEDIA_TYPES.get(suffix, "application/octet-stream")
    if request.method == "HEAD":
        return Response(None, status, headers, media_type)
    chunks = read_file(bus, place, entry, wanted.start, wanted.stop)
    # read now, while a failure can still be reported as an error status
    first = await anext(chunks, b"")
    return StreamingResponse(_joined(first, chunks), status, headers, media_type)


async def download_gcode(bus: Bus, place: Place) -> Response:
    """What a print of the file would run."""
    blob = (await bus.call(PLAIN_GCODE, place)).gcode
    chunks = read_blob(bus, blob.sha256, 0, blob.size)
    headers = {**attachment(posixpath.basename(place.path)), "Content-Length": str(blob.size)}
    return StreamingResponse(_joined(await anext(chunks, b""), chunks), 200, headers, "text/plain")


def attachment(name: str) -> dict[str, str]:
    plain = re.sub(r"[^\w .()+-]", "_", name, flags=re.ASCII)
    disposition = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"
    return {**INERT, "Content-Disposition": disposition, "Cache-Control": "private, no-cache"}


def byte_range(header: str, size: int) -> range | None:
    """The requested range, or None for the whole file.

    HTTP allows that answer unless the header is one valid range.
    """
    match = _RANGE.fullmatch(header)
    if match is None or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        return range(max(size - int(last), 0), size)
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, size) if last else size)


def _header(request: Request, name: str) -> str:
    return request.headers.get(name, "").strip()


async def _joined(first: bytes, rest: Chunks) -> AsyncIterator[bytes]:
    async with aclosing(rest):
        yield first
        async for chunk in rest:
            yield chunk
