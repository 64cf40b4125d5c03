"""The caller's side of a file transfer. Only a few chunks are in flight, to limit memory."""

import asyncio
import hashlib
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Coroutine
from contextlib import aclosing, suppress
from typing import Any, Self

from hotbed_proto.contract import Attached, Empty
from hotbed_proto.errors import Conflict, HotbedError
from hotbed_proto.files import (
    LIBRARY,
    READ_BLOB,
    REPORT_SCAN,
    Blob,
    ReadBlob,
    RootEndpoints,
    Scan,
    ScanReport,
    endpoints_for,
)
from hotbed_proto.kit import wire
from hotbed_proto.kit.bus import Bus
from hotbed_proto.roots import (
    CHUNK_BYTES,
    BeginUpload,
    Change,
    ChecksumMismatch,
    CommitUpload,
    Entry,
    Place,
    ReadChunk,
    Upload,
    WriteChunk,
)

WINDOW = 4
PROBE_S = 2.0

Chunks = AsyncGenerator[bytes, None]


async def read_range(
    read: Callable[[int, int], Coroutine[Any, Any, bytes]], start: int, end: int
) -> Chunks:
    """The bytes from start up to end, through `read(offset, length)`."""
    offsets = iter(range(start, end, CHUNK_BYTES))
    flying: deque[tuple[int, asyncio.Task[bytes]]] = deque()
    try:
        while True:
            while len(flying) < WINDOW and (offset := next(offsets, None)) is not None:
                length = min(CHUNK_BYTES, end - offset)
                flying.append((length, asyncio.create_task(read(offset, length))))
            if not flying:
                return
            length, reading = flying.popleft()
            chunk = await reading
            if len(chunk) != length:
                raise Conflict("the file changed while it was being read")
            yield chunk
    finally:
        for _, reading in flying:
            _abandon(reading)


def read_file(bus: Bus, place: Place, entry: Entry, start: int, end: int) -> Chunks:
    """A part of a file in any root, as it was when `entry` was taken."""
    read = endpoints_for(place).read
    return read_range(
        lambda offset, length: bus.call(read, ReadChunk(place, entry.version, offset, length)),
        start,
        end,
    )


def read_blob(bus: Bus, sha256: str, start: int, end: int) -> Chunks:
    return read_range(
        lambda offset, length: bus.call(READ_BLOB, ReadBlob(sha256, offset, length)), start, end
    )


async def fetch_blob(bus: Bus, blob: Blob) -> Chunks:
    """Yield a whole content. Raises ChecksumMismatch at the end if its hash is wrong."""
    digest = hashlib.sha256()
    async with aclosing(read_blob(bus, blob.sha256, 0, blob.size)) as chunks:
        async for chunk in chunks:
            digest.update(chunk)
            yield chunk
    if digest.hexdigest() != blob.sha256:
        raise ChecksumMismatch("the stored file is damaged: upload it again")


class Sender:
    """An upload, used as `async with Sender(bus) as upload`.

    Leaving the block aborts it unless it was committed.
    """

    def __init__(self, bus: Bus, to: RootEndpoints = LIBRARY, size_hint: int = 0) -> None:
        self.id = ""
        self.size = 0  # bytes sent so far
        self._bus = bus
        self._to = to
        self._size_hint = size_hint
        self._held = bytearray()
        self._flying: deque[asyncio.Task[Empty]] = deque()

    async def __aenter__(self) -> Self:
        self.id = (await self._bus.call(self._to.begin, BeginUpload(self._size_hint))).id
        return self

    async def __aexit__(self, *_: object) -> None:
        for writing in self._flying:
            _abandon(writing)
        if self.id:
            with suppress(HotbedError):  # the receiver also drops an upload that goes silent
                await self._bus.call(self._to.abort, Upload(self.id))

    async def write(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while rest:
            room = CHUNK_BYTES - len(self._held)
            self._held += rest[:room]
            rest = rest[room:]
            if len(self._held) == CHUNK_BYTES:
                await self._send()

    async def write_all(self, chunks: AsyncIterable[bytes]) -> None:
        async for chunk in chunks:
            await self.write(chunk)

    async def flush(self) -> None:
        """Return once the receiver has all that was written."""
        if self._held:
            await self._send()
        while self._flying:
            await self._await_oldest()

    async def commit(
        self,
        place: Place,
        sha256: str = "",
        modified: float | None = None,
        overwrite: bool = True,
        userdata: str | None = None,
    ) -> Change:
        await self.flush()
        request = CommitUpload(self.id, place, self.size, sha256, modified, overwrite, userdata)
        change = await self._bus.call(self._to.commit, request)
        self.id = ""
        return change

    async def _send(self) -> None:
        self._launch(bytes(self._held))
        self._held.clear()
        while len(self._flying) >= WINDOW:
            await self._await_oldest()

    async def _await_oldest(self) -> None:
        """No reply may mean a slow disk or a lost message. Sending an empty chunk tells which."""
        flying = self._flying
        while not any(writing.done() for writing in flying):
            done, _ = await asyncio.wait(
                flying, timeout=PROBE_S, return_when=asyncio.FIRST_COMPLETED
            )
            if not done:
                self._launch(b"")
        # Chunks are accepted only in order, so one reply also confirms all earlier chunks.
        while not (oldest := flying.popleft()).done():
            _abandon(oldest)
        oldest.result()

    def _launch(self, data: bytes) -> None:
        chunk = Attached(WriteChunk(self.id, self.size), data)
        self.size += len(data)
        self._flying.append(asyncio.create_task(self._bus.call(self._to.write, chunk)))


async def report_scan(bus: Bus, sha256: str, scan: Scan, gcode: Sender | None = None) -> None:
    """Store a worker's findings, with the plain G-code that it has written to `gcode`, if any."""
    if gcode:
        await gcode.flush()
    gcode_upload = gcode.id if gcode else ""
    encoded = wire.encode(scan)
    if len(encoded) <= CHUNK_BYTES:
        await bus.call(REPORT_SCAN, ScanReport(sha256, "", gcode_upload, scan))
        return
    async with Sender(bus) as upload:
        await upload.write(encoded)
        await upload.flush()
        await bus.call(REPORT_SCAN, ScanReport(sha256, upload.id, gcode_upload))


def _abandon(task: asyncio.Task[Any]) -> None:
    if not task.cancel() and not task.cancelled():
        task.exception()  # or asyncio would log it as never retrieved
