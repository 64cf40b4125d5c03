"""Where each printer's cameras are, and how clients should show them."""

import uuid
from sqlite3 import Connection

import msgspec

from hotbed_proto import farm
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.errors import Conflict, Invalid, NotFound, TooLarge
from hotbed_proto.farm import OfPrinter, OneWebcam, SaveWebcam, Webcam, Webcams
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database

MAX_WEBCAMS = 24
MAX_WEBCAM_BYTES = 16 * 1024  # so that all of a printer's fit in one event


class Cameras:
    def __init__(self, bus: Bus, db: Database) -> None:
        self._bus = bus
        self._db = db

    async def listing(self, request: OfPrinter, _call: Call) -> Webcams:
        return await self._all(request.printer)

    async def get(self, which: OneWebcam, _call: Call) -> Webcam:
        return _pick((await self._all(which.printer)).webcams, which)

    async def save(self, request: SaveWebcam, _call: Call) -> Webcam:
        webcam = await self._db.transaction(lambda db: _save(db, request))
        await self._bus.publish(farm.WEBCAMS_CHANGED, await self._all(request.which.printer))
        return webcam

    async def delete(self, which: OneWebcam, call: Call) -> Webcam:
        webcam = await self.get(which, call)
        sql = "DELETE FROM webcams WHERE printer = ? AND uid = ?"
        await self._db.execute(sql, (which.printer, webcam.uid))
        await self._bus.publish(farm.WEBCAMS_CHANGED, await self._all(which.printer))
        return webcam

    async def _all(self, printer: str) -> Webcams:
        return Webcams(printer, await self._db.transaction(lambda db: _read(db, printer)))


def _read(db: Connection, printer: str) -> list[Webcam]:
    rows = db.execute("SELECT webcam FROM webcams WHERE printer = ? ORDER BY rowid", (printer,))
    return [msgspec.json.decode(row["webcam"], type=Webcam) for row in rows]


def _pick(webcams: list[Webcam], which: OneWebcam) -> Webcam:
    for webcam in webcams:
        if webcam.uid == which.uid if which.uid else webcam.name == which.name:
            return webcam
    raise NotFound(f'there is no webcam "{(which.uid or which.name)[:80]}"')


def _save(db: Connection, request: SaveWebcam) -> Webcam:
    which = request.which
    webcams = _read(db, which.printer)
    if which.uid or any(webcam.name == which.name for webcam in webcams):
        before = msgspec.structs.asdict(_pick(webcams, which))
    elif len(webcams) < MAX_WEBCAMS:
        before = {"uid": str(uuid.uuid4())}
    else:
        raise TooLarge(f"a printer may have {MAX_WEBCAMS} webcams")
    try:
        fields = {**before, **request.fields, "uid": before["uid"]}
        webcam = msgspec.convert(fields, Webcam, strict=False)
    except msgspec.ValidationError as error:
        raise Invalid(f"the webcam was not saved: {what_is_invalid(error, Webcam)}") from None
    if any(other.name == webcam.name and other.uid != webcam.uid for other in webcams):
        raise Conflict(f'there is a webcam "{webcam.name}" already')
    stored = msgspec.json.encode(webcam)
    if len(stored) > MAX_WEBCAM_BYTES:
        raise TooLarge(f"a webcam's settings may take {MAX_WEBCAM_BYTES} bytes")
    db.execute(
        "INSERT INTO webcams VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET webcam = excluded.webcam",
        (which.printer, webcam.uid, stored.decode()),
    )
    return webcam
