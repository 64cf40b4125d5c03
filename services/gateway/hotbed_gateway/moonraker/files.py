"""Listing, moving, copying and deleting, alike in every root."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Any

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.uploads import may_write, permission_to_write, require_to_write
from hotbed_gateway.moonraker._links import KnownLinks, roots_of
from hotbed_gateway.moonraker.clients import broadcast
from hotbed_gateway.moonraker.metadata import file_metadata, last_prints
from hotbed_gateway.moonraker.places import change_report, locate, locate_to_write, permissions
from hotbed_gateway.moonraker.registry import background, component, method
from hotbed_proto import files
from hotbed_proto._timelapse import VIDEOS_CHANGED
from hotbed_proto.errors import HotbedError, Invalid
from hotbed_proto.files import endpoints_for, is_gcode_name
from hotbed_proto.roots import GCODES, NODE_ROOTS, Change, Delete, ListFolder, Place, Relocate

component("file_manager")


@method("server.files.roots", http="GET", needs=Permission.VIEW)
async def list_roots(call: Call) -> list[dict[str, str]]:
    def describe(root: str, path: str, read_only: bool) -> dict[str, str]:
        writable = not read_only and call.may(permission_to_write(root))
        return {"name": root, "path": path, "permissions": permissions(writable)}

    async def ask(root: str) -> dict[str, str] | None:
        place = Place(call.printer_name, root, "")
        with suppress(HotbedError):  # slicers ask before they upload, also with the printer off
            listing = await call.bus.call(endpoints_for(place).list, ListFolder(place), timeout_s=3)
            return describe(root, listing.root_path, listing.read_only)
        return None

    links = await call.gateway.part(KnownLinks).of(call.printer_name)
    others = await asyncio.gather(*map(ask, (*NODE_ROOTS, *roots_of(links))))
    return [describe(GCODES, f"/{GCODES}", read_only=False), *filter(None, others)]


@method("server.files.list", http="GET", needs=Permission.VIEW)
async def list_files(call: Call, root: str = GCODES) -> list[dict[str, Any]]:
    place = locate(call, root)
    listing = await call.bus.call(endpoints_for(place).list, ListFolder(place, recursive=True))
    writable = not listing.read_only and may_write(call, place)
    return [
        {
            "path": entry.path,
            "filename": entry.path,
            "modified": entry.modified,
            "size": entry.size,
            "permissions": permissions(writable and not entry.read_only),
        }
        for entry in listing.entries
        if not entry.is_folder and (place.root != GCODES or is_gcode_name(entry.path))
    ]


@method("server.files.get_directory", http="GET /server/files/directory", needs=Permission.VIEW)
async def get_directory(call: Call, path: str = GCODES, extended: bool = False) -> dict[str, Any]:
    place = locate(call, path)
    extended = extended and place.root == GCODES
    listing = await call.bus.call(
        endpoints_for(place).list, ListFolder(place, with_metadata=extended)
    )
    printed = await last_prints(call.bus, place.printer) if extended else {}
    writable = not listing.read_only and may_write(call, place)
    folders, others = [], []
    for entry in listing.entries:
        name = entry.path.rpartition("/")[2]
        described = {
            "modified": entry.modified,
            "size": entry.size,
            "permissions": permissions(writable and not entry.read_only),
            "dirname" if entry.is_folder else "filename": name,
        }
        if entry.is_folder:
            folders.append(described)
        elif extended and is_gcode_name(name):
            others.append(file_metadata(entry, printed) | described)
        else:
            others.append(described)
    return {
        "dirs": folders,
        "files": others,
        "disk_usage": listing.disk,
        "root_info": {"name": place.root, "permissions": permissions(writable)},
    }


@method(
    "server.files.post_directory", http="POST /server/files/directory", needs=Permission.OPERATE
)
async def make_directory(call: Call, path: str) -> dict[str, Any]:
    place = locate_to_write(call, path)
    return change_report(await call.bus.call(endpoints_for(place).make_folder, place))


@method(
    "server.files.delete_directory", http="DELETE /server/files/directory", needs=Permission.OPERATE
)
async def delete_directory(call: Call, path: str, force: bool = False) -> dict[str, Any]:
    place = locate_to_write(call, path)
    request = Delete(place, is_folder=True, force=force)
    return change_report(await call.bus.call(endpoints_for(place).delete, request))


@method("server.files.delete_file", http=None, needs=Permission.OPERATE)
async def delete_file(call: Call, path: str) -> dict[str, Any]:
    place = locate_to_write(call, path)
    return change_report(await call.bus.call(endpoints_for(place).delete, Delete(place)))


@method("server.files.move", http="POST", needs=Permission.OPERATE)
async def move(call: Call, source: str, dest: str) -> dict[str, Any]:
    request = _relocation(call, locate_to_write(call, source), locate_to_write(call, dest))
    return change_report(await call.bus.call(endpoints_for(request.source).move, request))


@method("server.files.copy", http="POST", needs=Permission.OPERATE)
async def copy(call: Call, source: str, dest: str) -> dict[str, Any]:
    request = _relocation(call, locate(call, source), locate_to_write(call, dest))
    return change_report(await call.bus.call(endpoints_for(request.source).copy, request))


@background
async def _announce_videos(gateway: Gateway) -> None:
    await relay(gateway, VIDEOS_CHANGED, lambda event: _announce(gateway, event.printer, event))


@background
async def announce_changes(gateway: Gateway) -> None:
    on_nodes = await gateway.bus.subscribe_all(files.NODE_CHANGED, partial(_announce, gateway))
    try:
        await relay(gateway, files.CHANGED, lambda event: _announce(gateway, event.printer, event))
    finally:
        await on_nodes.close()


def _relocation(call: Call, source: Place, destination: Place) -> Relocate:
    # A destination that is a folder gets the source put into it, under the source's name.
    inside = f"{destination.path}/{source.path.rpartition('/')[2]}"
    require_to_write(call, Place(destination.printer, destination.root, inside))
    if endpoints_for(source) != endpoints_for(destination):
        raise Invalid(
            f'Nothing can be moved or copied from "{source.root}" to "{destination.root}"'
        )
    return Relocate(source, destination)


def _announce(gateway: Gateway, printer: str, change: Change) -> None:
    tell = partial(broadcast, gateway, printer or None, "notify_filelist_changed")
    report = change_report(change)
    tell(report)
    # Current clients misread the first API's actions. Clients of that API never identify
    # themselves.
    if change.source:
        action = "move_item" if change.action.startswith("move") else "copy_item"
        tell(report | {"action": action}, only_unidentified=True)
    elif change.action in ("create_file", "modify_file"):
        tell(report | {"action": "upload_file"}, only_unidentified=True)
