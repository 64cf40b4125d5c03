"""Follows the jobs' files through moves, overwrites and deletions.

An event of the files service only tells us which jobs to ask about, so events may come in any
order. If events may have been lost, we ask about every job. We also ask just before a job starts.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from functools import partial
from sqlite3 import Connection, Row
from typing import Any

from hotbed_farm.queue import _lanes, _store
from hotbed_proto import files
from hotbed_proto._plates import of_plate
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError, Invalid, NotFound
from hotbed_proto.files import SHARED_FOLDER, Described, Holds, Track, Tracked, Whereabouts
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.database import Database
from hotbed_proto.roots import Change

SCAN_WAIT_S = 5.0  # after this a file is queued unscanned, and any fault shows later
CHECK_EVERY_S = 5.0
RELEASE_EVERY_S = 60.0
BATCH_CHARACTERS = 40_000
DELETED = "its file has been deleted"
LOST = "its file has been replaced, and the content that was queued is gone"

_OPEN = "SELECT * FROM jobs WHERE +finished IS NULL"
_AT_OR_UNDER = f"{_OPEN} AND (path = :path OR (path >= :path || '/' AND path < :path || '0'))"


class Library:
    def __init__(self, bus: Bus, db: Database) -> None:
        self.listeners: list[Callable[[dict[str, str | None]], Awaitable[None]]] = []
        self.events = 0  # lets a caller see that files changed while it added a job
        self._bus = bus
        self._db = db
        self._asking = asyncio.Lock()  # keeps an older answer from replacing a newer one
        self._paths: set[str] = set()
        self._wake = asyncio.Event()
        self._epoch = ""
        self._losses = 0
        self._check_at = 0.0
        self._unneeded: set[tuple[int, str, float]] = set()

    async def look_up(
        self,
        printer: str | None,
        path: str,
        pin: bool,
        wait_s: float = SCAN_WAIT_S,
        plate: int | None = None,
    ) -> Whereabouts:
        """Finds the file for a new job, and raises if it cannot be printed."""
        if not files.is_gcode_name(path):
            raise Invalid(f'"{path}" is not G-code; nothing was queued')
        request = Track([Tracked(printer or SHARED_FOLDER, path, hold=pin)], wait_s)
        (found,) = (await self._bus.call(files.TRACK, request)).files
        if found is None:
            raise NotFound(f'there is no file "{path}"; nothing was queued')
        if problem := found.problem or _plate_of(found, plate)[1]:
            raise Invalid(f'"{path}" cannot be printed, so nothing was queued. {problem}')
        return found

    async def refresh(self, job: str, hold: bool = False) -> None:
        """Asks about one job's file, even if the job has finished."""
        await self._refresh("SELECT * FROM jobs WHERE id = :job", [{"job": job}], hold)

    def suspect(self, path: str) -> None:
        self._paths.add(path)
        self._wake.set()

    async def follow(self) -> None:
        self._bus.on_connection(self._on_connection)
        subscriptions = [
            await self._bus.subscribe(files.CHANGED, self._on_change),
            await self._bus.subscribe(files.DESCRIBED, self._on_scan),
        ]
        release_at = time.monotonic() + RELEASE_EVERY_S
        try:
            while True:
                self._wake.clear()
                paths, self._paths = self._paths, set()
                try:
                    await self._catch_up(paths)
                    if time.monotonic() > release_at:
                        release_at = time.monotonic() + RELEASE_EVERY_S
                        await self._release_unneeded()
                except HotbedError:
                    self._paths |= paths
                    await asyncio.sleep(1)
                    continue
                with suppress(TimeoutError):
                    async with asyncio.timeout(CHECK_EVERY_S):
                        await self._wake.wait()
        finally:
            for subscription in subscriptions:
                await subscription.close()

    async def _catch_up(self, paths: set[str]) -> None:
        if paths:
            await self._refresh(_AT_OR_UNDER, [{"path": path} for path in paths])
        if self._epoch and time.monotonic() < self._check_at:
            return
        self._check_at = time.monotonic() + CHECK_EVERY_S / 2
        if (epoch := (await self._bus.call(files.TRACK, Track([]))).epoch) != self._epoch:
            events_lost = self._losses
            await self._refresh(_OPEN, [{}])
            if events_lost == self._losses:
                self._epoch = epoch

    def _on_connection(self, _connected: bool) -> None:
        self._epoch = ""
        self._losses += 1
        self._wake.set()

    def _on_change(self, change: Change) -> None:
        self.events += 1
        self.suspect(change.entry.path)
        if change.source:
            self.suspect(change.source.path)

    def _on_scan(self, described: Described) -> None:
        self.events += 1
        self.suspect(described.entry.path)

    async def _refresh(self, sql: str, values: list[dict[str, str]], hold: bool = False) -> None:
        def read(db: Connection) -> dict[str, Row]:
            return {row["id"]: row for each in values for row in db.execute(sql, each)}

        changed: dict[str, str | None] = {}  # jobs, and the printer that each names
        async with self._asking:
            by_file: dict[tuple[str, str, int, str, bool], list[Row]] = {}
            for row in (await self._db.transaction(read)).values():
                pinned = row["sha256"] if row["pin"] else ""
                # A file or a content that comes back after it was gone is not held yet.
                is_held = bool(row["pin"] and (hold or row["problem"]))
                key = (row["owner"] or SHARED_FOLDER, row["path"], row["file"], pinned, is_held)
                by_file.setdefault(key, []).append(row)
            try:
                for batch in _batches(list(by_file)):
                    request = Track([Tracked(*key) for key in batch])
                    found = (await self._bus.call(files.TRACK, request)).files
                    news = [
                        (row, columns)
                        for key, now in zip(batch, found, strict=True)
                        for row in by_file[key]
                        if (columns := _news(row, now))
                    ]
                    if news:
                        await self._db.transaction(partial(_store_news, news=news))
                        changed |= {row["id"]: row["printer"] for row, _ in news}
            finally:
                for listener in self.listeners if changed else ():
                    await listener(changed)

    async def _release_unneeded(self) -> None:
        """Releases contents that were unneeded on two checks in a row.

        One check could miss a job that is being added.
        """
        holds = (await self._bus.call(files.REPLACED_HOLDS, Empty())).holds
        sql = f"{_OPEN} AND sha256 = ? AND pin LIMIT 1"
        unneeded = await self._db.transaction(
            lambda db: [hold for hold in holds if not db.execute(sql, (hold.sha256,)).fetchone()]
        )
        before, self._unneeded = self._unneeded, {(h.id, h.sha256, h.since) for h in unneeded}
        if released := [h for h in unneeded if (h.id, h.sha256, h.since) in before]:
            await self._bus.call(files.RELEASE_HOLDS, Holds(released))


