"""The receiving end of uploads: chunks gather in a hidden file until they are kept or dropped."""

import asyncio
import hashlib
import os
import secrets
import shutil
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from hotbed_proto.contract import Attached, Empty
from hotbed_proto.errors import Invalid, NoSpace, RateLimited, TooLarge, Unavailable
from hotbed_proto.files import RootEndpoints
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.roots import BeginUpload, ChecksumMismatch, Upload, WriteChunk

MAX_UPLOADS = 256
SILENCE_S = 300.0
RESERVE_BYTES = 64 * 2**20  # left free, so that files can still be deleted from a full disk
FLUSH_EVERY_BYTES = 64 * 2**20  # limits how long the final flush takes


class Staged:
    """An upload's bytes so far."""

    def __init__(self, path: Path, caller: str) -> None:
        self.path = path
        self.caller = caller
        self.size = 0
        self.turn = asyncio.Lock()  # first come, first served, so chunks stay in order
        self.expiry: asyncio.TimerHandle | None = None
        self._digest = hashlib.sha256()
        self._file = path.open("x+b")

    @property
    def sha256(self) -> str:
        return self._digest.hexdigest()

    def check(self, size: int, sha256: str) -> None:
        if size != self.size:
            raise Invalid(f"{self.size} of the upload's {size} bytes arrived; nothing was stored")
        if sha256 and sha256.strip().lower() != self.sha256:
            raise ChecksumMismatch(
                f"the upload's SHA-256 is {self.sha256}, not {sha256[:64]}; nothing was stored"
            )

    def append(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        self._digest.update(data)
        self.size += len(data)
        if self.size % FLUSH_EVERY_BYTES < len(data):
            self.make_durable()

    def read(self, offset: int, length: int) -> bytes:
        return os.pread(self._file.fileno(), length, offset)

    def make_durable(self) -> None:
        os.fsync(self._file.fileno())

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self._file.raw.close()  # closing the buffer would try again a write that found no space


class Spool:
    """Serves begin, write and abort. Its owner serves commit, with `take`.

    The folder is emptied at the start. It must be on the file system that uploads are moved to.
    """

    def __init__(self, folder: Path, max_file_bytes: int) -> None:
        self._folder = folder
        self._max_file_bytes = max_file_bytes
        self._open: dict[str, Staged] = {}
        self._dropping: set[asyncio.Task[None]] = set()
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)  # a read-only disk keeps what was in it

    async def serve(self, bus: Bus, endpoints: RootEndpoints) -> None:
        await serve_to_services(bus, endpoints.begin, self._begin)
        await bus.serve(endpoints.write, self._write)
        await bus.serve(endpoints.abort, self._abort)

    def close(self) -> None:
        while self._open:
            self._forget(next(iter(self._open))).discard()

    @asynccontextmanager
    async def take(self, upload: str, call: Call) -> AsyncIterator[Staged]:
        """End an upload. Its file is deleted on leaving, unless it has been moved away."""
        self._find(upload, call)
        staged = self._forget(upload)
        async with staged.turn:
            try:
                yield staged
            finally:
                await asyncio.to_thread(staged.discard)

    async def read(self, upload: str, offset: int, length: int, call: Call) -> bytes:
        staged = self._find(upload, call)
        async with staged.turn:
            return await asyncio.to_thread(staged.read, offset, length)

    async def _begin(self, request: BeginUpload, call: Call) -> Upload:
        if len(self._open) >= MAX_UPLOADS:
            raise RateLimited(f"{MAX_UPLOADS} uploads are under way; try again later")
        self._check_room(0, request.size_hint)
        upload = secrets.token_hex(16)
        self._open[upload] = await asyncio.to_thread(Staged, self._folder / upload, call.caller)
        self._renew(upload)
        return Upload(upload)

    async def _write(self, chunk: Attached[WriteChunk], call: Call) -> Empty:
        staged = self._find(chunk.message.upload, call)
        async with staged.turn:
            if chunk.message.offset != staged.size:
                raise Unavailable("a part of the upload was lost on the way; send the file again")
            self._check_room(staged.size, len(chunk.data))
            await asyncio.to_thread(staged.append, chunk.data)
        return Empty()

    async def _abort(self, request: Upload, call: Call) -> Empty:
        if request.id in self._open:
            self._find(request.id, call)
            await _discard(self._forget(request.id))
        return Empty()

    def _check_room(self, size: int, more: int) -> None:
        if size + more > self._max_file_bytes:
            raise TooLarge(f"a file may have up to {self._max_file_bytes} bytes")
        disk = shutil.disk_usage(self._folder)
        if disk.free - more < min(RESERVE_BYTES, disk.total // 50):
            raise NoSpace(f"the disk is full: {disk.free} bytes are free; delete some files")

    def _find(self, upload: str, call: Call) -> Staged:
        staged = self._open.get(upload)
        if staged is None or staged.caller != call.caller:
            raise Unavailable("the upload was broken off; send the file again")
        self._renew(upload)
        return staged

    def _renew(self, upload: str) -> None:
        staged = self._open[upload]
        if staged.expiry:
            staged.expiry.cancel()
        staged.expiry = asyncio.get_running_loop().call_later(SILENCE_S, self._expire, upload)

    def _expire(self, upload: str) -> None:
        dropping = asyncio.create_task(_discard(self._forget(upload)))
        self._dropping.add(dropping)
        dropping.add_done_callback(self._dropping.discard)

    def _forget(self, upload: str) -> Staged:
        staged = self._open.pop(upload)
        if staged.expiry:
            staged.expiry.cancel()
        return staged


async def _discard(staged: Staged) -> None:
    async with staged.turn:
        await asyncio.to_thread(staged.discard)
