"""A folder on the disk as a file root. Every method blocks, so it is called in a thread."""

import errno
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from posixpath import basename, dirname, join

from hotbed_proto.errors import Conflict, Forbidden, HotbedError, Invalid, NotFound, TooLarge
from hotbed_proto.kit._disk import UNFINISHED_PREFIX, replacing, unfinished_beside
from hotbed_proto.roots import MAX_DEPTH, DiskUsage, Entry, Listing, check_new_name

MAX_ENTRIES = 100_000
# Many owners keep printer.cfg in their home folder, or under version control.
PRIVATE_NAMES = frozenset({".git", ".gnupg", ".ssh"})

REFUSALS: dict[int | None, tuple[type[HotbedError], str]] = {
    errno.ENOENT: (NotFound, "does not exist"),
    errno.ENOTDIR: (NotFound, "is not a folder, or lies in something that is not"),
    errno.ELOOP: (NotFound, "is a link that leads back to itself"),
    errno.EEXIST: (Conflict, "exists already"),
    errno.EISDIR: (Conflict, "is a folder"),
    errno.ENOTEMPTY: (Conflict, "is not empty"),
    errno.ENAMETOOLONG: (Invalid, "is too long a name for the printer's disk"),
    errno.EACCES: (Forbidden, "is not accessible to the user that hotbed runs as"),
    errno.EPERM: (Forbidden, "is not accessible to the user that hotbed runs as"),
    errno.EROFS: (Forbidden, "is on a read-only disk"),
}


