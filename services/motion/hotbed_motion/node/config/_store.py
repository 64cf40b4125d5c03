"""The versions on the disk: one index, and each distinct file once, under its SHA-256.

Every method that touches the disk blocks. The list is replaced and never changed, so the event
loop may read it at any time.
"""

import hashlib
import logging
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from hotbed_motion.disk import replacing
from hotbed_motion.node.config._capture import Capture, Contents
from hotbed_proto.config_versions import ConfigVersion
from hotbed_proto.errors import Damaged, NotFound

MAX_VERSIONS = 100
MAX_STORED_BYTES = 32 << 20
MAX_CAUSE_LENGTH = 300

log = logging.getLogger(__name__)


class Kept(Struct, frozen=True):
    about: ConfigVersion
    contents: Contents
    sizes: dict[str, int]  # by SHA-256

    @property
    def number(self) -> int:
        return self.about.number


class Store:
    def __init__(self, folder: Path) -> None:
        self.versions: list[Kept] = []  # oldest first
        self._index = folder / "index-v1.json"
        self._blobs = folder / "files"
        self._is_loaded = False

    @property
    def newest(self) -> Kept | None:
        return self.versions[-1] if self.versions else None

    @property
    def last_good(self) -> Kept | None:
        return next((each for each in reversed(self.versions) if each.about.has_run), None)

    def find(self, contents: Contents) -> Kept | None:
        return next((each for each in reversed(self.versions) if each.contents == contents), None)

    def get(self, number: int) -> Kept:
        for kept in self.versions:
            if kept.number == number:
                return kept
        known = f"{self.versions[0].number} to {self.versions[-1].number}" if self.versions else ""
        raise NotFound(f"the config has no version {number}; it has {known or 'none'}")

    def load(self) -> None:
        if self._is_loaded:
            return
        try:
            self.versions = msgspec.json.decode(self._index.read_bytes(), type=list[Kept])
        except FileNotFoundError:
            pass
        except (msgspec.DecodeError, UnicodeError) as error:
            log.error("%s is damaged, so the config's versions begin anew: %s", self._index, error)
            with suppress(OSError):  # the files may still be of use to a person
                self._blobs.replace(self._blobs.with_name("files-of-damaged-index"))
            self._index.replace(self._index.with_suffix(".damaged"))
        self._is_loaded = True

    def keep(self, capture: Capture, cause: str, spared: Collection[int | None] = ()) -> Kept:
        """Add a version, unless the newest one has the same contents."""
        self.load()
        newest, contents = self.newest, capture.contents
        if newest and newest.contents == contents:
            return newest
        self._blobs.mkdir(parents=True, exist_ok=True)
        for sha256, data in capture.blobs.items():
            path = self._blobs / sha256
            if not (path.exists() and path.read_bytes() == data):
                with replacing(path) as file:
                    file.write(data)
        about = ConfigVersion(
            newest.number + 1 if newest else 1,
            time.time(),
            cause[:MAX_CAUSE_LENGTH] if newest else "as first seen",
            sorted(contents.files),
            contents.changes_since(newest.contents if newest else None),
        )
        kept = Kept(about, contents, {sha256: len(data) for sha256, data in capture.blobs.items()})
        good = self.last_good
        versions = _within_bounds(
            [*self.versions, kept], {*spared, kept.number, good.number if good else None}
        )
        self._save(versions)
        self.versions = versions
        used = {sha256 for each in versions for sha256 in each.sizes}
        for path in self._blobs.iterdir():
            if path.name not in used:
                path.unlink()
        return kept

    def amend(self, number: int, **fields: object) -> None:
        """The change holds in memory even if the disk refuses it."""
        versions = [
            Kept(msgspec.structs.replace(each.about, **fields), each.contents, each.sizes)
            if each.number == number
            else each
            for each in self.versions
        ]
        if versions != self.versions:
            self.versions = versions
            self._save(versions)

    def read(self, kept: Kept, name: str) -> bytes:
        if name not in kept.contents.files:
            raise NotFound(f"version {kept.number} of the config has no file {name[:200]}")
        sha256 = kept.contents.files[name]
        with suppress(FileNotFoundError):
            if hashlib.sha256(data := (self._blobs / sha256).read_bytes()).hexdigest() == sha256:
                return data
        raise Damaged(f"the copy of {name} in version {kept.number} is lost or damaged")

    def _save(self, versions: list[Kept]) -> None:
        with replacing(self._index) as file:
            file.write(msgspec.json.encode(versions))


def _within_bounds(versions: list[Kept], spared: Collection[int | None]) -> list[Kept]:
    """Takes the spared versions, and then the newest others for as long as they fit."""
    taken: list[Kept] = []
    counted: set[str] = set()
    size = 0
    for kept in sorted(versions, key=lambda each: (each.number not in spared, -each.number)):
        size += len(msgspec.json.encode(kept))
        size += sum(length for sha256, length in kept.sizes.items() if sha256 not in counted)
        if kept.number not in spared and (len(taken) >= MAX_VERSIONS or size > MAX_STORED_BYTES):
            break
        counted.update(kept.sizes)
        taken.append(kept)
    return sorted(taken, key=lambda each: each.number)
