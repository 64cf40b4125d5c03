"""Where each printer's cameras are, and how clients should show them."""

import uuid
from sqlite3 import Connection

import msgspec

from hotbed_proto import farm
from hotbed_proto._network import OfferedCamera, OfferedCameras
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Forbidden, Invalid, NotFound, TooLarge
from hotbed_proto.farm import OfPrinter, OneWebcam, SaveWebcam, Webcam, Webcams
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database

MAX_WEBCAMS = 24
MAX_WEBCAM_BYTES = 16 * 1024  # so that all of a printer's fit in one event
_OFFERED = uuid.UUID("5b1d0c0e-6f0b-4c56-9a53-0d6a1c6e7f21")  # the namespace of such cameras' ids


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

    async def _take_offer(self, offer: OfferedCameras, call: Call) -> Empty:
        if (printer := call.printer) is None:
            raise Forbidden("only a printer's own node may list its cameras")
        if await self._db.transaction(lambda db: _follow_offer(db, printer, offer.cameras)):
            await self._bus.publish(farm.WEBCAMS_CHANGED, await self._all(printer))
        return Empty()

    async def _all(self, printer: str) -> Webcams:
        return Webcams(printer, await self._db.transaction(lambda db: _read(db, printer)))


def _read(db: Connection, printer: str) -> list[Webcam]:
    rows = db.execute("SELECT webcam FROM webcams WHERE printer = ? ORDER BY rowid", (printer,))
    return [msgspec.json.decode(row["webcam"], type=Webcam) for row in rows]


def _follow_offer(db: Connection, printer: str, cameras: list[OfferedCamera]) -> bool:
    """Adds those that are new and drops those that are gone. What a user has changed stays."""
    wanted = {
        str(uuid.uuid5(_OFFERED, f"{number} {camera.name}")): (number, camera)
        for number, camera in enumerate(cameras, 1)
    }
    before = _read(db, printer)
    kept = [each for each in before if each.uid in wanted or not each.extra_data.get("of_printer")]
    for gone in [each for each in before if each not in kept]:
        db.execute("DELETE FROM webcams WHERE printer = ? AND uid = ?", (printer, gone.uid))
    for uid, (number, camera) in wanted.items():
        is_there = any(each.uid == uid or each.name == camera.name for each in kept)
        if not is_there and len(kept) < MAX_WEBCAMS:
            path = f"/webcam{number if number > 1 else ''}/?action="
            urls = (f"{path}stream", f"{path}snapshot")
            fields = msgspec.structs.asdict(camera)
            name = fields.pop("name")
            kept.append(Webcam(uid, name, *urls, extra_data={"of_printer": True}, **fields))
            stored = msgspec.json.encode(kept[-1]).decode()
            db.execute("INSERT INTO webcams VALUES (?, ?, ?)", (printer, uid, stored))
    return kept != before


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