@dataclass(frozen=True)
class Root:
    """Paths are clean ones, relative to the folder."""

    name: str
    folder: Path  # with no link in it
    read_only: bool = False
    private: Path | None = None  # a folder that is never shown, should it lie within
    _prefix: str = ""  # only names that begin with it are shown

    def listing(self, path: str, recursive: bool) -> Listing:
        entries: list[Entry] = []
        with self._refusals(path):
            self._scan(self._locate(path), path, MAX_DEPTH if recursive else 0, entries)
            disk = DiskUsage(*shutil.disk_usage(self.folder))
        return Listing(entries, disk, str(self.folder), self.read_only)

    def entry(self, path: str) -> Entry:
        with self._refusals(path):
            return self._describe(path, self._locate(path))

    def read(self, path: str, version: str, offset: int, length: int) -> bytes:
        with self._refusals(path):
            real = self._locate(path)
            self._describe(path, real)  # opening a pipe would never return
            with real.open("rb") as file:
                # A log grows while it is read, which leaves its earlier bytes as they were.
                found = _version(os.fstat(file.fileno()))
                if self.read_only:
                    version, found = version.partition("-")[0], found.partition("-")[0]
                if version and version != found:
                    raise Conflict(f"{self.name}/{path} changed while it was being read")
                return os.pread(file.fileno(), length, offset)

    def make_parents(self, path: str) -> list[Entry]:
        """Make the missing folders above a path, and list them."""
        parent = dirname(path)
        with self._refusals(parent):
            if self._locate(parent).exists():
                return []
        return [*self.make_parents(parent), self.make_folder(parent)]

    def make_folder(self, path: str) -> Entry:
        with self._refusals(path):
            self._locate_to_change(path).mkdir()
        return self.entry(path)

    def write(self, path: str, content: Path, modified: float | None, overwrite: bool) -> Entry:
        with self._refusals(path):
            self._locate_to_change(path)
            real = self._locate(path)
            if real.exists() and not overwrite:
                raise Conflict(f"{self.name}/{path} exists already")
            with content.open("rb") as source, replacing(real) as file:
                shutil.copyfileobj(source, file)
            if modified is not None:
                os.utime(real, (modified, modified))
        return self.entry(path)

    def delete(self, path: str, is_folder: bool, force: bool) -> Entry:
        entry = self.entry(path)
        if entry.is_folder != is_folder:
            raise Invalid(f"{self.name}/{path} is {'a folder' if entry.is_folder else 'a file'}")
        with self._refusals(path):
            real = self._locate_to_change(path)
            if real.is_symlink() or not is_folder:
                real.unlink()
            elif force:
                shutil.rmtree(real)
            else:
                real.rmdir()
        return Entry(path, 0, 0.0, is_folder)

    def receive(self, path: str, origin: "Root", source: str, *, move: bool) -> Entry:
        """Copy or move something here. If the path is a folder, it goes into that."""
        is_folder = origin.entry(source).is_folder
        old = origin._locate_to_change(source) if move else origin._locate_whole(source)
        with self._refusals(path):
            if self._locate(path).is_dir():
                path = join(path, basename(source))
            new = self._locate_to_change(path)
            if new.is_relative_to(old):
                raise Invalid(f"{origin.name}/{source} cannot be put onto or into itself")
            if new.is_dir() or (is_folder and new.exists()):
                raise Conflict(f"{self.name}/{path} exists already")
            if move and old.is_symlink() and old.parent != new.parent:
                raise Invalid(f"{origin.name}/{source} is a link, which a move would break")
            if move:
                old.replace(new)
            elif is_folder:
                _copy_folder(old, new)
            else:
                self.write(path, old, None, overwrite=True)
        return self.entry(path)

    def _scan(self, real: Path, path: str, depth: int, entries: list[Entry]) -> None:
        for name in sorted(os.listdir(real)):
            child = real / name
            try:
                name.encode()  # the bus carries only Unicode
                entry = self._describe(join(path, name), self._locate(join(path, name)))
                entries.append(entry)
                if entry.is_folder and depth and not child.is_symlink():
                    self._scan(child, entry.path, depth - 1, entries)
            except (OSError, UnicodeEncodeError, Forbidden, NotFound):
                continue
            if len(entries) > MAX_ENTRIES:
                raise TooLarge(f"{self.name} has more than {MAX_ENTRIES} files and folders")

    def _describe(self, path: str, real: Path) -> Entry:
        found = real.stat()
        is_folder = stat.S_ISDIR(found.st_mode)
        if not (is_folder or stat.S_ISREG(found.st_mode)):
            raise NotFound(f"{self.name}/{path} is neither a file nor a folder")
        read_only = self.read_only or not os.access(real, os.W_OK)
        return Entry(path, found.st_size, found.st_mtime, is_folder, read_only, _version(found))

    def _locate(self, path: str) -> Path:
        """Where a path leads, through any links."""
        real = Path(os.path.realpath(self.folder / path))
        if not real.is_relative_to(self.folder):
            raise Forbidden(f"{self.name}/{path} is a link out of its root, which is not followed")
        names = real.relative_to(self.folder).parts
        if names and not names[0].startswith(self._prefix):
            raise NotFound(f"{self.name}/{path} does not exist")
        if any(name in PRIVATE_NAMES or name.startswith(UNFINISHED_PREFIX) for name in names) or (
            names and self.private and real.is_relative_to(self.private)
        ):
            raise Forbidden(f"{self.name}/{path} is private")
        return real

    def _locate_whole(self, path: str) -> Path:
        """Locates a path for an action that affects everything under it."""
        real = self._locate(path)
        if not path:
            raise Forbidden(f"this cannot be done to the root {self.name} itself")
        if self.private and self.private.is_relative_to(real):
            raise Forbidden(f"{self.name}/{path} holds hotbed's own data")
        return real

    def _locate_to_change(self, path: str) -> Path:
        """Locates the path itself, without following it if it is a link."""
        if self.read_only:
            raise Forbidden(f"the root {self.name} is read-only")
        self._locate_whole(path)
        real = self._locate(dirname(path)) / basename(path)
        if not os.path.lexists(real):
            check_new_name(path)
        return real

    @contextmanager
    def _refusals(self, path: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in REFUSALS:
                raise
            kind, complaint = REFUSALS[error.errno]
            raise kind(f"{self.name}/{path} {complaint}") from None


def _version(found: os.stat_result) -> str:
    return f"{found.st_ino:x}-{found.st_mtime_ns:x}-{found.st_size:x}"


def _copy_folder(old: Path, new: Path) -> None:
    unfinished = unfinished_beside(new)
    try:
        unfinished.mkdir()  # or copytree would make the folders above it too
        shutil.copytree(old, unfinished, symlinks=True, dirs_exist_ok=True)
        unfinished.rename(new)
    except shutil.Error:
        raise Conflict(
            f"a part of the folder {old.name} cannot be copied, so nothing was copied"
        ) from None
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
