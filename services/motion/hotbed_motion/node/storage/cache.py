"""Copies of G-code on the node's own disk, named by SHA-256, so that a print needs no network."""

import asyncio
import hashlib
import shutil
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, aclosing, suppress
from functools import partial
from pathlib import Path

import msgspec

from hotbed_motion.disk import UNFINISHED_PREFIX, replacing, unfinished_beside
from hotbed_proto.errors import NoSpace
from hotbed_proto.files import Blob, Pinned
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.transfer import fetch_blob

RESERVE_BYTES = 16 * 2**20  # left free for the outbox and the log
NAMES_FILE = "names-v1.json"


class Cache:
    """The cap limits what is kept between prints. A file larger than the cap still prints."""

    def __init__(self, folder: Path, cap_bytes: int) -> None:
        self._folder = folder
        self._cap_bytes = cap_bytes
        self._turn = asyncio.Lock()
        folder.mkdir(exist_ok=True)
        for leftover in folder.glob(f"{UNFINISHED_PREFIX}*"):
            with suppress(OSError):  # a read-only disk
                leftover.unlink()

    async def fetch(self, bus: Bus, pinned: Pinned, in_use: Collection[Path]) -> Path:
        """Returns a copy whose hash has just been checked. It evicts no file that is `in_use`."""
        path = self.path_of(pinned.gcode)
        async with self._turn:
            try:
                if not await asyncio.to_thread(self._is_whole, pinned.gcode):
                    await asyncio.to_thread(self._make_room, pinned.gcode.size, in_use)
                    await self._download(bus, pinned.gcode, path)
            except OSError as error:
                cache = f"the printer's cache in {self._folder}"
                raise NoSpace(f"{cache} cannot be written: {error.strerror}") from None
            with suppress(OSError):  # the note is only needed to print with the bus away
                await asyncio.to_thread(self._note_use, pinned)
        return path

    async def _wrap(self, pinned: Pinned, in_use: Collection[Path]) -> int:
        """Puts a fetched file into a 3MF at `_wrapped_path`, and returns the size of that."""
        from hotbed_motion.node.storage._wrapping import wrap

        path = self._wrapped_path(pinned.gcode)

        def write() -> int:
            self._make_room(pinned.gcode.size, in_use)
            with replacing(path) as file:
                wrap(self.path_of(pinned.gcode), pinned.metadata, file)
            return path.stat().st_size

        async with self._turn:
            try:
                return await asyncio.to_thread(write)
            except OSError as error:
                raise NoSpace(f"the printer's cache cannot be written: {error.strerror}") from None

    def _wrapped_path(self, blob: Blob) -> Path:
        return self._folder / f"{blob.sha256}-3mf.gcode"

    async def find(self, name: str) -> Pinned | None:
        """The file that was last printed under this name, if a complete copy is still here."""
        async with self._turn:
            pinned = (await asyncio.to_thread(self._read_names)).get(name)
            if pinned is None or not await asyncio.to_thread(self._is_whole, pinned.gcode):
                return None
        return pinned

    def path_of(self, blob: Blob) -> Path:
        return self._folder / f"{blob.sha256}.gcode"

    def _is_whole(self, blob: Blob) -> bool:
        try:
            with self.path_of(blob).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest() == blob.sha256
        except OSError:
            return False

    def _make_room(self, size: int, in_use: Collection[Path]) -> None:
        copies = [(path, path.stat()) for path in self._folder.glob("*.gcode")]
        kept_bytes = sum(stat.st_size for _, stat in copies)
        for path, stat in sorted(copies, key=lambda copy: copy[1].st_mtime_ns):
            if kept_bytes + size <= self._cap_bytes and size <= self._free_bytes():
                break
            if path not in in_use:
                path.unlink()
                kept_bytes -= stat.st_size
        if size > (free_bytes := self._free_bytes()):
            raise NoSpace(f"the file needs {size} bytes, but the printer has {free_bytes} free")

    def _free_bytes(self) -> int:
        return max(shutil.disk_usage(self._folder).free - RESERVE_BYTES, 0)

    async def _download(self, bus: Bus, blob: Blob, path: Path) -> None:
        # No fsync: a copy that a power cut damages fails its check at the next use.
        unfinished = unfinished_beside(path)
        # Closing and renaming may wait for the disk too. One thread keeps the steps in order.
        writer, opened = ThreadPoolExecutor(1, "cache"), ExitStack()
        run = partial(asyncio.get_running_loop().run_in_executor, writer)
        try:
            opened.callback(unfinished.unlink, missing_ok=True)
            file = await run(lambda: opened.enter_context(unfinished.open("xb")))
            async with aclosing(fetch_blob(bus, blob)) as chunks:
                async for chunk in chunks:
                    await run(file.write, chunk)
            await run(file.close)
            await run(unfinished.replace, path)
        finally:
            tidying = run(opened.close)
            writer.shutdown(wait=False)
            await asyncio.shield(tidying)

    def _note_use(self, pinned: Pinned) -> None:
        self.path_of(pinned.gcode).touch()
        before = self._read_names()
        names = {name: old for name, old in before.items() if self.path_of(old.gcode).exists()}
        if not pinned.file.plate and pinned.container == "gcode":  # G-code can't ask for those
            names[pinned.file.path] = Pinned(pinned.file, pinned.gcode)
        if names != before:
            with replacing(self._folder / NAMES_FILE) as file:
                file.write(msgspec.json.encode(names))

    def _read_names(self) -> dict[str, Pinned]:
        try:
            content = (self._folder / NAMES_FILE).read_bytes()
            return msgspec.json.decode(content, type=dict[str, Pinned])
        except (OSError, ValueError, msgspec.DecodeError):
            return {}
