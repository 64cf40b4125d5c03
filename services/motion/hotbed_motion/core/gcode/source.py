"""Reads a G-code file a piece at a time, and knows where in it the print is."""

import asyncio
import codecs
import os
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from typing import Protocol

from hotbed_kernel.gcode import MAX_LINE_CHARACTERS
from hotbed_motion.driver import CommandError, PrintFile
from hotbed_proto.kit.text import decode

PIECE_BYTES = 1 << 17

_reader = ThreadPoolExecutor(1, "gcode")


class _Labels(Protocol):
    """Comments that have a meaning for this print."""

    def mark(self, data: bytes, /) -> bytes:
        """The same number of bytes, with each such comment made to look like a command."""

    def follow(self, line: bytes, /) -> bytes | None:
        """Acts on a marked line, and gives it back as it was written. None for any other."""


class Source:
    """`data[offset:]` is what comes next. The file stays open, so its name may go away."""

    def __init__(self, file: PrintFile) -> None:
        self.file = file
        try:
            self._handle = open(file.path, "rb", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise CommandError(f'Cannot open "{file.name}": {error.strerror}') from None
        self._ahead: tuple[int, Future[bytes]] | None = None  # a piece, and where it begins
        self._labels: _Labels | None = None
        self.seek(0)

    def _stop_at(self, labels: _Labels) -> None:
        self._labels = labels
        self.data: bytes = labels.mark(self.data)

    def close(self) -> None:
        if self._ahead:  # the last close of a file that was deleted waits for the disk too
            _reader.submit(self._handle.close)
        else:
            self._handle.close()

    def seek(self, position: int) -> None:
        self.data, self.offset, self.is_last_piece = b"", 0, False
        self._start = position
        self._lines_before = 0 if position == 0 else None

    @property
    def position(self) -> int:
        return self._start + self.offset

    def place(self, offset: int) -> str:
        """Where a line of `data` is, for an error message."""
        line = self.line_of(offset)
        return f"line {line}" if line else f"byte {self._start + offset}"

    def line_of(self, offset: int) -> int | None:
        """None after a seek, when the lines before are not known."""
        if self._lines_before is None:
            return None
        return self._lines_before + self.data.count(b"\n", 0, offset) + 1

    @property
    def would_wait(self) -> bool:
        """Whether `read_more` must leave the next piece to `ready`, in a file that uses that."""
        ahead, end = self._ahead, self._start + len(self.data)
        return ahead is not None and not (ahead[0] == end and ahead[1].done())

    async def ready(self) -> None:
        """Read the next piece in a thread, and wait for it only if nothing is left to run."""
        end = self._start + len(self.data)
        if self._ahead is None or self._ahead[0] != end:
            self._ahead = end, _reader.submit(self._read, end)
        if self.would_wait and self.data.find(b"\n", self.offset) < 0:
            with suppress(CommandError):  # `read_more` raises it, where the line is known
                await asyncio.wrap_future(self._ahead[1])

    def read_more(self) -> None:
        rest = self.data[self.offset :]
        if len(rest) > MAX_LINE_CHARACTERS:
            raise CommandError(f"The line is longer than {MAX_LINE_CHARACTERS >> 20} MiB")
        if self._lines_before is not None:
            self._lines_before += self.data.count(b"\n", 0, self.offset)
        self._start, self.data, self.offset = self.position, rest, 0
        end, ahead = self._start + len(rest), self._ahead
        piece = ahead[1].result() if ahead and ahead[0] == end else self._read(end)
        self.is_last_piece = not piece
        self.data += piece
        if self._labels:
            self.data = self._labels.mark(self.data)
        if self._start == 0 and not rest:
            _check_is_text(piece)
            self.offset = len(codecs.BOM_UTF8) if piece.startswith(codecs.BOM_UTF8) else 0

    def _read(self, position: int) -> bytes:
        try:
            piece = os.pread(self._handle.fileno(), PIECE_BYTES, position)
        except OSError as error:
            raise CommandError(f"Cannot read the file: {error.strerror}") from None
        if not piece and position < self.file.size:
            raise CommandError("The file has been cut short since the print began")
        return piece if b"\n" in piece else piece.replace(b"\r", b"\n")


@lru_cache(maxsize=32)  # a file repeats the few commands that are not moves
def decode_line(line: bytes) -> str:
    return decode(line)


def _check_is_text(head: bytes) -> None:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise CommandError("The file is in UTF-16: save it as UTF-8")
    if b"\0" in head[:4096].rstrip(b"\0"):
        raise CommandError("The file is not plain G-code: it holds binary data")
