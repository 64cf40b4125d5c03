"""A service's database, when the disk or the file goes bad.

The service still starts and runs. Requests that need the storage fail with the cause, which its
health check also reports. A damaged file is read as far as possible, and is never written or
replaced: a person must restore one of the rolling copies that were made before the damage.
"""

import asyncio
import logging
import os
import shlex
import shutil
import sqlite3
import time
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Self, TypeVar

from hotbed_proto.errors import Damaged, DiskFailed, Invalid, NoSpace
from hotbed_proto.kit._flush import flush
from hotbed_proto.kit.database import Database, _open, _typed

KEPT_COPIES = 3
COPY_EVERY_S = 3600.0
COPIED_BYTES_PER_S = 10_000  # a larger file is copied less often, to spare a memory card
SMALL_BYTES = 32 * 2**20  # up to here, a copy is also made when the service stops
FIRST_CHECK_WAIT_S = 2.0  # a large file's check continues while the service runs
RETRY_S = 1.0

T = TypeVar("T")

log = logging.getLogger(__name__)


def copies_of(file: Path) -> list[Path]:
    """A database's copies, oldest first. They are numbered, since a board's clock may be wrong."""
    return sorted(file.parent.glob(f"{file.stem}.backup-{'[0-9]' * 8}"))


def find_damage(file: Path) -> str:
    """Check a whole file, which may be in use. Return "" if it is intact or does not exist yet."""
    if cause := _evident_damage(file):
        return cause
    if not file.exists():
        return ""
    with closing(_reader(file)) as reader:
        return _check(reader)


def describe_damage(file: Path, cause: str) -> str:
    advice = "restore it from a backup with `hotbed restore`"
    for copy in copies_of(file)[-1:]:
        made = time.strftime("%Y-%m-%d %H:%M", time.localtime(copy.stat().st_mtime))
        command = ["hotbed", "restore", str(copy), "--replace", "--data", str(file.parent.parent)]
        advice = f"`{shlex.join(command)}` restores its backup of {made}"
    return f"{file} is damaged ({cause}); {advice}"


async def despite_storage(work: Callable[[], Awaitable[object]]) -> None:
    """Run a background task, and restart it whenever it fails because of the storage."""
    is_done = False
    while not is_done:
        try:
            await work()
            is_done = True
        except* NoSpace:
            await asyncio.sleep(RETRY_S)


