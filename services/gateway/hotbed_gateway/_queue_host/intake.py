"""Stores a slicer's upload in the library, and queues it. This host's files are `library/`."""

import asyncio
import hashlib
from collections.abc import Mapping

import msgspec
from msgspec import Struct
from starlette.requests import Request

from hotbed_gateway.kit.call import Call, Gateway
from hotbed_gateway.kit.forms import Form, receive_form
from hotbed_gateway.octoprint.registry import WrongType, base_url, is_true
from hotbed_proto import files
from hotbed_proto._library_names import names_for
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto._plates import Plate, of_plate
from hotbed_proto._sliced_for import material_of, nozzle_of
from hotbed_proto.errors import Conflict, HotbedError, Invalid, OutcomeUnknown, Unavailable
from hotbed_proto.farm_queue import ADD_JOB, AddJob, Copies, FarmJob, Needs, NewJob, Priority
from hotbed_proto.files import SHARED_FOLDER
from hotbed_proto.printer import Status
from hotbed_proto.roots import GCODES, ChecksumMismatch, Entry, ListFolder, Place, clean_path

ROOT = "/queue"
NAME = "hotbed queue"
SCAN_WAIT_S = 120.0
# That of a printer that could print at once.
STATUS: Status = {
    "webhooks": {"state": "ready", "state_message": "The queue takes files"},
    "print_stats": {"state": "standby", "filename": "", "message": ""},
}


class Wishes(Struct):
    """What a request may add to its file."""

    copies: Copies = 1
    priority: Priority = 0
    force: bool = False
    plate: Plate | None = None
    plateindex: Plate | None = None  # OrcaSlicer's name for `plate`


def url_of(call: Call) -> str:
    return base_url(call) + ROOT


def place_of(name: str) -> Place:
    path = clean_path(name)
    inside = path if files.is_shared(path) else clean_path(f"{SHARED_FOLDER}/{path}")
    return Place(SHARED_FOLDER, GCODES, inside)


def name_of(path: str) -> str:
    """The opposite of `place_of`."""
    name = path.removeprefix(f"{SHARED_FOLDER}/")
    return path if files.is_shared(name) else name


def renamed(entry: Entry) -> Entry:
    return msgspec.structs.replace(entry, path=name_of(entry.path))


def wishes_of(fields: Mapping[str, object]) -> Wishes:
    given = {name: value for name, value in fields.items() if value != ""}
    try:
        return msgspec.convert(given, Wishes, strict=False)
    except msgspec.ValidationError as error:
        raise Invalid(what_is_invalid(error, Wishes)) from None


async def listing(call: Call) -> tuple[list[Entry], int]:
    """The G-code files, and the disk's free bytes."""
    found = await call.bus.call(files.LIST, ListFolder(place_of(""), recursive=True))
    entries = [e for e in found.entries if not e.is_folder and files.is_gcode_name(e.path)]
    return entries, found.disk.free


async def receive(call: Call, request: Request) -> tuple[Entry, str | None]:
    """Returns the file, and the id of its job if it was to be printed."""
    digest = hashlib.sha256()
    async with receive_form(call.bus, request, watch=digest.update) as form:
        sha256 = digest.hexdigest()
        fields, to_print = form.fields, is_true(form.fields.get("print"))
        wishes, place = wishes_of(fields), _destination(form)
        if fields.get("checksum", "").strip().lower() not in ("", sha256):
            raise ChecksumMismatch("The upload does not match its checksum; nothing was stored")
        if to_print:
            async with call.gateway.part(_naming):
                entry = await _store_beside(call, form, place, sha256)
        else:
            overwrite = not is_true(fields.get("noOverwrite"))
            entry = (await form.upload.commit(place, overwrite=overwrite)).entry
    if not to_print:
        return entry, None
    try:
        return entry, (await queue(call, entry.path, wishes)).id
    except HotbedError as error:  # slicers read only the status, so this must be an error
        outcome = "may not be" if isinstance(error, OutcomeUnknown) else "is not"
        message = f"The file was stored, but {outcome} in the queue: {error.message}"
        raise type(error)(message, **error.details) from None


async def queue(call: Call, name: str, wishes: Wishes) -> FarmJob:
    place, plate = place_of(name), wishes.plate or wishes.plateindex
    if not files.is_gcode_name(place.path):
        raise WrongType(f'"{place.path}" is not G-code')
    asked = files.GetMetadata(place, wait_s=SCAN_WAIT_S)
    described = await call.bus.call(files.METADATA, asked, timeout_s=SCAN_WAIT_S + 10)
    if described.entry.metadata is None:
        raise Unavailable(f'"{place.path}" has not been scanned yet, so its needs are unknown')
    if wishes.plate is None and not described.entry.metadata.get("plates"):
        plate = None  # OrcaSlicer also numbers a plate that it sends as plain G-code
    metadata = of_plate(described.entry.metadata, plate)
    needs = Needs(material=material_of(metadata) or None, nozzle=nozzle_of(metadata))
    new = NewJob(
        place.path, wishes.copies, wishes.priority, needs, force=wishes.force, pin=True, plate=plate
    )
    return await call.bus.call(ADD_JOB, AddJob(new, call.caller.user))


def _naming(_gateway: Gateway) -> asyncio.Lock:
    """Keeps two uploads from choosing the same free name."""
    return asyncio.Lock()


def _destination(form: Form) -> Place:
    if (root := form.fields.get("root") or GCODES) != GCODES:
        raise Invalid(f'The queue has no root "{root[:80]}"; it has only {GCODES}')
    place = place_of(f"{form.fields.get('path', '')}/{form.filename}")
    if form.filename.endswith("/") or not files.is_gcode_name(place.path):
        raise WrongType(f'"{form.filename[:255]}" is not G-code; nothing was stored')
    return place


async def _store_beside(call: Call, form: Form, place: Place, sha256: str) -> Entry:
    """Replaces no file, since other people's jobs and orders may need it."""
    paths = names_for(place.path, sha256)
    taken = {e.path: e for e in await call.bus.call(files.FIND, files.Find(place.printer, paths))}
    for path in paths:
        if path not in taken:
            return (await form.upload.commit(place_of(path), overwrite=False)).entry
        if taken[path].version == sha256:
            return taken[path]
    raise Conflict(f'"{place.path}" is taken, and so is that name with its hash')
