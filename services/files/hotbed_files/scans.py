"""Metadata scans, by content.

The catalogue records which are pending, and JetStream only hands them to workers.
"""

import asyncio
import hashlib
import logging
import time
from contextlib import AsyncExitStack, suppress
from sqlite3 import Connection
from typing import Any
from weakref import WeakValueDictionary

import msgspec

from hotbed_files.contents import Contents
from hotbed_proto import files
from hotbed_proto._plates import of_plate
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError, NotFound, TooLarge
from hotbed_proto.files import Claim, Content, Described, Scan, ScanReport, ThumbnailName
from hotbed_proto.kit import jobs, wire
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.spool import Spool
from hotbed_proto.roots import Entry

MAX_QUEUED = 16  # few, so that a new upload does not wait behind the whole of an import
RESEND_S = 10.0  # for a job that no worker has claimed
CLAIM_S = 600.0  # JetStream reassigns a dead worker's job much sooner, unless it has lost the job
MAX_SCAN_BYTES = 16 * 2**20
GAVE_UP = f"reading the file failed {files.SCAN_ATTEMPTS} times; see the metadata service's log"

log = logging.getLogger(__name__)


class Scans:
    def __init__(self, bus: Bus, db: Database, contents: Contents, spool: Spool) -> None:
        self._bus = bus
        self._db = db
        self._contents = contents
        self._spool = spool
        self._queued_until: dict[str, float] = {}
        self._awaited: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()
        self._wake = asyncio.Event()

    async def feed_for_ever(self) -> None:
        self._bus.on_connection(self._forget_queue)
        await self._db.execute(
            "UPDATE scans SET pending = 1, attempts = 0 WHERE version < ? AND NOT pending",
            (files.SCANNER_VERSION,),
        )
        while True:
            self._wake.clear()
            try:
                await self._feed()
                pause_s = RESEND_S
            except HotbedError as error:
                log.debug("no job was queued: %s", error)
                pause_s = 1.0
            with suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await self._wake.wait()

    def feed_soon(self) -> None:
        self._wake.set()

    async def repeat(self, sha256: str) -> None:
        await self._db.execute(
            "UPDATE scans SET pending = 1, attempts = 0 WHERE blob = ? AND NOT pending", (sha256,)
        )

    async def wait(self, sha256: str, wait_s: float, *, for_news: bool = True) -> bool:
        """Put a pending scan ahead of the backlog, and wait for a result. False if none came."""
        ended = self._awaited.setdefault(sha256, asyncio.Event())
        sql = "SELECT 1 FROM scans WHERE blob = ? AND pending AND (fields IS NULL OR ?)"
        if not await self._db.row(sql, (sha256, for_news)):
            return True
        self.feed_soon()
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await ended.wait()
        return ended.is_set()

    async def fields(
        self, sha256: str, wait_s: float = 0.0, with_objects: bool = False
    ) -> dict[str, Any] | None:
        if wait_s:
            await self.wait(sha256, wait_s, for_news=False)
        row = await self._db.row("SELECT fields, objects FROM scans WHERE blob = ?", (sha256,))
        if row is None or row["fields"] is None:
            return None
        fields: dict[str, Any] = msgspec.json.decode(row["fields"])
        if with_objects and row["objects"]:
            fields["objects"] = msgspec.json.decode(row["objects"])
        return fields

    async def announce(self, printer: str, entry: Entry) -> None:
        """Tell clients a file's metadata, if it is known by now."""
        fields = await self.fields(entry.version) if files.is_gcode_name(entry.path) else None
        if fields is not None:
            described = Described(printer, msgspec.structs.replace(entry, metadata=fields))
            with suppress(TooLarge):  # clients can still ask for it
                await self._bus.publish(files.DESCRIBED, described)

    async def claim(self, content: Content, _call: Call) -> Claim:
        sha256 = content.sha256
        row = await self._db.row(
            """UPDATE scans SET attempts = attempts + 1 WHERE blob = ? AND pending
               RETURNING attempts, (SELECT size FROM blobs WHERE sha256 = blob) AS size""",
            (sha256,),
        )
        if row and row["attempts"] <= files.SCAN_ATTEMPTS:
            self._queued_until[sha256] = time.monotonic() + CLAIM_S
            return Claim(True, row["size"])
        if row:
            log.warning("gave up scanning %s", sha256)
            await self._db.execute(
                """UPDATE scans SET pending = 0, error = ?, fields = coalesce(fields, ?)
                   WHERE blob = ?""",
                (GAVE_UP, _json({"scan_error": GAVE_UP}), sha256),
            )
        self._queued_until.pop(sha256, None)
        await self._spread_news(sha256)
        return Claim(False)

    async def report(self, report: ScanReport, call: Call) -> Empty:
        if report.is_postponed:
            return await self._postpone(report.sha256)
        if report.plate is not None:
            return await self._keep_plate(report, call)
        async with AsyncExitStack() as stack:
            scan = report.scan or await self._uploaded_scan(report.scan_upload, call)
            gcode = None
            if report.gcode_upload and not scan.error:
                plain = await stack.enter_async_context(self._spool.take(report.gcode_upload, call))
                gcode = await stack.enter_async_context(self._contents.keep(plain))
            await self._db.transaction(lambda db: _store(db, report.sha256, scan, gcode))
            if scan.final:
                self._queued_until.pop(report.sha256, None)
            await self._spread_news(report.sha256)
        return Empty()

    async def _postpone(self, sha256: str) -> Empty:
        self._queued_until[sha256] = time.monotonic() + RESEND_S
        sql = "UPDATE scans SET attempts = max(attempts - 1, 0) WHERE blob = ? AND pending"
        await self._db.execute(sql, (sha256,))
        return Empty()

    async def _keep_plate(self, report: ScanReport, call: Call) -> Empty:
        async with (
            self._spool.take(report.gcode_upload, call) as plain,
            self._contents.keep(plain) as gcode,
        ):
            await self._db.execute(
                "INSERT OR REPLACE INTO plates SELECT blob, ?, ? FROM scans WHERE blob = ?",
                (report.plate, gcode, report.sha256),
            )
        return Empty()

    async def content_metadata(self, content: Content, _call: Call) -> dict[str, Any]:
        fields = await self.fields(content.sha256, wait_s=1.0)
        if fields is None:
            raise NotFound("that content has not been scanned")
        return of_plate(fields, content.plate)

    async def thumbnail(self, request: ThumbnailName, _call: Call) -> bytes:
        row = await self._db.row("SELECT png FROM thumbnails WHERE name = ?", (request.name,))
        if row is None:
            raise NotFound("there is no such thumbnail")
        return bytes(row["png"])

    async def _uploaded_scan(self, upload: str, call: Call) -> Scan:
        async with self._spool.take(upload, call) as staged:
            if staged.size > MAX_SCAN_BYTES:
                raise TooLarge(f"a scan may have up to {MAX_SCAN_BYTES} bytes")
            return wire.decode(staged.read(0, staged.size), Scan)

    async def _feed(self) -> None:
        now = time.monotonic()
        self._queued_until = {blob: end for blob, end in self._queued_until.items() if end > now}
        rows = await self._db.rows(
            """SELECT * FROM (SELECT blob, 1 FROM scans
                              WHERE pending AND blob IN (SELECT value FROM json_each(?)))
               UNION ALL
               SELECT * FROM (SELECT blob, 0 FROM scans
                              WHERE pending ORDER BY rowid DESC LIMIT ?)""",
            (_json(list(self._awaited)), 2 * MAX_QUEUED),
        )
        for sha256, awaited in rows:
            if sha256 in self._queued_until:
                continue
            if awaited or len(self._queued_until) < MAX_QUEUED:
                self._queued_until[sha256] = now + RESEND_S
                try:
                    await jobs.enqueue(self._bus, files.SCANS, Content(sha256), sha256)
                except HotbedError:
                    self._queued_until.pop(sha256, None)
                    raise

    def _forget_queue(self, _connected: bool) -> None:
        """Forget which jobs were queued, since the bus server may have lost its store."""
        self._queued_until.clear()
        self.feed_soon()

    async def _spread_news(self, sha256: str) -> None:
        if ended := self._awaited.pop(sha256, None):
            ended.set()
        self.feed_soon()
        sql = """SELECT owner, path, size, modified FROM entries JOIN blobs ON blob = sha256
                 WHERE blob = ?"""
        for owner, path, size, modified in await self._db.rows(sql, (sha256,)):
            await self.announce(owner, Entry(path, size, modified, version=sha256))


