"""Changes the config's folder without losing anything. It blocks, so it is called in a thread."""

import hashlib
import os
import shutil
import time
from collections.abc import Mapping
from itertools import count
from pathlib import Path

from hotbed_motion.disk import replacing, unfinished_beside
from hotbed_motion.node.config._capture import Contents, Folder
from hotbed_proto.errors import Conflict


class Writing:
    """One change. `present` is the config before it, whose files are safe in a version."""

    def __init__(self, folder: Folder, present: Contents) -> None:
        self.touched: list[str] = []
        self.notes: list[str] = []
        self._folder = folder
        self._safe = set(present.files.values())

    def put_back(self, wanted: Contents, files: Mapping[str, bytes]) -> None:
        # Whatever can be refused is refused before the first write.
        for name in [*wanted.links, *files]:
            if name != wanted.main:
                self._folder.root._locate(os.path.dirname(name))
            path = self._folder.root.folder / name
            if path.is_dir() and not path.is_symlink():
                raise Conflict(f"config/{name} is a folder now: move it away first")
        for name, target in wanted.links.items():
            self._link(name, target)
        for name in sorted(files, key=lambda name: name == wanted.main):
            self.write(name, files[name])
        while strays := self._strays(wanted):
            for path in strays:
                path.rename(self._aside(path))
                self.touched.append(os.path.relpath(path, self._folder.root.folder))
        now = self._folder.capture().contents.outside
        for name, sha256 in wanted.outside.items():
            if now.get(name) != sha256:
                self.notes.append(f"{name} has changed, but is outside the config folder")

    def write(self, name: str, data: bytes) -> None:
        path = self._folder.root.folder / name
        if path.is_file() and not path.is_symlink() and _digest(path) == _sha256(data):
            return
        self._make_way(path)
        with replacing(path) as file:
            file.write(data)
        self.touched.append(name)

    def _link(self, name: str, target: str) -> None:
        path = self._folder.root.folder / name
        if not (path.is_symlink() and os.readlink(path) == target):
            self._make_way(path)
            (link := unfinished_beside(path)).symlink_to(target)
            link.replace(path)
            self.touched.append(name)

    def _make_way(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_file() and not path.is_symlink() and _digest(path) not in self._safe:
            shutil.copy2(path, self._aside(path))

    def _strays(self, wanted: Contents) -> list[Path]:
        """Files that an include's pattern matches now, and did not match in the wanted version."""
        folder, known = self._folder, {*wanted.files, *wanted.outside}
        for patterns in folder.capture().recording.matches.values():
            for matches in patterns.values():
                if strays := [
                    path
                    for path in map(Path, matches)
                    if folder.name_of(path) not in known
                    and folder.is_inside(folder.name_of(path.parent))
                    and not path.name.startswith(".")
                ]:
                    return strays
        return []

    def _aside(self, path: Path) -> Path:
        """A hidden name, because an include's `*` passes over those."""
        stem = f".{path.name[:50]}.{time.strftime('%Y%m%d_%H%M%S')}"
        names = (path.with_name(f"{stem}-{n}" if n else stem) for n in count())
        aside = next(name for name in names if not os.path.lexists(name))
        self.notes.append(f"{path.name} is set aside as {self._folder.name_of(aside)}")
        return aside


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
