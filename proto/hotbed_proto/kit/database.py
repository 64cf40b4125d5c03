"""A service's SQLite file: durable, migrated, and off the event loop."""

import asyncio
import errno
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any, Self, TypeVar

from hotbed_proto.errors import Damaged, DiskFailed, HotbedError, Invalid, NoSpace, Unsupported
from hotbed_proto.kit._flush import flush

T = TypeVar("T")
Parameters = Sequence[Any] | Mapping[str, Any]


class Database:
    """Use as `async with Database(file, migrations) as db`.

    `migrations` is a folder of `0001_name.sql`, `0002_name.sql` and so on, without BEGIN or COMMIT.
    One thread does all the work, in the order asked, so transactions never interleave.
    """

    def __init__(self, file: Path, migrations: Path) -> None:
        self._file = file
        self._migrations = migrations
        self._thread = ThreadPoolExecutor(1, f"sqlite-{file.stem}")
        self._reading_thread = ThreadPoolExecutor(1, f"sqlite-{file.stem}-reading")

    async def __aenter__(self) -> Self:
        self._connection = await self._on_thread(lambda: _open(self._file, self._migrations))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._on_thread(self._connection.close)
        self._thread.shutdown()
        self._reading_thread.shutdown(wait=False, cancel_futures=True)

    async def transaction(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work`: all of it is on disk when this returns, and none of it if it raises."""

        def run() -> T:
            with self._connection:
                self._connection.execute("BEGIN")
                return work(self._connection)

        return await self._on_thread(run)

    async def rows(self, sql: str, parameters: Parameters = ()) -> list[sqlite3.Row]:
        return await self.transaction(lambda db: db.execute(sql, parameters).fetchall())

    async def row(self, sql: str, parameters: Parameters = ()) -> sqlite3.Row | None:
        return next(iter(await self.rows(sql, parameters)), None)

    async def execute(self, sql: str, parameters: Parameters = ()) -> int:
        """Run one statement, and return how many rows it changed."""
        return await self.transaction(lambda db: db.execute(sql, parameters).rowcount)

    async def _read_aside(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run a long read on a snapshot, with a connection of its own, so that no write waits."""

        def run() -> T:
            existing = f"{self._file.absolute().as_uri()}?mode=rw"  # never make an empty file
            with closing(sqlite3.connect(existing, isolation_level=None, uri=True)) as connection:
                connection.row_factory = sqlite3.Row
                connection.executescript("PRAGMA query_only = ON; BEGIN")
                return work(connection)

        await self.transaction(lambda _: None)  # a subclass may open its file only now
        return await self._on_thread(run, self._reading_thread)

    async def _compact(self) -> tuple[int, int]:
        """Give free pages back to the disk. Returns the bytes before and after."""

        def size() -> int:
            sql = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            return int(self._connection.execute(sql).fetchone()[0])

        def vacuum() -> tuple[int, int]:
            before = size()
            self._connection.execute("VACUUM")
            self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            return before, size()

        await self.transaction(lambda _: None)  # a subclass may open its file only now
        return await self._on_thread(vacuum)

    async def _on_thread(self, work: Callable[[], T], thread: Executor | None = None) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(thread or self._thread, work)
        except (sqlite3.Error, OSError) as error:
            if typed := _typed(error, self._file):
                raise typed from error
            raise

    async def _require_sound(self) -> None:
        """Call this before deleting anything because of what the database says.

        The base class checks no more than that the file opened.
        """


def _typed(error: BaseException, file: Path) -> HotbedError | None:
    """Translate an error of the disk or the file. Return None for any other error."""
    code, number = getattr(error, "sqlite_errorcode", 0) & 0xFF, getattr(error, "errno", None)
    disk = f"the disk that holds {file.parent}"
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return Damaged(f"{file} is damaged ({error}); restore it from a backup", cause=str(error))
    if code == sqlite3.SQLITE_FULL or number in (errno.ENOSPC, errno.EDQUOT):
        return NoSpace(f"the disk is full, so {file.parent} cannot be written")
    if code == sqlite3.SQLITE_READONLY or number == errno.EROFS:
        return DiskFailed(f"{disk} is read-only")
    if code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN):
        return DiskFailed(f"{disk} is read-only or failing ({error})")
    return None


def _open(file: Path, migrations: Path) -> sqlite3.Connection:
    if not file.exists():
        _create(file, migrations)
    try:
        if not file.stat().st_size:
            raise Damaged(f"{file} is damaged (it is empty)", cause="it is empty")
        return _connect(file, migrations, is_new=False)
    except (sqlite3.Error, Damaged) as error:
        if isinstance(typed := _typed(error, file) or error, Damaged):
            raise Invalid(typed.message, **typed.details) from None
        raise


def _create(file: Path, migrations: Path) -> None:
    """Create the file atomically, so that an empty file always means damage."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f".{file.name}")
    for ending in ("-wal", "-shm", "-journal", ""):
        Path(f"{draft}{ending}").unlink(missing_ok=True)
    draft.touch(mode=0o600)
    _connect(draft, migrations, is_new=True).close()
    for ending in ("-wal", "-shm"):  # SQLite would apply a deleted file's log to this one
        Path(f"{file}{ending}").unlink(missing_ok=True)
    draft.replace(file)
    flush(file.parent)


def _connect(file: Path, migrations: Path, is_new: bool) -> sqlite3.Connection:
    connection = sqlite3.connect(file, isolation_level=None)
    try:
        connection.row_factory = sqlite3.Row
        if not is_new and not connection.execute("PRAGMA user_version").fetchone()[0]:
            raise Damaged(f"{file} is damaged (it has no tables)", cause="it has no tables")
        connection.execute("PRAGMA synchronous = FULL")
        _migrate(connection, file, sorted(migrations.glob("*.sql")))
        connection.execute("PRAGMA foreign_keys = ON")  # only now: a migration may rebuild a table
    except BaseException:
        connection.close()
        raise
    return connection


def _migrate(connection: sqlite3.Connection, file: Path, scripts: list[Path]) -> None:
    numbers = [int(script.stem.partition("_")[0]) for script in scripts]
    if not scripts or numbers != list(range(1, len(scripts) + 1)):
        raise ValueError(f"the migrations of {file.name} must count up from 1, not {numbers}")
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(scripts):
        raise Unsupported(
            f"{file} was written by a newer hotbed (schema {version}, and this one knows up to "
            f"{len(scripts)}); upgrade hotbed, or restore a backup"
        )
    connection.execute("PRAGMA journal_mode = WAL")
    for number, script in enumerate(scripts[version:], version + 1):
        statements = script.read_text(encoding="utf-8")
        connection.executescript(f"BEGIN; {statements}\n; PRAGMA user_version = {number}; COMMIT;")