def _store(db: Connection, sha256: str, scan: Scan, gcode: str | None) -> None:
    if not db.execute("SELECT 1 FROM scans WHERE blob = ?", (sha256,)).fetchone():
        return  # its file was deleted during the scan
    fields = dict(scan.fields)
    objects = fields.pop("objects", None)
    if scan.error:
        fields["scan_error"] = scan.error
    (key,) = db.execute("SELECT value FROM secrets WHERE name = 'thumbnails'").fetchone()
    db.execute("DELETE FROM thumbnails WHERE blob = ?", (sha256,))
    plates = {plate["number"]: plate for plate in fields.get("plates", ())}
    for picture in scan.thumbnails:
        digest = hashlib.blake2b(sha256.encode() + picture.png, key=key, digest_size=16)
        name = f"{digest.hexdigest()}.png"
        db.execute("INSERT OR IGNORE INTO thumbnails VALUES (?, ?, ?)", (name, sha256, picture.png))
        plates.get(picture.plate, fields).setdefault("thumbnails", []).append(
            {
                "width": picture.width,
                "height": picture.height,
                "size": len(picture.png),
                "relative_path": f"{files.THUMBNAIL_FOLDER}/{name}",
            }
        )
    if plates and "thumbnails" in fields:
        fields["plates"][0]["thumbnails"] = fields["thumbnails"][-1:]
    db.execute(
        "UPDATE scans SET fields = ?, objects = ? WHERE blob = ?",
        (_json(fields), _json(objects) if objects else None, sha256),
    )
    if scan.final:
        db.execute(
            "UPDATE scans SET pending = 0, version = ?, error = ?, gcode = ? WHERE blob = ?",
            (scan.version, scan.error, gcode, sha256),
        )


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
