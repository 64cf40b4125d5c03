"""A G-code file's metadata and thumbnails."""

import asyncio
import base64
import posixpath
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.progress import progress
from hotbed_gateway.moonraker.clients import Clients, notify, watched_printers
from hotbed_gateway.moonraker.registry import background, method
from hotbed_proto import farm, files
from hotbed_proto.errors import HotbedError, NotFound
from hotbed_proto.farm import LastPrint
from hotbed_proto.files import Described, GetMetadata, ThumbnailName
from hotbed_proto.kit._beat import next_beat
from hotbed_proto.kit.bus import Bus
from hotbed_proto.printer import Status
from hotbed_proto.roots import GCODES, Entry, Place
from hotbed_proto.selection import selected

RESCAN_WAIT_S = 60.0
TRUE_TIME_EVERY_S = 2.0
TRUE_TIME_DRIFT_S = 15.0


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


@background
async def announce_true_times(gateway: Gateway) -> None:
    """Clients take the time that has passed from the printing file's `estimated_time`."""
    told: dict[str, float] = {}
    while True:
        await next_beat(TRUE_TIME_EVERY_S)
        for printer in watched_printers(gateway):
            status = gateway.printers[printer].status
            file, total = selected(status).file, _true_time(status)
            if file and total and abs(total - told.get(printer, 0)) > TRUE_TIME_DRIFT_S:
                with suppress(HotbedError):
                    request = GetMetadata(Place(printer, GCODES, file.path), wait_s=0)
                    entry = _with_true_time(
                        (await gateway.bus.call(files.METADATA, request)).entry, status
                    )
                    metadata = file_metadata(
                        entry, await last_prints(gateway.bus, printer, entry.version)
                    )
                    notify(
                        (s for s in gateway.part(Clients).sockets(printer) if s.identified),
                        "notify_metadata_update",
                        metadata,
                    )
                told[printer] = total
            elif not total:
                told.pop(printer, None)


def _true_time(status: Status) -> float | None:
    now = progress(status)
    is_planned = now.is_active and now.left_s is not None and now.basis != "progress"
    return round(now.printing_s + (now.left_s or 0)) if is_planned else None


def _with_true_time(entry: Entry, status: Status) -> Entry:
    file, total, stated = selected(status).file, _true_time(status), entry.metadata or {}
    if not (file and total and (file.path, file.sha256) == (entry.path, entry.version)):
        return entry
    times = {"estimated_time": total, "slicer_estimated_time": stated.get("estimated_time")}
    return replace(entry, metadata=stated | times)


async def _answer(call: Call, entry: Entry) -> dict[str, Any]:
    entry = _with_true_time(entry, call.printer.status)
    asking = last_prints(call.bus, call.printer_name, entry.version)
    if call.socket and call.socket.identified:
        return file_metadata(entry, await asking)
    printed, pictured = await asyncio.gather(asking, _with_pictures(call.bus, entry.metadata or {}))
    return file_metadata(replace(entry, metadata=pictured), printed)


async def _with_pictures(bus: Bus, metadata: dict[str, Any]) -> dict[str, Any]:
    """Add inline thumbnails for clients of the first API. Current clients don't use them."""

    async def inline(thumbnail: dict[str, Any]) -> dict[str, Any]:
        name = ThumbnailName(posixpath.basename(thumbnail["relative_path"]))
        with suppress(NotFound):  # its file was replaced a moment ago
            png = await bus.call(files.THUMBNAIL, name)
            return {**thumbnail, "data": base64.b64encode(png).decode()}
        return thumbnail

    if "thumbnails" not in metadata:
        return metadata
    return {**metadata, "thumbnails": await asyncio.gather(*map(inline, metadata["thumbnails"]))}
