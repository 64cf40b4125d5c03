"""What every dialect does with an upload once it has arrived."""

import asyncio
from contextlib import aclosing, suppress

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.permissions import Reach, Where
from hotbed_proto import files
from hotbed_proto.errors import HotbedError, OutcomeUnknown, Unavailable
from hotbed_proto.kit.printer_client import Printer
from hotbed_proto.kit.transfer import Sender, read_range
from hotbed_proto.printer import PRINT_START, StartPrint
from hotbed_proto.roots import _VIDEOS, GCODES, Change, Place, clean_path

CONNECT_WAIT_S = 30.0


def permission_to_write(root: str) -> Permission:
    """The permission needed to write here.

    Whoever writes a config can heat the printer past any limit.
    """
    return Permission.OPERATE if root in (GCODES, _VIDEOS) else Permission.ADMIN


def may_write(call: Call, place: Place) -> bool:
    return call.may(permission_to_write(place.root), _owner(place))


def require_to_write(call: Call, place: Place) -> None:
    call.require(permission_to_write(place.root), _owner(place))


def _owner(place: Place) -> Where:
    """The printer that owns a path. Files in the shared folder may be printed anywhere."""
    shared = place.root == GCODES and files.is_shared(clean_path(place.path))
    return Reach.FARM if shared else place.printer


async def store(call: Call, upload: Sender, place: Place, sha256: str = "") -> Change:
    """Turn an upload that is staged in the files service into a file of any root."""
    endpoints = files.endpoints_for(place)
    require_to_write(call, place)
    if place.root == GCODES:
        return await upload.commit(place, sha256)
    waiting = read_range(
        lambda offset, length: call.bus.call(
            files.READ_UPLOAD, files.ReadUpload(upload.id, offset, length)
        ),
        0,
        upload.size,
    )
    async with Sender(call.bus, endpoints, upload.size) as onward, aclosing(waiting):
        await onward.write_all(waiting)
        return await onward.commit(place, sha256)


async def print_upload(call: Call, path: str, force: bool = False) -> None:
    """Slicers read only the status code, so a print that does not start must be an error."""
    try:
        await _wait_for_node(call.printer)
        await call.printer.call(PRINT_START, StartPrint(path, user=call.caller.user, force=force))
    except HotbedError as error:
        outcome = "may not have started" if isinstance(error, OutcomeUnknown) else "did not start"
        message = f'"{path}" was stored, but its print {outcome}: {error.message}'
        raise type(error)(message, **error.details) from None


async def _wait_for_node(printer: Printer) -> None:
    """A slicer may switch a printer on and send its file at once. The node waits for the rest."""
    changed = asyncio.Event()
    unwatch = printer.watch(lambda _: changed.set())
    try:
        async with asyncio.timeout(CONNECT_WAIT_S):
            with suppress(HotbedError):
                await printer.connect()
            while not printer.connected:
                await changed.wait()
                changed.clear()
    except TimeoutError:
        raise Unavailable(
            f"printer {printer.name} is still not connected after {CONNECT_WAIT_S:.0f} s"
        ) from None
    finally:
        unwatch()
