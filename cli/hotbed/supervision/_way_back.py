"""Keeps the databases as they were before a new version, which may migrate them, first ran.

The services must be stopped for each of these steps.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from hotbed import _versions
from hotbed_proto.kit import restoring
from hotbed_proto.kit._flush import flush
from hotbed_proto.kit._storage import copies_of


def prepare(data_dir: Path, version: Path) -> None:
    for database, copy in _pairs(data_dir):
        copy.unlink(missing_ok=True)
        if database.exists():
            copy.touch(mode=0o600)
            with closing(_reader(database)) as reader:
                reader.execute("VACUUM INTO ?", (str(copy),))
            flush(copy)
            flush(copy.parent)
    _versions.appoint(data_dir, _versions.ON_TRIAL, version)


def give_up(data_dir: Path, makes_current: bool) -> None:
    """The new version is healthy."""
    if makes_current:
        _versions.promote(data_dir, _versions.ON_TRIAL, _versions.CURRENT)
    _forget(data_dir)


def take(data_dir: Path) -> list[str]:
    """Undo a trial, if one was begun. After a crash half-way, this can be done again.

    A database whose schema is unchanged stays, with all that was written meanwhile. Returns the
    names of those that were put back.
    """
    restored = []
    for database, copy in _pairs(data_dir) if _versions.find(data_dir, _versions.ON_TRIAL) else ():
        if (schema := _schema(copy)) and schema != _schema(database):
            for rolling in copies_of(database):
                if _schema(rolling) > schema:
                    rolling.unlink()
            restoring.put_in_place(copy, database)
            flush(database.parent)
            restored.append(database.stem)
    _forget(data_dir)
    return restored


def _forget(data_dir: Path) -> None:
    _versions.dismiss(data_dir, _versions.ON_TRIAL)
    for _, copy in _pairs(data_dir):
        with suppress(OSError):
            copy.unlink()


def _pairs(data_dir: Path) -> list[tuple[Path, Path]]:
    databases = [data_dir / name / f"{name}.db" for name in restoring.KEEPERS]
    return [(database, database.with_suffix(".backup-before-upgrade")) for database in databases]


def _schema(database: Path) -> int:
    """0 if it is missing or cannot be read."""
    with suppress(sqlite3.Error), closing(_reader(database)) as reader:
        return int(reader.execute("PRAGMA user_version").fetchone()[0])
    return 0


def _reader(database: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)
