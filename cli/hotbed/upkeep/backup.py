"""`hotbed backup`: all that a farm stores, as one zip file, while it goes on printing."""

import asyncio
import os
import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import aclosing, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

import msgspec
from rich.progress import track

from hotbed import local_bus
from hotbed.display import printable
from hotbed.upkeep.backup_format import BLOBS, MANIFEST, Manifest, belongs, schemas
from hotbed_files.settings import FilesSettings
from hotbed_files.stores import Stores
from hotbed_proto import files
from hotbed_proto.errors import CommandFailed, Conflict, HotbedError, Invalid, NotFound
from hotbed_proto.kit._storage import _evident_damage, describe_damage
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.restoring import KEEPERS
from hotbed_proto.kit.settings import Settings
from hotbed_proto.kit.transfer import read_file
from hotbed_proto.roots import ListFolder, Place

CATALOGUE = "files/files.db"
MAX_CONFIG_BYTES = 16 * 2**20  # any large file may be stored beside a printer.cfg
_USED = """SELECT blob FROM entries WHERE blob NOT NULL
UNION SELECT gcode FROM scans WHERE gcode NOT NULL"""
_HELD = "SELECT blob FROM holds"


def back_up(data_dir: Path, file: Path) -> None:
    """Write the backup. The file appears only once it is complete and on the disk."""
    if not any((data_dir / service).is_dir() for service in KEEPERS):
        raise NotFound(f"{data_dir} holds no hotbed data")
    if file.exists():
        raise Conflict(f"{file} exists; name another file")
    if not file.parent.is_dir():
        raise NotFound(f"there is no folder {file.parent}")
    with TemporaryDirectory(dir=file.parent, prefix=".hotbed-") as name:
        scratch = Path(name)
        draft = scratch / "backup.zip"
        draft.touch(mode=0o600)  # it holds the keys
        with ZipFile(draft, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
            faults = _add_library(archive, data_dir, scratch / "copy.db")
            for path in _own_files(data_dir):
                source = data_dir / path
                is_database = source.suffix == ".db" and path.partition("/")[0] in KEEPERS
                archive.write(
                    _snapshot(source, scratch / "copy.db") if is_database else source, path
                )
            asyncio.run(_add_configs(archive, data_dir))
            manifest = Manifest(1, time.time(), _stored_schemas(data_dir), sorted(faults))
            archive.writestr(MANIFEST, msgspec.json.encode(manifest))
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(file)
    print(f"{file}: {file.stat().st_size / 1e6:.1f} MB. It holds the farm's keys: keep it private.")
    if faults:
        raise CommandFailed(
            f"{len(faults)} of the library's contents are lost or damaged; all else is backed up"
        )


def _stored_schemas(data_dir: Path) -> dict[str, int]:
    """Before an upgrade the data is older than this code, and the old version must restore it."""
    stored = schemas()
    for name in KEEPERS:
        if (database := data_dir / name / f"{name}.db").exists():
            with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as live:
                [stored[name]] = live.execute("PRAGMA user_version").fetchone()
    return stored


def _own_files(data_dir: Path) -> Iterator[str]:
    for pattern in ("*", *(f"{service}/**/*" for service in KEEPERS), "printers/*/config/**/*"):
        for source in sorted(data_dir.glob(pattern)):
            path = source.relative_to(data_dir).as_posix()
            library = path == CATALOGUE or path.startswith(BLOBS)
            if belongs(path) and not library and source.is_file():
                yield path


def _snapshot(database: Path, copy: Path) -> Path:
    """Take a consistent copy of a database that its service may be writing."""
    copy.unlink(missing_ok=True)
    if damage := _evident_damage(database):
        raise Invalid(describe_damage(database, damage))
    try:
        with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as live:
            live.execute("VACUUM INTO ?", (str(copy),))
    except sqlite3.Error as error:
        raise Invalid(f"{database} cannot be copied: {error}") from None
    return copy


def _add_library(archive: ZipFile, data_dir: Path, copy: Path) -> set[str]:
    """Returns the contents that could not be read.

    A missing blob may only have been deleted meanwhile. It counts as lost if the next snapshot of
    the catalogue still lists it and a second attempt cannot find it either.
    """
    if not (data_dir / CATALOGUE).exists():
        return set()
    stores = Stores(data_dir, Settings(data_dir).section("files", FilesSettings))
    tried: set[str] = set()
    damaged: set[str] = set()
    missed: set[str] = set()
    while True:
        with closing(sqlite3.connect(_snapshot(data_dir / CATALOGUE, copy))) as catalogue:
            used = {sha256 for (sha256,) in catalogue.execute(_USED)}
            if catalogue.execute("PRAGMA user_version").fetchone()[0] >= 3:
                used |= {sha256 for (sha256,) in catalogue.execute(_HELD)}
            if catalogue.execute("PRAGMA user_version").fetchone()[0] >= 4:
                used |= {sha256 for (sha256,) in catalogue.execute("SELECT gcode FROM plates")}
        missed_before, missed = missed, set()
        for sha256 in track(sorted(used - tried), "copying the library", transient=True):
            try:
                stores.read(sha256, 0, 1)
                with archive.open(BLOBS + sha256, "w", force_zip64=True) as member:
                    tried.add(sha256)
                    member.writelines(stores.chunks(sha256))
            except (FileNotFoundError, Invalid):
                missed.add(sha256)
                damaged |= {sha256} & tried
        if missed <= missed_before:
            archive.write(copy, CATALOGUE)
            return missed | damaged


async def _add_configs(archive: ZipFile, data_dir: Path) -> None:
    """A printer.cfg may lie anywhere, on any board, so each node is asked for its own."""
    try:
        async with local_bus.connect(data_dir) as bus:
            for printer in await local_bus.printer_names(bus):
                try:
                    await _add_config_root(archive, bus, printer)
                except HotbedError as error:
                    _warn(f"{printer}'s config is left out, unless it is in {data_dir}: {error}")
    except HotbedError as error:
        _warn(f"printers' configs outside {data_dir} are left out: {error}")


async def _add_config_root(archive: ZipFile, bus: Bus, printer: str) -> None:
    request = ListFolder(Place(printer, "config", ""), True)
    present = set(archive.namelist())
    for entry in (await bus.call(files.NODE_LIST.of(printer), request)).entries:
        path = f"printers/{printer}/config/{entry.path}"
        if entry.is_folder or path in present or not belongs(path):
            continue
        if entry.size > MAX_CONFIG_BYTES:
            _warn(f"{printer}'s {entry.path} is left out: it is over {MAX_CONFIG_BYTES} bytes")
            continue
        place = Place(printer, "config", entry.path)
        async with aclosing(read_file(bus, place, entry, 0, entry.size)) as chunks:
            archive.writestr(path, b"".join([chunk async for chunk in chunks]))


def _warn(text: str) -> None:
    print(printable(text), file=sys.stderr)
