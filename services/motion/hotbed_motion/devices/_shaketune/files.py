"""Writes Shake&Tune's `.stdata`: a line of JSON for each recording, in a Zstandard frame.

The frame's blocks are stored as they are (RFC 8878), so no compressor is needed.
"""

import asyncio
import json
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice
from pathlib import Path

from hotbed_motion.api import CommandError, Recording

_FRAME_START = bytes.fromhex("28b52ffd 00 38")  # the magic number, no flags, a window of 128 KiB
_LARGEST_BLOCK = 128 << 10
_SAMPLES_AT_ONCE = 500  # between them, the event loop's thread may have the interpreter
_OURS = re.compile(r"\w+_\d{8}_\d{6}(_\d+)?\.raw\.stdata")


def _frame(data: bytes) -> bytes:
    blocks = [data[at : at + _LARGEST_BLOCK] for at in range(0, len(data), _LARGEST_BLOCK)] or [b""]
    headers = [len(block) << 3 for block in blocks]
    headers[-1] |= 1
    pairs = zip(headers, blocks, strict=True)
    return _FRAME_START + b"".join(size.to_bytes(3, "little") + block for size, block in pairs)


def _line(name: str, recording: Recording) -> Iterator[str]:
    samples = zip(recording.times, *recording.axes, strict=True)
    rows = (f"[{at:.6f},{x:.0f},{y:.0f},{z:.0f}]" for at, x, y, z in samples)
    yield f'{{"name":{json.dumps(name)},"samples":[{next(rows, "")}'
    while batch := list(islice(rows, _SAMPLES_AT_ONCE)):
        yield "," + ",".join(batch)
    yield "]}\n"


class DataFile:
    """Each recording goes to the disk when it is made, as a frame of its own for each batch."""

    def __init__(self, folder: Path, title: str) -> None:
        self._folder, self._stem = folder, f"{title}_{time.strftime('%Y%m%d_%H%M%S')}"
        self.path: Path | None = None  # until something is written

    @property
    def picture(self) -> Path:
        """Not of the same stem: Shake&Tune would delete the recording after drawing it."""
        assert self.path
        return self.path.with_name(self.path.name.replace(".raw.stdata", ".png"))

    async def add(self, name: str, recording: Recording) -> None:
        try:
            await asyncio.to_thread(self._append, name, recording)
        except OSError as error:
            raise CommandError(f"Can't write to {self._folder}: {error.strerror}") from None

    def _append(self, name: str, recording: Recording) -> None:
        if self.path is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            stems = (f"{self._stem}_{n}" if n else self._stem for n in count())
            paths = (self._folder / f"{stem}.raw.stdata" for stem in stems)
            self.path = next(path for path in paths if not path.exists())
        with self.path.open("ab") as file:
            file.writelines(_frame(text.encode()) for text in _line(name, recording))

    def discard(self) -> None:
        with suppress(OSError):
            if self.path:
                self.path.unlink()

    def drop_older(self, keep: int) -> None:
        """Only recordings that hotbed has named. This one always stays."""
        with suppress(OSError):
            ours = [p for p in self._folder.iterdir() if _OURS.fullmatch(p.name) and p != self.path]
            ours.sort(key=lambda path: path.stat().st_mtime, reverse=True)
            for path in ours[max(keep - 1, 0) :]:
                path.unlink()
