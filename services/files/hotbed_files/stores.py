"""The local folder and the bucket as one store, so that a library works halfway through a move."""

import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hotbed_files.blobs import LocalBlobs, Shelf
from hotbed_files.settings import FilesSettings
from hotbed_proto.errors import Invalid
from hotbed_proto.roots import DiskUsage

COPY_BYTES = 8 * 2**20


class Stores:
    """New contents go to the chosen store. Those that it lacks are looked for in the other."""

    def __init__(self, data_dir: Path, settings: FilesSettings) -> None:
        self._incoming = data_dir / "files" / "incoming"
        self._local = LocalBlobs(data_dir / "files" / "blobs")
        # the local one comes first, because it is always available
        self._shelves: list[Shelf] = [self._local]
        if settings.s3_url:
            from hotbed_files.s3 import S3Blobs  # its libraries take 15 MiB

            self._shelves.append(S3Blobs(settings, data_dir))
        self._chosen = self._shelves[settings.store == "s3"]
        self._others = [shelf for shelf in self._shelves if shelf is not self._chosen]

    def keep(self, sha256: str, staged: Path) -> None:
        self._chosen.keep(sha256, staged)
        if self._chosen is not self._local:
            self._local.remove(sha256)  # the local copy would be read first, and may be corrupt

    def read(self, sha256: str, offset: int, length: int) -> bytes:
        for shelf in self._shelves:
            with suppress(FileNotFoundError):
                return shelf.read(sha256, offset, length)
        # It may have moved between the two lookups.
        return self._chosen.read(sha256, offset, length)

    def remove(self, sha256: str) -> None:
        for shelf in self._shelves:
            shelf.remove(sha256)

    def usage(self) -> DiskUsage:
        """A bucket reports no size.

        Every upload passes through the local disk, so that is the limit.
        """
        return self._local.usage()

    def names(self) -> set[str]:
        return {name for shelf in self._shelves for name in shelf.names()}

    def misplaced(self) -> set[str]:
        return {name for shelf in self._others for name in shelf.names()}

    def chunks(self, sha256: str) -> Iterator[bytes]:
        """Yield a whole content. Raises Invalid at the end if it does not match its hash."""
        digest, offset = hashlib.sha256(), 0
        while chunk := self.read(sha256, offset, COPY_BYTES):
            digest.update(chunk)
            offset += len(chunk)
            yield chunk
        if digest.hexdigest() != sha256:
            raise Invalid(f"the stored content {sha256} is damaged")

    def move(self, sha256: str) -> None:
        """Move a content to the chosen store.

        The old copy is removed once the new one is checked and durable.
        """
        staged = self._incoming / secrets.token_hex(16)
        try:
            with staged.open("xb") as copy:
                copy.writelines(self.chunks(sha256))
                copy.flush()
                os.fsync(copy.fileno())
            self._chosen.keep(sha256, staged)
        finally:
            staged.unlink(missing_ok=True)
        for shelf in self._others:
            shelf.remove(sha256)
