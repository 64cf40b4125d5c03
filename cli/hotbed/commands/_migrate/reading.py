"""Reads another program's files within limits, and leaves no trace beside them."""

import os
import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from hotbed.commands import importing
from hotbed.commands._migrate.plan import Plan
from hotbed_proto.errors import Conflict, HotbedError, Invalid, TooLarge
from hotbed_proto.kit.text import decode_file

MAX_TEXT_BYTES = 32 * 2**20
MAX_DATABASE_BYTES = 2 * 2**30
COPY_ATTEMPTS = 5

# What data of an unexpected shape raises.
_MALFORMED = (
    *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError),
    *(sqlite3.Error, msgspec.MsgspecError),
)


@contextmanager
def or_leave(plan: Plan, what: str) -> Iterator[None]:
    """One thing that cannot be read goes on the list, and keeps no other from coming."""
    try:
        yield
    except HotbedError as error:
        plan.leave(what, error.message)
    except OSError as error:
        plan.leave(what, error.strerror or error)
    except _MALFORMED as error:
        plan.leave(what, f"it cannot be read ({type(error).__name__}: {str(error)[:120]})")


def read_text(file: Path) -> str:
    _check_size(file, MAX_TEXT_BYTES)
    return decode_file(file.read_bytes()).replace("\r\n", "\n")


def list_files(folder: Path, data_dir: Path, skipped: Collection[str] = ()) -> dict[str, Path]:
    """Files and folders by their paths in a root, each folder before its contents."""
    os.listdir(folder)  # the walk would hide this error
    never = {importing._identity(data_dir)} if data_dir.exists() else set()
    return {
        importing._name(path.relative_to(folder)): path
        for path in importing._walk(folder, never)
        if not any(part in skipped for part in path.relative_to(folder).parts)
    }


@contextmanager
def copy_of_database(file: Path) -> Iterator[sqlite3.Connection]:
    """Even a read-only connection writes a -shm file, so SQLite only ever sees a copy."""
    file = file.resolve()
    _check_size(file, MAX_DATABASE_BYTES)
    for _ in range(COPY_ATTEMPTS):
        with TemporaryDirectory() as folder:
            before = _parts(file)
            with suppress(FileNotFoundError):  # a journal that has just been removed
                for part in before:
                    shutil.copyfile(part, Path(folder, part.name))
            if _parts(file) == before:
                with closing(sqlite3.connect(Path(folder, file.name))) as db:
                    db.row_factory = sqlite3.Row
                    yield db
                return
    raise Conflict(f"{file} keeps changing; stop the program that writes it")


def _parts(database: Path) -> dict[Path, tuple[int, int]]:
    found = {}
    for suffix in ("", "-wal", "-journal"):
        with suppress(FileNotFoundError):
            facts = (part := database.with_name(database.name + suffix)).stat()
            found[part] = facts.st_size, facts.st_mtime_ns
    return found


def _check_size(file: Path, limit: int) -> None:
    if file.stat().st_size > limit:
        raise TooLarge(f"{file.name} has more than {limit // 2**20} MiB")
    if not file.is_file():
        raise Invalid(f"{file.name} is not a regular file")
