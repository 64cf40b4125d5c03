"""Backups of what one printer's clients keep: their settings and the cameras.

The rest of the database belongs to the whole farm, and `hotbed backup` covers that.
"""

import asyncio
import re
import sqlite3
from contextlib import closing
from pathlib import Path

from hotbed_farm.webcams import Cameras
from hotbed_proto import farm
from hotbed_proto._upkeep import SETTINGS_RESTORED, Backup, BackupPath, Compacted, Restored
from hotbed_proto.contract import Empty, check_name
from hotbed_proto.errors import Conflict, DiskFailed, Invalid, NotFound, TooLarge
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit._flush import flush
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database

MAX_BACKUPS = 20  # of one printer
MARK, FORMAT = 0x48425342, 1  # a backup's application_id and user_version
# A backup leaves the printer's name out. `owner` is what follows it: a viewer's settings have one.
COLUMNS = {"client_settings": "namespace, key, size, value", "webcams": "uid, webcam"}
_OF_PRINTER = "substr(printer || '/', 1, length(?1) + 1) = ?1 || '/'"
_FILENAME = re.compile(r"\w[\w .()+-]*")
MAX_FILENAME_BYTES = 200

Tables = dict[str, list[tuple[object, ...]]]


class SettingsBackups:
    def __init__(self, bus: Bus, db: Database, cameras: Cameras, folder: Path) -> None:
        self._bus = bus
        self._db = db
        self._cameras = cameras
        self._folder = folder
        self._writing = asyncio.Lock()

    async def listing(self, request: OfPrinter, _call: Call) -> list[str]:
        return await asyncio.to_thread(_names, self._folder / check_name(request.printer))

    async def add(self, request: Backup, _call: Call) -> BackupPath:
        file = self._file(request)
        tables = await self._db.transaction(lambda db: _take(db, request.printer))
        async with self._writing:
            try:
                await asyncio.to_thread(_write, file, tables)
            except (OSError, sqlite3.Error) as error:
                raise DiskFailed(f"{file} cannot be written: {error}") from None
        return BackupPath(str(file))

    async def delete(self, request: Backup, call: Call) -> BackupPath:
        async with self._writing:
            file = await self._existing(request, call)
            try:
                await asyncio.to_thread(file.unlink)
            except OSError as error:
                raise DiskFailed(f"{file} cannot be deleted: {error}") from None
        return BackupPath(str(file))

    async def restore(self, request: Backup, call: Call) -> Restored:
        tables = await asyncio.to_thread(_read, await self._existing(request, call))
        await self._db.transaction(lambda db: _put_back(db, request.printer, tables))
        printer = OfPrinter(request.printer)
        await self._bus.publish(farm.WEBCAMS_CHANGED, await self._cameras.listing(printer, call))
        await self._bus.publish(SETTINGS_RESTORED, printer)
        return Restored(list(tables), sorted({str(row[1]) for row in tables["client_settings"]}))

    async def compact(self, _request: Empty, _call: Call) -> Compacted:
        await self._db._require_sound()
        return Compacted(*await self._db._compact())

    def _file(self, request: Backup) -> Path:
        name = request.filename
        if not _FILENAME.fullmatch(name) or len(name.encode()) > MAX_FILENAME_BYTES:
            raise Invalid(
                f"a backup's name starts with a letter or a digit, has up to {MAX_FILENAME_BYTES} "
                "bytes, and may also hold spaces and . _ - + ( )"
            )
        return (self._folder / check_name(request.printer) / name).absolute()

    async def _existing(self, request: Backup, call: Call) -> Path:
        file = self._file(request)
        if file.name not in await self.listing(OfPrinter(request.printer), call):
            raise NotFound(f'there is no backup "{file.name}"')
        return file


def _names(folder: Path) -> list[str]:
    return sorted(file.name for file in folder.glob("*") if _FILENAME.fullmatch(file.name))


def _take(db: sqlite3.Connection, printer: str) -> Tables:
    sql = "SELECT substr(printer, length(?1) + 1), {} FROM {} WHERE {} ORDER BY rowid"
    return {
        table: list(map(tuple, db.execute(sql.format(columns, table, _OF_PRINTER), (printer,))))
        for table, columns in COLUMNS.items()
    }


def _put_back(db: sqlite3.Connection, printer: str, tables: Tables) -> None:
    for table, columns in COLUMNS.items():
        db.execute(f"DELETE FROM {table} WHERE {_OF_PRINTER}", (printer,))
        db.executemany(
            f"INSERT INTO {table} (printer, {columns}) VALUES ({_marks(columns)})",
            [(f"{printer}{owner}", *rest) for owner, *rest in tables[table]],
        )


def _write(file: Path, tables: Tables) -> None:
    if file.exists():
        raise Conflict(f'there is a backup "{file.name}" already')
    if len(_names(file.parent)) >= MAX_BACKUPS:
        raise TooLarge(f"a printer may have {MAX_BACKUPS} backups; delete one first")
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = file.with_name(".draft")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as db, db:
        db.execute("PRAGMA journal_mode = OFF")
        db.execute(f"PRAGMA application_id = {MARK}")
        db.execute(f"PRAGMA user_version = {FORMAT}")
        for table, columns in COLUMNS.items():
            db.execute(f"CREATE TABLE {table} (owner, {columns})")
            db.executemany(f"INSERT INTO {table} VALUES ({_marks(columns)})", tables[table])
    flush(draft)
    draft.replace(file)
    flush(file.parent)


def _read(file: Path) -> Tables:
    try:
        with closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)) as db:
            header = "SELECT * FROM pragma_application_id, pragma_user_version, pragma_quick_check"
            if db.execute(header).fetchone() == (MARK, FORMAT, "ok"):
                sql = "SELECT owner, {} FROM {} ORDER BY rowid"
                return {
                    table: db.execute(sql.format(columns, table)).fetchall()
                    for table, columns in COLUMNS.items()
                }
    except sqlite3.Error as error:
        raise Invalid(f'"{file.name}" cannot be read, so nothing has changed: {error}') from None
    raise Invalid(f'"{file.name}" is damaged, or is no backup by this hotbed. Nothing has changed')


def _marks(columns: str) -> str:
    return ", ".join("?" * (columns.count(",") + 2))
