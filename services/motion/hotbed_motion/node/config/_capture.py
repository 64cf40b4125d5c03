"""Finds the files and links that make up a config. It blocks, so it is called in a thread."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from msgspec import Struct

from hotbed_kernel.config.reader import MAX_BYTES, decode_lines, read_config
from hotbed_motion.core.config_files import DiskFiles
from hotbed_motion.rehearsal._config_messages import Recording
from hotbed_proto.errors import Forbidden, Invalid, TooLarge
from hotbed_proto.kit._folder_root import Root

MAX_LINKS = 40  # on the way to one file, as in Linux


class Contents(Struct, frozen=True):
    """Each path is relative to the config's folder, and passes through no link."""

    files: dict[str, str]  # the SHA-256 of each
    links: dict[str, str]  # where each points
    # Included from beyond the folder. Such a file may be a secret, or other printers may share it,
    # so only its SHA-256 is kept.
    outside: dict[str, str]
    main: str  # printer.cfg, which is among `files` wherever a link has put it

    def changes_since(self, old: "Contents | None") -> list[str]:
        ours, theirs = self._entries(), old._entries() if old else set()
        return sorted({path for _, path, _ in ours ^ theirs})

    def _entries(self) -> set[tuple[int, str, str]]:
        kinds = enumerate((self.files, self.links, self.outside))
        return {(kind, path, value) for kind, each in kinds for path, value in each.items()}


@dataclass(frozen=True)
class Capture:
    contents: Contents
    blobs: dict[str, bytes]  # of `contents.files`, by SHA-256
    recording: Recording


@dataclass(frozen=True)
class Folder:
    root: Root
    config_file: Path

    def name_of(self, path: str | Path) -> str:
        return os.path.relpath(os.path.realpath(path), self.root.folder)

    def is_inside(self, name: str) -> bool:
        try:
            self.root._locate(name)
        except Forbidden:
            return False
        return True

    def capture(self, instead: Mapping[str, bytes] | None = None) -> Capture:
        """The config on the disk, or as it would be if these paths had other contents."""
        overlay = {os.path.realpath(path): data for path, data in (instead or {}).items()}
        recorder = _Recorder(Recording(str(self.config_file)), overlay)
        read_config(str(self.config_file), recorder)
        contents, blobs = Contents({}, {}, {}, self.name_of(self.config_file)), {}
        for path, data in recorder.recording.files.items():
            name, sha256 = self.name_of(path), hashlib.sha256(data).hexdigest()
            contents.links.update(self._links_to(Path(path)))
            if name == contents.main or self.is_inside(name):
                contents.files[name], blobs[sha256] = sha256, data
            else:
                contents.outside[name] = sha256
        try:
            "".join([*contents.changes_since(None), *contents.links.values()]).encode()
        except UnicodeError:
            raise Invalid("the config includes a file whose name is not UTF-8") from None
        return Capture(contents, blobs, recorder.recording)

    def _links_to(self, path: Path) -> Iterator[tuple[str, str]]:
        here, ahead, links = Path(), list(path.absolute().parts), 0
        while ahead and links < MAX_LINKS:
            step = here.parent if (part := ahead.pop(0)) == ".." else here / part
            if not step.is_symlink():
                here = step
                continue
            target, links = os.readlink(step), links + 1
            ahead[:0] = Path(target).parts
            if self.is_inside(self.name_of(here)):
                yield str(step.relative_to(self.root.folder)), target


class _Recorder:
    """Gives the reader only the lines that include a file.

    Parsing the rest would compete with a running print for the interpreter.
    """

    def __init__(self, recording: Recording, overlay: Mapping[str, bytes]) -> None:
        self.recording = recording
        self._overlay = overlay
        self._bytes_left = MAX_BYTES

    def read(self, path: str, limit: int) -> bytes:
        try:
            data = None if "\0" in path else self._overlay.get(os.path.realpath(path))
            data = DiskFiles().read(path, self._bytes_left + 1) if data is None else data
        except OSError as error:
            self.recording.failures[path] = error.strerror or str(error)
            raise
        self._bytes_left -= len(data)
        if self._bytes_left < 0:
            raise TooLarge(f"the config is larger than {MAX_BYTES >> 20} MiB")
        self.recording.files[path] = data
        lines = (line.strip() for line in decode_lines(data) if "[include " in line)
        return "\n".join(line for line in lines if line.startswith("[include ")).encode()

    def glob(self, folder: str, pattern: str) -> list[str]:
        found = DiskFiles().glob(folder, pattern)
        for unwritten in (path for path in self._overlay if not os.path.lexists(path)):
            above, name = os.path.split(unwritten)
            wanted_above, wanted_name = os.path.split(os.path.join(folder, pattern))
            is_hidden = name.startswith(".") and not wanted_name.startswith(".")
            is_there = fnmatchcase(above, real := os.path.realpath(wanted_above)) or above == real
            if is_there and fnmatchcase(name, wanted_name) and not is_hidden:
                found.append(os.path.join(wanted_above if above == real else above, name))
        self.recording.matches.setdefault(folder, {})[pattern] = found
        return found
