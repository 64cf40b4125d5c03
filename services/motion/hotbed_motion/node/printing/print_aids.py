"""A filament swap, and how many of the print's lines are done."""

import asyncio
from pathlib import Path

from hotbed_motion.driver import Driver, StateError
from hotbed_motion.node.printing._life import PrintLife
from hotbed_motion.node.status import Refresh, StatusTracker
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict
from hotbed_proto.print_aids import FILAMENT_SWAP, Lines
from hotbed_proto.status_objects import PrintStats

PIECE_BYTES = 1 << 20


class FilamentSwap:
    def __init__(self, driver: Driver, prints: PrintLife, status: StatusTracker) -> None:
        self._driver = driver
        self._prints = prints
        self._status = status
        self._is_active = False
        status.add(FILAMENT_SWAP, lambda: {"active": self._is_active})
        status.listeners.add(self._follow)

    async def begin(self, _request: Empty) -> Empty:
        if self._driver.state != "ready":
            raise StateError(self._driver.state_message)
        if self._prints.busy:
            await self._prints.pause()
        self._show(True)
        return Empty()

    async def complete(self, _request: Empty) -> Empty:
        if not self._is_active:
            raise Conflict("no filament swap has begun")
        if self._prints.busy:
            await self._prints.resume()
        self._show(False)
        return Empty()

    def _follow(self, refresh: Refresh) -> None:
        """Any other client may resume or end the print."""
        state = PrintStats(refresh.changes).state or "paused"
        if self._is_active and (refresh.state or state != "paused"):
            self._show(False)

    def _show(self, is_active: bool) -> None:
        self._is_active = self._prints.presence.is_swapping = is_active
        self._status.refresh_soon()


class LineCounter:
    """Counts lines on demand, continuing from where it last stopped."""

    def __init__(self, driver: Driver, prints: PrintLife) -> None:
        self._driver = driver
        self._prints = prints
        self._turn = asyncio.Lock()
        self._path = Path()
        self._position = self._current = self._total = 0

    async def count(self, _request: Empty) -> Lines:
        path = self._prints.file_in_print
        position = (self._driver.status("virtual_sdcard") or {}).get("file_position", 0)
        if path is None:
            return Lines()
        async with self._turn:
            return await asyncio.to_thread(self._count, path, position)

    def _count(self, path: Path, position: int) -> Lines:
        if path != self._path or position < self._position:
            self._total = _lines_between(path, 0, path.stat().st_size - 1) + 1
            self._path, self._position, self._current = path, 0, 0
        self._current += _lines_between(path, self._position, position)
        self._position = position
        return Lines(self._current, self._total)


def _lines_between(path: Path, start: int, end: int) -> int:
    with path.open("rb") as file:
        file.seek(start)
        sizes = (min(PIECE_BYTES, end - at) for at in range(start, end, PIECE_BYTES))
        return sum(file.read(size).count(b"\n") for size in sizes)
