"""The config's files for an editor: as text, checked before they are saved, and never lost."""

import asyncio
import codecs
import hashlib
import os

from hotbed_kernel.config.reader import decode_lines
from hotbed_motion.disk import replacing
from hotbed_motion.node.config._capture import Capture, Folder
from hotbed_motion.node.config._versions import Versions
from hotbed_motion.node.storage.roots import Roots
from hotbed_motion.rehearsal._config_messages import Check
from hotbed_proto._config_editing import (
    MAX_TEXT_BYTES,
    ConfigFiles,
    ConfigPath,
    ConfigText,
    Draft,
    DraftChecked,
    EditedMeanwhile,
)
from hotbed_proto.contract import Empty
from hotbed_proto.errors import DiskFailed, Invalid, NotFound, RateLimited, TooLarge
from hotbed_proto.roots import clean_path

SUFFIXES = (".cfg", ".conf")
MAX_CHECKS = 4


class Editing:
    def __init__(self, versions: Versions, roots: Roots, main: str) -> None:
        self._versions, self._roots, self._main = versions, roots, main
        self._checks = 0

    async def files(self, _request: Empty) -> ConfigFiles:
        listing = await asyncio.to_thread(self._roots._config.listing, "", recursive=True)
        paths = [entry.path for entry in listing.entries if not entry.is_folder]
        return ConfigFiles(self._main, [path for path in paths if self._is_listed(path)])

    async def read(self, request: ConfigPath) -> ConfigText:
        path = self._editable(request.path)
        return _as_text(path, await asyncio.to_thread(self._read, path))

    async def check(self, draft: Draft) -> DraftChecked:
        versions, path = self._versions, self._editable(draft.path)
        firmware, folder = versions.firmware, versions.folder
        if self._checks >= MAX_CHECKS:
            raise RateLimited(f"{MAX_CHECKS} checks are under way already")
        self._checks += 1
        try:
            real = str(await asyncio.to_thread(folder.root._locate, path))
            capture = await asyncio.to_thread(folder.capture, {real: _encode(draft.text, b"")})
            name = folder.name_of(real)
            if name not in capture.contents.files:
                return DraftChecked([], [], path, is_included=False)
            checked = await versions.worker.check(Check(firmware, capture.recording))
        finally:
            self._checks -= 1
        errors, warnings = map(versions._problems, (checked.errors, checked.warnings))
        return DraftChecked(errors, warnings, _as_included(name, folder, capture), is_included=True)

    async def write(self, request: ConfigText) -> ConfigText:
        path, roots = self._editable(request.path), self._roots
        async with roots._changing, roots._keeping(f"edit of {path}"):
            data = await asyncio.to_thread(self._replace, path, request)
        await roots._notice([path])
        return _as_text(path, data)

    def _is_listed(self, path: str) -> bool:
        is_hidden = any(name.startswith(".") for name in path.split("/"))
        return path == self._main or (path.lower().endswith(SUFFIXES) and not is_hidden)

    def _editable(self, path: str) -> str:
        path = clean_path(path)
        if path != self._main and not path.lower().endswith(SUFFIXES):
            raise Invalid(f"the name of a config file ends in {' or '.join(SUFFIXES)}")
        return path

    def _read(self, path: str) -> bytes:
        data = self._roots._config.read(path, "", 0, MAX_TEXT_BYTES + 1)
        if len(data) > MAX_TEXT_BYTES:
            raise TooLarge(f"config/{path} is over {MAX_TEXT_BYTES >> 10} KiB, too large to edit")
        return data

    def _replace(self, path: str, request: ConfigText) -> bytes:
        root = self._roots._config
        try:
            old = self._read(path)
        except NotFound:
            old = None
        if request.sha256 != ("" if old is None else _sha256(old)):
            what = "has changed since you opened it" if request.sha256 else "exists already"
            raise EditedMeanwhile(f"config/{path} {what}")
        data = _encode(request.text, old or b"")
        root._locate_to_change(path)
        root.make_parents(path)
        try:
            with root._refusals(path), replacing(root._locate(path)) as file:
                file.write(data)
        except OSError as error:
            raise DiskFailed(f"config/{path} cannot be written: {error.strerror}") from None
        return data


def _as_included(name: str, folder: Folder, capture: Capture) -> str:
    """A problem names a file as it was included, which may be through a link."""
    included = next(each for each in capture.recording.files if folder.name_of(each) == name)
    return os.path.relpath(included, folder.config_file.parent)


def _as_text(path: str, data: bytes) -> ConfigText:
    return ConfigText(path, "\n".join(decode_lines(data)), _sha256(data))


def _encode(text: str, old: bytes) -> bytes:
    """As UTF-8, with the file's own line ends."""
    lines = text.replace("\r\n", "\n").split("\n")
    data = ("\r\n" if b"\r\n" in old else "\n").join(lines).encode().removeprefix(codecs.BOM_UTF8)
    if len(data) > MAX_TEXT_BYTES:
        raise TooLarge(f"a config file may have up to {MAX_TEXT_BYTES >> 10} KiB here")
    return data


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
