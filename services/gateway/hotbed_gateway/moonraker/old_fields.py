"""Status fields that Moonraker's first API shows, and that Klipper has since moved or dropped.

`gcode` had what is now in `gcode_move`, and `busy`; `toolhead` had `status`.
"""

from hotbed_proto.printer import Selection, Status, select_fields
from hotbed_proto.status_objects import IdleTimeout


def with_old_fields(status: Status) -> Status:
    """Works on a whole status, and on a change to it."""
    old: Status = {}
    if "gcode_move" in status:
        old["gcode"] = dict(status["gcode_move"])
    if state := IdleTimeout(status).state:
        busy = state == "Printing"  # Klipper's word for any motion or command
        old.setdefault("gcode", {})["busy"] = busy
        old["toolhead"] = {"status": "Printing" if busy else "Ready"}
    if not old:
        return status
    return status | {name: fields | status.get(name, {}) for name, fields in old.items()}


def with_sources(selection: Selection) -> Selection:
    """What to ask the node for, so that the old fields of a selection can be filled in."""
    if "gcode" in selection:
        selection = selection | {"gcode": None, "gcode_move": None, "idle_timeout": None}
    if "toolhead" in selection:
        selection = selection | {"toolhead": None, "idle_timeout": None}
    return selection


def select(status: Status, selection: Selection) -> Status:
    status = with_old_fields(status)
    return {name: select_fields(status.get(name, {}), names) for name, names in selection.items()}
