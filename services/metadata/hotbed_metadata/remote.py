"""A stored content as an ordinary file, so that a reader fetches only the ranges that it needs."""

import asyncio
import errno
import io
from contextlib import aclosing
from typing import Any

from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.transfer import read_blob


class RemoteBlob(io.RawIOBase):
    """Made on the event loop's thread, and read on another, where each read blocks."""

    def __init__(self, bus: Bus, sha256: str, size: int) -> None:
        self._bus = bus
        self._sha256 = sha256
        self._size = size
        self._position = 0
        self._loop = asyncio.get_running_loop()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        if origin + offset < 0:
            raise OSError(errno.EINVAL, "seek before the start of the file")
        self._position = origin + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        end = min(self._position + len(buffer), self._size)
        if end <= self._position:
            return 0
        data = asyncio.run_coroutine_threadsafe(self._fetch(end), self._loop).result()
        buffer[: len(data)] = data
        self._position = end
        return len(data)

    async def _fetch(self, end: int) -> bytes:
        async with aclosing(read_blob(self._bus, self._sha256, self._position, end)) as chunks:
            return b"".join([chunk async for chunk in chunks])
