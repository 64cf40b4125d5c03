"""What a G-code file says of itself, and its thumbnails."""

import asyncio
import base64
import posixpath
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from hotbed_gateway.call import Call, Gateway, Permission
from hotbed_gateway.moonraker.clients import Clients, notify, watched_printers
from hotbed_gateway.moonraker.registry import background, method
from hotbed_gateway.relay import relay
from hotbed_proto import farm, files
from hotbed_proto.bus import Bus
from hotbed_proto.errors import HotbedError, NotFound
from hotbed_proto.farm import LastPrint
from hotbed_proto.files import Described, GetMetadata, ThumbnailName
from hotbed_proto.roots import GCODES, Entry, Place

RESCAN_WAIT_S = 60.0


def job_id(number: int) -> str:
    return f"{number:06X}"


def content_id(sha256: str) -> str:
    """In the form of a UUID. Clients match a file to its past prints by it."""
    return f"{sha256[:8]}-{sha256[8:12]}-{sha256[12:16]}-{sha256[16:20]}-{sha256[20:32]}"


async def last_prints(bus: Bus, printer: str, sha256: str = "") -> dict[str, LastPrint]:
    with suppress(HotbedError):  # files can be browsed while the farm service is away
        return await bus.call(farm.LAST_PRINTS, farm.LastPrints(printer, sha256))
    return {}


def file_metadata(entry: Entry, printed: dict[str, LastPrint]) -> dict[str, Any]:
    last = printed.get(entry.version)
    return {
        **(entry.metadata or {}),
        "filename": entry.path,
        "size": entry.size,
        "modified": entry.modified,
        "uuid": content_id(entry.version),
        "job_id": job_id(last.number) if last else None,
        "print_start_time": last.start_time if last else None,
    }


@method("server.files.metadata", http="GET", needs=Permission.VIEW)
async def get_metadata(call: Call, filename: str) -> dict[str, Any]:
    return await _answer(call, await _describe(call, GetMetadata(_place(call, filename))))


@method("server.files.metascan", http="POST", needs=Permission.OPERATE)
async def scan_again(call: Call, filename: str) -> dict[str, Any]:
    request = GetMetadata(_place(call, filename), rescan=True, wait_s=RESCAN_WAIT_S)
    return await _answer(call, await _describe(call, request))


@method("server.files.thumbnails", http="GET", needs=Permission.VIEW)
async def list_thumbnails(call: Call, filename: str) -> list[dict[str, Any]]:
    entry = await _describe(call, GetMetadata(_place(call, filename)))
    folder = posixpath.dirname(entry.path)
    return [
        {
            **{name: thumbnail[name] for name in ("width", "height", "size")},
            "thumbnail_path": posixpath.join(folder, thumbnail["relative_path"]),
        }
        for thumbnail in (entry.metadata or {}).get("thumbnails", [])
    ]


@background
async def announce_metadata(gateway: Gateway) -> None:
    async def tell(event: Described) -> None:
        for printer in [event.printer] if event.printer else watched_printers(gateway):
            if sockets := gateway.part(Clients).sockets(printer):
                printed = await last_prints(gateway.bus, printer, event.entry.version)
                metadata = file_metadata(event.entry, printed)
                notify((s for s in sockets if s.identified), "notify_metadata_update", metadata)
                if older := [socket for socket in sockets if not socket.identified]:
                    metadata = await _with_pictures(gateway.bus, metadata)
                    notify(older, "notify_metadata_update", metadata)

    await relay(gateway, files.DESCRIBED, tell)


def _place(call: Call, filename: str) -> Place:
    return Place(call.printer_name, GCODES, filename)


async def _describe(call: Call, request: GetMetadata) -> Entry:
    return (await call.bus.call(files.METADATA, request, timeout_s=request.wait_s + 10)).entry


async def _answer(call: Call, entry: Entry) -> dict[str, Any]:
    asking = last_prints(call.bus, call.printer_name, entry.version)
    if call.socket and call.socket.identified:
        return file_metadata(entry, await asking)
    printed, pictured = await asyncio.gather(asking, _with_pictures(call.bus, entry.metadata or {}))
    return file_metadata(replace(entry, metadata=pictured), printed)


async def _with_pictures(bus: Bus, metadata: dict[str, Any]) -> dict[str, Any]:
    """The first API has thumbnails inline. Today's clients would get megabytes for nothing."""

    async def inline(thumbnail: dict[str, Any]) -> dict[str, Any]:
        name = ThumbnailName(posixpath.basename(thumbnail["relative_path"]))
        with suppress(NotFound):  # its file was replaced a moment ago
            png = await bus.call(files.THUMBNAIL, name)
            return {**thumbnail, "data": base64.b64encode(png).decode()}
        return thumbnail

    if "thumbnails" not in metadata:
        return metadata
    return {**metadata, "thumbnails": await asyncio.gather(*map(inline, metadata["thumbnails"]))}
