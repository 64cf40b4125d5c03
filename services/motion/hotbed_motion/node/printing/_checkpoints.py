"""Keeps a print's checkpoints on disk, so that a power cut leaves the last or the one before.

Two files take turns. Each is overwritten in place and carries a checksum, so a checkpoint costs one
flush and changes no folder. What is large and rarely changes, such as the mesh, has a file of its
own, which a checkpoint names by its hash.
"""

import asyncio
import hashlib
import logging
import os
import struct
import time
import zlib
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from hotbed_motion._checkpoint import Checkpoint
from hotbed_motion.disk import replacing
from hotbed_proto.farm import PrintFact
from hotbed_proto.kit._flush import flush

FOLDER = "recovery-v1"
BLOCK_BYTES = 4096
_SLOTS = ("a", "b")
_HEAD = struct.Struct("<II")  # the length and the CRC-32 of what follows
_TORN = "the last entry of the journal was lost"

log = logging.getLogger(__name__)


class Subject(Struct):
    """The print that the checkpoints are of."""

    fact: PrintFact
    copy: str  # the name of its file in the cache
    size: int


class _Entry(Struct):
    sequence: int
    time: float
    subject: Subject
    checkpoint: Checkpoint
    memory: str


class CheckpointFiles:
    def __init__(self, folder: Path) -> None:
        self.subject: Subject | None = None
        self.latest: Checkpoint | None = None
        self.time = 0.0  # when the motors were last seen at work
        self.is_live = False  # the print is running, so that each checkpoint sets that time
        self.writes = 0
        self._folder = folder / FOLDER
        self._writer = ThreadPoolExecutor(1, "checkpoints")
        self._writing: Future[None] | None = None
        self._wanted: _Entry | None = None
        # The rest belongs to the writer.
        self._stored: _Entry | None = None
        self._sequence = 0
        self._memory: tuple[dict[str, Any], str] | None = None
        self._memory_in: dict[str, str] = {}  # by slot
        self._has_failed = False
        self._load()

    def write(self, checkpoint: Checkpoint) -> None:
        if self.subject and checkpoint != self.latest:
            self.latest, self.time = checkpoint, time.time() if self.is_live else self.time
            self.save()

    def clear(self) -> None:
        self.subject = None
        if self.latest:
            self.latest = None
            self.save()

    def save(self) -> None:
        subject, latest = self.subject, self.latest
        self._wanted = _Entry(0, self.time, subject, latest, "") if subject and latest else None
        self._writing = self._writer.submit(self._store)

    async def written(self) -> None:
        if self._writing:
            await asyncio.shield(asyncio.wrap_future(self._writing))

    def close(self) -> None:
        self._writer.shutdown()

    def _store(self) -> None:
        """Stores only the latest, so that a slow disk never falls far behind."""
        entry, before = self._wanted, self._stored
        if entry is before:
            return
        try:
            if entry:
                is_first = before is None or before.subject.fact.id != entry.subject.fact.id
                self._put(entry, is_first)
            else:
                self._remove()
            self._stored, self._has_failed = entry, False
        except (OSError, TypeError, ValueError, OverflowError) as error:
            if not self._has_failed:
                log.error("the print can't be journalled, so it could not be resumed: %s", error)
            self._has_failed, self._stored = True, None
            with suppress(OSError):  # an old checkpoint would lead the nozzle into the part
                self._remove()

    def _put(self, entry: _Entry, is_first: bool) -> None:
        if is_first:
            self._folder.mkdir(exist_ok=True)
        memory = self._put_memory(entry.checkpoint.memory)
        checkpoint = replace(entry.checkpoint, memory={})
        for _ in range(len(_SLOTS) if is_first else 1):
            self._sequence += 1
            slot = _SLOTS[self._sequence % len(_SLOTS)]
            body = msgspec.json.encode(
                _Entry(self._sequence, entry.time, entry.subject, checkpoint, memory)
            )
            content = _HEAD.pack(len(body), zlib.crc32(body)) + body
            _overwrite(self._folder / slot, content + bytes(-len(content) % BLOCK_BYTES))
            self.writes += 1
            unused, self._memory_in[slot] = self._memory_in.get(slot), memory
            if unused and unused not in self._memory_in.values():
                (self._folder / unused).unlink(missing_ok=True)
        if is_first:
            flush(self._folder)
            flush(self._folder.parent)

    def _put_memory(self, memory: dict[str, Any]) -> str:
        if self._memory is None or self._memory[0] != memory:
            content = msgspec.msgpack.encode(memory)
            name = _name_of(content)
            if name not in self._memory_in.values():
                with replacing(self._folder / name) as file:
                    file.write(content)
                self.writes += 1
            self._memory = memory, name
        return self._memory[1]

    def _remove(self) -> None:
        self._memory, self._memory_in = None, {}
        if self._folder.exists():
            for path in sorted(self._folder.iterdir()):
                path.unlink()
            flush(self._folder)

    def _load(self) -> None:
        entries = {slot: entry for slot in _SLOTS if (entry := self._read(slot))}
        if not entries:
            return
        self._memory_in = {slot: entry.memory for slot, entry in entries.items()}
        entry = max(entries.values(), key=lambda each: each.sequence)
        self.subject, self.time, self._sequence = entry.subject, entry.time, entry.sequence
        self._wanted = self._stored = entry
        self.latest = entry.checkpoint
        if len(entries) < len(_SLOTS):
            self.latest = replace(self.latest, z_doubt=self.latest.z_doubt or _TORN)

    def _read(self, slot: str) -> _Entry | None:
        with suppress(OSError, ValueError, struct.error, msgspec.DecodeError):
            content = (self._folder / slot).read_bytes()
            length, crc = _HEAD.unpack_from(content)
            if length and zlib.crc32(body := content[_HEAD.size : _HEAD.size + length]) == crc:
                entry = msgspec.json.decode(body, type=_Entry)
                if _name_of(memory := (self._folder / entry.memory).read_bytes()) == entry.memory:
                    entry.checkpoint.memory = msgspec.msgpack.decode(memory)
                    return entry
        return None


def _name_of(memory: bytes) -> str:
    return f"memory-{hashlib.sha256(memory).hexdigest()[:16]}"


def _overwrite(path: Path, content: bytes) -> None:
    file = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
    try:
        if os.write(file, content) < len(content):
            raise OSError("the disk is full")
        os.fdatasync(file)
    finally:
        os.close(file)