class WatchedDatabase(Database):
    def __init__(self, file: Path, migrations: Path, problems: list[Callable[[], str]]) -> None:
        super().__init__(file, migrations)
        self._is_open = False
        self._damage = ""
        self._disk_failure = ""
        self._disk_failed = asyncio.Event()
        self._checked = asyncio.Event()
        self._copying: sqlite3.Connection | None = None
        self._changes_copied = 0
        problems.append(self.problem)

    async def __aenter__(self) -> Self:
        if cause := _evident_damage(self._file):
            self._note_damage(cause)
        with suppress(NoSpace):
            await self.transaction(lambda _: None)
        self._tasks = [asyncio.create_task(work) for work in (self._roll(), self._probe())]
        with suppress(TimeoutError):
            async with asyncio.timeout(FIRST_CHECK_WAIT_S):
                await self._checked.wait()
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        if copying := self._copying:
            with suppress(sqlite3.Error):
                copying.interrupt()
        elif self._has_news() and not self.problem() and self._size() < SMALL_BYTES:
            await self._check_and_copy(wants_copy=True)
        if self._is_open:
            await super().__aexit__()

    def problem(self) -> str:
        if self._is_open and not self._size():
            self._note_damage("it is empty or gone")
        if not self._damage and not os.access(self._file.parent, os.W_OK):
            return f"the disk that holds {self._file.parent} is read-only"
        return self._damage or self._disk_failure

    async def _require_sound(self) -> None:
        await self._checked.wait()
        if self._damage:
            raise Damaged(self._damage)

    async def transaction(self, work: Callable[[sqlite3.Connection], T]) -> T:
        try:
            if not self._is_open:
                await self._on_thread(self._open_late)
            return await super().transaction(work)
        except Damaged as error:
            self._note_damage(error.details.get("cause", ""))
            raise Damaged(self._damage) from None
        except NoSpace as error:
            if self._damage:  # the write was refused here, not by the disk
                raise Damaged(self._damage) from None
            if not self._disk_failure:
                log.error("%s", error)
            self._disk_failure = error.message
            self._disk_failed.set()
            raise

    def _open_late(self) -> None:
        if self._damage:
            raise Damaged(self._damage)
        if not self._is_open:
            try:
                self._connection = _open(self._file, self._migrations)
            except Invalid as error:
                raise Damaged(error.message, **error.details) from None
            self._is_open = True

    def _note_damage(self, cause: str) -> None:
        if not self._damage:
            self._damage = describe_damage(self._file, cause)
            log.error("%s", self._damage)
            if self._is_open:
                self._thread.submit(self._connection.execute, "PRAGMA query_only = ON")

    async def _probe(self) -> None:
        """Find out when the disk takes writes again."""

        def rewrite_header(db: sqlite3.Connection) -> None:
            (version,) = db.execute("PRAGMA user_version").fetchone()
            db.execute(f"PRAGMA user_version = {version}")

        while not self._damage:
            await self._disk_failed.wait()
            await asyncio.sleep(RETRY_S)
            with suppress(NoSpace):
                await self.transaction(rewrite_header)
                self._disk_failure = ""
                self._disk_failed.clear()

    async def _roll(self) -> None:
        ages = [abs(time.time() - copy.stat().st_mtime) for copy in copies_of(self._file)]
        await self._check_and_copy(wants_copy=not ages or ages[-1] > self._interval_s())
        self._checked.set()
        while not self._damage:
            await asyncio.sleep(self._interval_s())
            if self._has_news():
                await self._check_and_copy(wants_copy=True)

    async def _check_and_copy(self, wants_copy: bool) -> None:
        """Check and copy on a separate connection, so that the service keeps working meanwhile."""

        def work() -> str:
            if cause := _evident_damage(self._file):
                return cause
            with closing(_reader(self._file)) as self._copying:
                if not (cause := _check(self._copying)) and wants_copy:
                    _copy(self._copying, self._file)
                return cause

        if self._damage or not self._is_open:
            return
        # Counted between transactions, since the copy will lack what is not yet committed.
        counting = self._thread.submit(lambda: self._connection.total_changes)
        changes = await asyncio.wrap_future(counting)
        try:
            if cause := await asyncio.to_thread(work):
                self._note_damage(cause)
            elif wants_copy:
                self._changes_copied = changes
        except (OSError, sqlite3.Error, NoSpace) as error:
            log.warning("no local backup of %s was made: %s", self._file, error)
        self._copying = None

    def _has_news(self) -> bool:
        return self._is_open and self._connection.total_changes != self._changes_copied

    def _interval_s(self) -> float:
        return max(COPY_EVERY_S, self._size() / COPIED_BYTES_PER_S)

    def _size(self) -> int:
        with suppress(FileNotFoundError):
            return self._file.stat().st_size
        return 0


def _evident_damage(file: Path) -> str:
    """Find damage that SQLite would mistake for a new database, and so discard its log."""
    if file.exists():
        return "" if file.stat().st_size else "it is empty"
    return (
        "it is missing; to start with an empty one, remove its backups too"
        if copies_of(file)
        else ""
    )


def _reader(file: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True, check_same_thread=False)


def _check(reader: sqlite3.Connection) -> str:
    try:
        (verdict,) = reader.execute("PRAGMA quick_check(1)").fetchone()
        (version,) = reader.execute("PRAGMA user_version").fetchone()
    except sqlite3.Error as error:
        if isinstance(_typed(error, Path()), Damaged):
            return str(error)
        raise
    if verdict != "ok":
        return str(verdict).splitlines()[-1][:200]
    return "" if version else "it has no tables"


def _copy(reader: sqlite3.Connection, file: Path) -> None:
    old = copies_of(file)
    if shutil.disk_usage(file.parent).free < 4 * file.stat().st_size + SMALL_BYTES:
        raise DiskFailed("the disk has too little room")
    number = int(old[-1].name[-8:]) + 1 if old else 1
    draft = file.with_suffix(".backup-unfinished")
    try:
        draft.unlink(missing_ok=True)
        draft.touch(mode=0o600)
        reader.execute("VACUUM INTO ?", (str(draft),))
        flush(draft)
        draft.replace(file.with_suffix(f".backup-{number:08}"))
    finally:
        draft.unlink(missing_ok=True)
    flush(file.parent)
    for copy in old[: 1 - KEPT_COPIES]:
        copy.unlink()