def bind(db: Connection, job: str, found: Whereabouts) -> None:
    """Tie a job to the file as it is now."""
    db.execute("UPDATE jobs SET sha256 = '', is_rehearsed = FALSE WHERE id = ?", (job,))
    row = db.execute("SELECT * FROM jobs WHERE id = ?", (job,)).fetchone()
    _store_news(db, [(row, _news(row, found))])


def _news(row: Row, found: Whereabouts | None) -> dict[str, object]:
    """Returns the job's columns that the files service's answer changes."""
    # The id is forgotten: after a restore of the library, a new file could be given it.
    columns: dict[str, object] = {"problem": DELETED, "file": 0}
    if found:
        columns = {"file": found.id, "owner": found.owner, "path": found.path, "problem": LOST}
    if found and (not row["pin"] or row["sha256"] in ("", found.sha256)):
        metadata, problem = _plate_of(found, row["plate"])
        problem = found.problem or problem
        columns |= {
            "sha256": found.sha256,
            "replaced": found.is_replaced,
            "filament_mm": metadata.get("filament_total"),
            "sliced_for": _lanes.sliced_for(metadata),
            "problem": problem and f"its file cannot be printed. {problem}",
        }
        if found.sha256 != row["sha256"] or not row["is_rehearsed"]:
            columns |= {"duration": metadata.get("estimated_time"), "is_rehearsed": False}
    return {name: value for name, value in columns.items() if row[name] != value}


def _plate_of(found: Whereabouts, plate: int | None) -> tuple[dict[str, Any], str]:
    """The plate's metadata, or why it can't be printed."""
    try:
        return ({} if found.metadata is None else of_plate(found.metadata, plate)), ""
    except Invalid as error:
        return {}, error.message


def _store_news(db: Connection, news: list[tuple[Row, dict[str, object]]]) -> None:
    for row, columns in news:
        changes = ", ".join(f"{name} = ?" for name in columns)
        # A person may have pinned it anew since it was read.
        db.execute(
            f"UPDATE jobs SET {changes} WHERE id = ? AND sha256 = ? AND pin = ?",
            (*columns.values(), row["id"], row["sha256"], row["pin"]),
        )
        if "sha256" in columns or "duration" in columns:
            _store.borrow_duration(db, row["id"])


def _batches(keys: list[tuple[str, str, int, str, bool]]) -> Iterator[list[Any]]:
    """Splits the keys into lists that each fit into one message."""
    start = size = 0
    for end, key in enumerate(keys, 1):
        size += len(key[1]) + 100
        if size > BATCH_CHARACTERS or end == len(keys):
            yield keys[start:end]
            start, size = end, 0
