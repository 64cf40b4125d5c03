"""Pins keep a file from being changed while it prints.

A node never has to release a pin. When a pin blocks a change, the node is asked what it still
holds, so a lost message or a crash cannot leave a file locked.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from sqlite3 import Connection

import msgspec

from hotbed_files.contents import Contents
from hotbed_files.scans import Scans
from hotbed_files.tree import Tree
from hotbed_proto import files
from hotbed_proto._plates import of_plate
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Forbidden, HotbedError, Invalid, NoSpace, NotReady
from hotbed_proto.farm import OfPrinter
from hotbed_proto.files import Blob, FileRef, Pin, Pinned, ReadBlob
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.printer import ContentChanged
from hotbed_proto.roots import Place, clean_path

REVIEW_S = 600.0
LAPSE_S = 24 * 3600.0  # a silent node may still be printing, so its pins last this long


class Pins:
    def __init__(self, bus: Bus, db: Database, contents: Contents, scans: Scans) -> None:
        self._bus = bus
        self._db = db
        self._contents = contents
        self._scans = scans

    async def pin(self, request: Pin, call: Call) -> Pinned:
        printer = call.printer
        if printer is None:
            raise Forbidden("only a node may pin a file")
        return await self._once_unpacked(lambda db: _pin(db, printer, request))

    async def plain_gcode(self, place: Place, _call: Call) -> Pinned:
        found = await self._once_unpacked(lambda db: _look_up(db, place.printer, place.path))
        self._contents.lease(found.gcode.sha256)
        return found

    async def _once_unpacked(self, attempt: Callable[[Connection], Pinned | FileRef]) -> Pinned:
        while True:
            outcome = await self._db.transaction(attempt)
            if isinstance(outcome, Pinned):
                return outcome
            if not await self._scans.wait(outcome.sha256, files.UNPACK_S):
                raise NotReady(
                    f'"{outcome.path}" has not been unpacked yet; is the metadata service running?'
                )

    async def read_blob(self, request: ReadBlob, call: Call) -> bytes:
        granted = "SELECT 1 FROM pins WHERE printer = ? AND gcode = ?"
        if call.printer and not await self._db.row(granted, (call.printer, request.sha256)):
            raise Forbidden(f"{call.printer} has not pinned that content")
        return await self._contents.read(request.sha256, request.offset, request.length)

    async def forget(self, request: OfPrinter, _call: Call) -> Empty:
        await self._db.execute("DELETE FROM pins WHERE printer = ?", (request.printer,))
        self._contents.sweep_soon()
        return Empty()

    async def review(self, printers: list[str]) -> None:
        """Drop the pins that these printers no longer hold."""
        await asyncio.gather(*map(self._review, printers))

    async def review_for_ever(self) -> None:
        while True:
            await asyncio.sleep(REVIEW_S)
            rows = await self._db.rows("SELECT DISTINCT printer FROM pins")
            with suppress(NoSpace):  # the pins stay as they are until the next round
                await self.review([row["printer"] for row in rows])

    async def _review(self, printer: str) -> None:
        # Read the pins first, because one that is made after the question is missing from the
        # answer.
        pins = await self._db.rows("SELECT id, confirmed FROM pins WHERE printer = ?", (printer,))
        now = time.time()
        try:
            held = confirmed = (await self._bus.call(files.HELD_PINS.of(printer), Empty())).ids
        except HotbedError:
            held = [pin["id"] for pin in pins if now - pin["confirmed"] < LAPSE_S]
            confirmed = []

        def update(db: Connection) -> None:
            for pin, last_confirmed in pins:
                this = (printer, pin, last_confirmed)  # not one that was pinned anew meanwhile
                which = "printer = ? AND id = ? AND confirmed = ?"
                if pin in confirmed:
                    db.execute(f"UPDATE pins SET confirmed = ? WHERE {which}", (now, *this))
                elif pin not in held:
                    db.execute(f"DELETE FROM pins WHERE {which}", this)

        await self._db.transaction(update)


def _pin(db: Connection, printer: str, request: Pin) -> Pinned | FileRef:
    found = _look_up(db, printer, request.path, request.sha256)
    if isinstance(found, Pinned) and (request.plate or request.containers):
        found = _as_asked(db, found, request)
    if isinstance(found, Pinned):
        owner, path = Tree(db, printer).owner(found.file.path), found.file.path
        if not request.locks:
            path = ""  # this pin grants the content, but locks no path
        db.execute(
            "INSERT OR REPLACE INTO pins VALUES (?, ?, ?, ?, ?, ?)",
            (printer, request.id, owner, path, found.gcode.sha256, time.time()),
        )
    return found


def _as_asked(db: Connection, plain: Pinned, request: Pin) -> Pinned | FileRef:
    """Chooses the plate, and the file as it is if the printer takes that."""
    file = plain.file
    scan = db.execute("SELECT * FROM scans WHERE blob = ?", (file.sha256,)).fetchone()
    is_packed = plain.gcode.sha256 != file.sha256
    will_be_wrapped = request.containers and "gcode" not in request.containers
    is_known = (
        scan and scan["fields"] and (scan["version"] == files.SCANNER_VERSION or not is_packed)
    )
    if scan and scan["pending"] and not is_known and (is_packed or will_be_wrapped):
        return file
    fields = of_plate(msgspec.json.decode((scan and scan["fields"]) or "{}"), request.plate)
    numbers = [plate["number"] for plate in fields.pop("plates", ())]
    file.plate = request.plate if numbers else None
    if fields.get("container") in request.containers:
        file.plate = file.plate or next(iter(numbers), None)
        return Pinned(file, Blob(file.sha256, file.size), fields["container"], fields)
    gcode = plain.gcode
    if file.plate in numbers[1:]:
        gcode = Blob(
            *db.execute(
                """SELECT gcode, size FROM plates JOIN blobs ON sha256 = gcode
                   WHERE blob = ? AND number = ?""",
                (file.sha256, file.plate),
            ).fetchone()
        )
    return Pinned(file, gcode, metadata=fields if request.containers else {})


def _look_up(db: Connection, printer: str, path: str, sha256: str = "") -> Pinned | FileRef:
    """Returns a bare `FileRef` if the file has yet to be unpacked."""
    entry = Tree(db, printer).get(clean_path(path), is_folder=False)
    file = FileRef(entry.path, entry.version, entry.size, entry.modified)
    if sha256 not in ("", file.sha256):
        held = db.execute(
            """SELECT size, modified FROM holds JOIN blobs ON blob = sha256
               WHERE entry = ? AND blob = ?""",
            (entry.id, sha256),
        ).fetchone()
        if held is None:
            raise ContentChanged(f'"{file.path}" has been replaced since it was queued')
        file = FileRef(file.path, sha256, *held)
    if not files.is_gcode_name(file.path):
        suffixes = ", ".join(files.GCODE_SUFFIXES)
        raise Invalid(f'"{file.path}" is not G-code: its name must end in one of {suffixes}')
    content = db.execute(
        """SELECT own.packed, pending, error, gcode, plain.size FROM blobs AS own
           LEFT JOIN scans ON blob = own.sha256 LEFT JOIN blobs AS plain ON plain.sha256 = gcode
           WHERE own.sha256 = ?""",
        (file.sha256,),
    ).fetchone()
    if content["gcode"]:
        gcode = Blob(content["gcode"], content["size"])
    elif not content["packed"]:
        gcode = Blob(file.sha256, file.size)
    elif content["pending"]:
        return file
    else:
        raise Invalid(f'"{file.path}" cannot be printed: {content["error"] or "it has no G-code"}')
    if gcode.size == 0:
        raise Invalid(f'"{file.path}" is empty')
    return Pinned(file, gcode)
