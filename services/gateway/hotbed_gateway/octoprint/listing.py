"""Files and folders as OctoPrint describes them."""

import posixpath
from contextlib import suppress
from urllib.parse import quote

import orjson

from hotbed_gateway.kit.call import Call
from hotbed_gateway.kit.wire import load_json
from hotbed_gateway.octoprint.registry import base_url
from hotbed_gateway.octoprint.views import Json, filament
from hotbed_proto import files, history
from hotbed_proto.errors import HotbedError
from hotbed_proto.history import Counter
from hotbed_proto.roots import CHUNK_BYTES, GCODES, MAX_DEPTH, Entry, ListFolder, Place
from hotbed_proto.slicer import MODEL_SUFFIX, is_model_name
from hotbed_proto.status_objects import BoardSd

_SHOWN_SUFFIXES = [*files.GCODE_SUFFIXES, MODEL_SUFFIX]


def place(call: Call, path: str) -> Place:
    return Place(call.printer_name, GCODES, path)


def is_shown(entry: Entry) -> bool:
    return entry.is_folder or files.is_gcode_name(entry.path) or is_model_name(entry.path)


def abridged(url: str, origin: str, path: str, is_folder: bool = False) -> Json:
    name, refs = posixpath.basename(path), {"resource": f"{url}/api/files/{origin}/{quote(path)}"}
    if origin == "local" and not is_folder:
        refs["download"] = f"{url}/downloads/files/local/{quote(path)}"
    kinds = (
        ["folder"]
        if is_folder
        else ["model", "stl"]
        if is_model_name(path)
        else ["machinecode", "gcode"]
    )
    return {
        "name": name,
        "display": name,
        "path": path,
        "origin": origin,
        "refs": refs,
        "type": kinds[0],
        "typePath": kinds,
    }


async def local_files(call: Call, folder: str, depth: int) -> tuple[list[Json], int]:
    """The entries of a folder, with `depth` levels of children, and the disk's free bytes."""
    levels = depth + 1 if depth + 1 < MAX_DEPTH else None
    request = ListFolder(place(call, folder), True, True, levels, _SHOWN_SUFFIXES)
    listing = await call.bus.call(files.LIST, request)
    paths = [entry.path for entry in listing.entries if not entry.is_folder]
    is_short = len(orjson.dumps(paths)) < CHUNK_BYTES
    printed, url = await _counters(call, paths if is_short else None), base_url(call)
    inside: dict[str, list[Entry]] = {}
    for entry in filter(is_shown, listing.entries):
        inside.setdefault(posixpath.dirname(entry.path), []).append(entry)

    def level(path: str) -> list[Json]:
        items = []
        for entry in inside.get(path, ()):
            items.append(item := _described(url, entry, printed.get(entry.path)))
            if entry.is_folder:
                item |= {"children": level(entry.path), "size": entry.size}
        return items

    return level(folder), listing.disk.free


async def local_file(call: Call, entry: Entry, depth: int) -> Json:
    if entry.is_folder:
        children, _ = await local_files(call, entry.path, depth - 1)
        size = sum(child["size"] for child in children)
        return _described(base_url(call), entry, None) | {"children": children, "size": size}
    if files.is_gcode_name(entry.path):
        with suppress(HotbedError):  # it can't be read, and is listed all the same
            entry = (
                await call.bus.call(files.METADATA, files.GetMetadata(place(call, entry.path)))
            ).entry
    return _described(base_url(call), entry, (await _counters(call, [entry.path])).get(entry.path))


def card_files(call: Call) -> list[Json]:
    return [
        abridged(base_url(call), "sdcard", file["name"]) | {"size": file["size"]}
        for file in BoardSd(call.printer.status).files
    ]


async def _counters(call: Call, paths: list[str] | None) -> dict[str, Counter]:
    with suppress(HotbedError):  # files can be browsed while the farm service is away
        request = history.ListCounters("file", [call.printer_name], paths, 100_000)
        return {
            each.name: each for each in await call.bus.call(history.COUNTERS, request, timeout_s=2)
        }
    return {}


def _described(url: str, entry: Entry, printed: Counter | None) -> Json:
    item = abridged(url, "local", entry.path, entry.is_folder)
    if entry.is_folder:
        return item
    item |= {"size": entry.size, "date": int(entry.modified), "hash": entry.version}
    if entry.userdata is not None:
        item["userdata"] = load_json(entry.userdata)
    if metadata := entry.metadata:
        tools = filament(metadata)
        sums = {key: sum(tool[key] for tool in tools.values()) for key in ("length", "volume")}
        # The first API has the sums, and today's has each tool.
        item["gcodeAnalysis"] = {
            "estimatedPrintTime": metadata.get("estimated_time"),
            "filament": sums | tools,
        }
    if printed:
        last = {
            "date": int(printed.last_start),
            "success": printed.last_outcome == "completed",
            "printTime": printed.last_print_time,
        }
        failures = printed.prints - printed.completed
        item["print"] = item["prints"] = {
            "success": printed.completed,
            "failure": failures,
            "last": last,
        }
    return item
