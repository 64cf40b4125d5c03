"""Moonraker's names for what is in a root."""

from typing import Any

from hotbed_gateway.kit.call import Call
from hotbed_gateway.kit.uploads import require_to_write
from hotbed_proto.files import endpoints_for
from hotbed_proto.roots import Change, Entry, Place, clean_path


def locate(call: Call, rooted_path: str) -> Place:
    """The place of a path that starts with its root, such as `gcodes/parts/a.gcode`."""
    root, _, path = rooted_path.lstrip("/").partition("/")
    place = Place(call.printer_name, root, clean_path(path))
    endpoints_for(place)  # an unknown root is reported before a missing permission
    return place


def locate_to_write(call: Call, rooted_path: str) -> Place:
    place = locate(call, rooted_path)
    require_to_write(call, place)
    return place


def permissions(writable: bool) -> str:
    return "rw" if writable else "r"


def item(root: str, entry: Entry) -> dict[str, Any]:
    return {
        "path": entry.path,
        "root": root,
        "modified": entry.modified,
        "size": entry.size,
        "permissions": permissions(not entry.read_only),
    }


def change_report(change: Change) -> dict[str, Any]:
    """Both the reply to a change, and its notification."""
    report: dict[str, Any] = {"item": item(change.root, change.entry), "action": change.action}
    if change.action.startswith("delete"):
        report["item"] |= {"modified": 0, "size": 0, "permissions": ""}
    if change.source:
        report["source_item"] = {"path": change.source.path, "root": change.source.root}
    return report
