"""Tells the queue where its jobs' files are now, and keeps the contents that they are pinned to."""

import secrets
import time
from sqlite3 import Connection, Row

import msgspec

from hotbed_files.contents import Contents
from hotbed_files.scans import Scans
from hotbed_files.tree import Tree
from hotbed_proto.contract import Empty
from hotbed_proto.files import (
    GCODE_SUFFIXES,
    Hold,
    Holds,
    Track,
    Tracked,
    TrackedFiles,
    Whereabouts,
    is_gcode_name,
)
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.roots import clean_path

MAX_LISTED_HOLDS = 2000

_REPLACED = "FROM holds JOIN entries ON entry = id WHERE holds.blob != entries.blob"


class Tracking:
    def __init__(self, bus: Bus, db: Database, contents: Contents, scans: Scans) -> None:
        self._db = db
        self._contents = contents
        self._scans = scans
        self._begin_epoch()
        bus.on_connection(self._begin_epoch)

    async def track(self, request: Track, _call: Call) -> TrackedFiles:
        def find_all(db: Connection) -> list[Whereabouts | None]:
            return [_find(db, each) for each in request.files]

        found = await self._db.transaction(find_all) if request.files else []
        unread = [each.sha256 for each in found if each and each.metadata is None]
        if unread and request.wait_s:
            for sha256 in unread:
                await self._scans.wait(sha256, request.wait_s / len(unread), for_news=False)
            found = await self._db.transaction(find_all)
        return TrackedFiles(found, self._epoch)

    async def replaced(self, _request: Empty, _call: Call) -> Holds:
        rows = await self._db.rows(
            f"SELECT entry, holds.blob, since {_REPLACED} ORDER BY random() LIMIT ?",
            (MAX_LISTED_HOLDS,),
        )
        return Holds([Hold(*row) for row in rows])

    async def release(self, request: Holds, _call: Call) -> Empty:
        sql = "DELETE FROM holds WHERE entry = ? AND blob = ? AND since = ?"
        rows = [msgspec.structs.astuple(hold) for hold in request.holds]
        await self._db.transaction(lambda db: db.executemany(sql, rows))
        self._contents.sweep_soon()
        return Empty()

    def _begin_epoch(self, _connected: bool = False) -> None:
        self._epoch = secrets.token_hex(8)


def _find(db: Connection, tracked: Tracked) -> Whereabouts | None:
    entry = _entry(db, tracked)
    if entry is None:
        return None
    held = "SELECT 1 FROM holds WHERE entry = ? AND blob = ?"
    is_held = db.execute(held, (entry["id"], tracked.sha256)).fetchone()
    sha256 = tracked.sha256 if is_held else entry["blob"]
    size, fields, error = db.execute(
        "SELECT size, fields, error FROM blobs LEFT JOIN scans ON blob = sha256 WHERE sha256 = ?",
        (sha256,),
    ).fetchone()
    problem = error or ("The file is empty." if size == 0 else "")
    if not is_gcode_name(entry["path"]):
        problem = f"Its name must end in one of {', '.join(GCODE_SUFFIXES)}."
    if tracked.hold and not problem and tracked.sha256 in ("", sha256):
        db.execute(
            """INSERT INTO holds VALUES (?, ?, ?, ?)
               ON CONFLICT DO UPDATE SET since = excluded.since""",
            (entry["id"], sha256, entry["modified"], time.time()),
        )
    return Whereabouts(
        entry["id"],
        entry["owner"],
        entry["path"],
        sha256,
        sha256 != entry["blob"],
        problem,
        msgspec.json.decode(fields) if fields else None,
    )


def _entry(db: Connection, tracked: Tracked) -> Row | None:
    """Finds the file by its id, which survives moves, or else by the path that it last had."""
    files = "SELECT id, owner, path, blob, modified FROM entries WHERE blob NOT NULL"
    row: Row | None = db.execute(f"{files} AND id = ?", (tracked.id,)).fetchone()
    path = clean_path(tracked.path)
    place = (Tree(db, tracked.printer).owner(path), path)
    return row or db.execute(f"{files} AND owner = ? AND path = ?", place).fetchone()
