"""The `sdcard` location: a Marlin printer's own card."""

import posixpath
import re
import shlex

from hotbed_gateway.kit.call import Call
from hotbed_gateway.kit.progress import progress
from hotbed_gateway.octoprint.registry import operational
from hotbed_proto.errors import Conflict, Invalid, NotFound
from hotbed_proto.printer import GCODE_SCRIPT, RunScript
from hotbed_proto.status_objects import BoardSd


async def require_card(call: Call) -> None:
    if "board_sd" not in await operational(call):
        raise NotFound("SD card support is disabled: this printer has no card of its own")


async def require_writable(call: Call) -> None:
    await require_card(call)
    if progress(call.printer.status).is_active:
        raise Conflict("Can not change the SD card while the printer is busy with a print")
    if not BoardSd(call.printer.status).is_ready:
        raise Conflict("The SD card is not ready")


def names(call: Call) -> list[str]:
    return [file["name"] for file in BoardSd(call.printer.status).files]


async def find(call: Call, name: str) -> str:
    await require_card(call)
    for listed in names(call):
        if listed.lower().lstrip("/") == name.lower():
            return listed
    raise NotFound(f'The SD card has no file "{name[:80]}"')


def short_name(call: Call, path: str) -> str:
    """An 8.3 file name, as the firmware needs. It never collides with another file's."""
    stem = re.sub(r"[^a-z0-9_-]", "_", posixpath.basename(path).rpartition(".")[0].lower()) or "_"
    taken = {name.lower().lstrip("/") for name in names(call)}
    choices = (stem[:8], *(f"{stem[: 7 - len(str(n))]}~{n}" for n in range(1, len(taken) + 1)))
    return next(f"{choice}.gco" for choice in choices if f"{choice}.gco" not in taken)


async def run(call: Call, command: str, **parameters: str) -> None:
    if not all(value.isprintable() for value in parameters.values()):
        raise Invalid("A name with a control character can't go to the SD card")
    words = (f"{key}={shlex.quote(value)}" for key, value in parameters.items())
    await call.printer.call(GCODE_SCRIPT, RunScript(" ".join([command, *words])))
