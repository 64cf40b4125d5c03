"""How a backup takes the place of a service's data, also while the service runs.

`hotbed restore` leaves the files in `restored/`, inside the service's folder. A running service
exits when it sees them, and its next start puts them in place. After a crash halfway, the next
start does it again.
"""

import fcntl
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hotbed_proto.kit._beat import next_beat

KEEPERS = ("auth", "farm", "files")  # the services that store something
RESTORED = "restored"
REPLACED = ".before-restore"
LOOK_EVERY_S = 5.0


@contextmanager
def using(folder: Path) -> Iterator[None]:
    """Lock a service's folder, after putting any waiting backup in place."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _opened(folder) as descriptor:
        try_to_restore(folder)
        fcntl.flock(descriptor, fcntl.LOCK_SH)
        yield


def try_to_restore(folder: Path) -> bool:
    """Put a waiting backup in place. False if one still waits, because the folder is in use."""
    waiting = folder / RESTORED
    with _opened(folder) as descriptor, suppress(BlockingIOError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if waiting.is_dir():
            for file in [file for file in waiting.rglob("*") if file.is_file()]:
                put_in_place(file, folder / file.relative_to(waiting))
            shutil.rmtree(waiting)
            os.sync()
    return not waiting.is_dir()


def put_in_place(file: Path, place: Path) -> None:
    """Move the restored files into place. Replaced files are kept beside them, if they differ."""
    place.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if place.parent.name != "blobs" and not _same(file, place):  # a blob's name is its content
        # SQLite would apply the old file's log to the new one.
        for ending in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                os.replace(f"{place}{ending}", f"{place}{REPLACED}{ending}")
    file.replace(place)


async def wait_for_backup(folders: Sequence[Path]) -> None:
    while not any((folder / RESTORED).is_dir() for folder in folders):
        await next_beat(LOOK_EVERY_S)


def _same(file: Path, place: Path) -> bool:
    return place.suffix != ".db" and place.is_file() and file.read_bytes() == place.read_bytes()


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
