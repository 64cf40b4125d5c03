"""Where contents are kept, by their SHA-256."""

import os
import shutil
from pathlib import Path
from typing import Protocol

from hotbed_proto.roots import DiskUsage


class Blobs(Protocol):
    """Every method may block, and is called from a worker thread."""

    def keep(self, sha256: str, staged: Path) -> None:
        """Store a file that is already flushed, or take it over. It is durable on return."""

    def read(self, sha256: str, offset: int, length: int) -> bytes:
        """Raises FileNotFoundError if there is no such blob."""

    def remove(self, sha256: str) -> None:
        """It is no error if the blob is absent."""


class BlobStore(Blobs, Protocol):
    """All of a library's contents."""

    def usage(self) -> DiskUsage: ...


class Shelf(Blobs, Protocol):
    """One store, local or S3, that holds some of the contents."""

    def names(self) -> set[str]: ...


class LocalBlobs:
    """Blobs in a folder, which must be on the same file system as the staged uploads."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        _flush_folder(folder.parent)

    def keep(self, sha256: str, staged: Path) -> None:
        # An equal blob is replaced too. That costs nothing, and repairs one that the disk has
        # corrupted.
        staged.replace(self._folder / sha256)
        _flush_folder(self._folder)

    def read(self, sha256: str, offset: int, length: int) -> bytes:
        with (self._folder / sha256).open("rb", buffering=0) as blob:
            return os.pread(blob.fileno(), length, offset)

    def remove(self, sha256: str) -> None:
        (self._folder / sha256).unlink(missing_ok=True)

    def names(self) -> set[str]:
        return set(os.listdir(self._folder))

    def usage(self) -> DiskUsage:
        return DiskUsage(*shutil.disk_usage(self._folder))


def _flush_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
