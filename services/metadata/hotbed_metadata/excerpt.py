"""The two ends of a G-code text, where slicers write what they know of a print."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

FIRST_READ_BYTES = 128 * 1024
MAX_HEAD_BYTES = 8 * 1024 * 1024
MAX_TAIL_BYTES = 2 * 1024 * 1024
# More than any start or end code has, so an excerpt with this many includes part of the print.
ENOUGH_MOVES = 1000

UTF8_BOM = b"\xef\xbb\xbf"
MOVE = re.compile(rb"\n[ \t]*+(?:[Nn]\d++ *+)?[Gg]0?[0-3](?!\d)")
COMMAND = re.compile(rb"\n[ \t]*+[A-Za-z_][^\n]*+")

ReadRange = Callable[[int, int], bytes]


@dataclass(frozen=True)
class Excerpt:
    """Whole lines from each end, which never overlap.

    Both begin with a newline that is not counted in offsets, so that patterns can start with one:
    a literal first character makes a search many times faster than `^`.
    """

    head: bytes
    tail: bytes
    tail_offset: int
    size: int

    @property
    def text(self) -> bytes:
        return self.head + self.tail

    def first_command_offset(self) -> int | None:
        for offset, part in (0, self.head), (self.tail_offset, self.tail):
            if command := COMMAND.search(part):
                return offset + command.start()
        return None

    def last_command_end(self) -> int | None:
        for offset, part in (self.tail_offset, self.tail), (0, self.head):
            for last in deque(COMMAND.finditer(part), maxlen=1):
                return min(offset + last.end(), self.size)
        return None


def take_excerpt(read: ReadRange, size: int) -> Excerpt:
    """Reads inwards from each end until it meets the print. `read` takes an offset and a length."""
    head = b""
    while len(head) < min(size, MAX_HEAD_BYTES) and not _reaches_print(head):
        more = read(len(head), min(len(head) or FIRST_READ_BYTES, size - len(head)))
        if not more:
            break
        head += more
    if head.startswith(UTF8_BOM):
        head = b" " * len(UTF8_BOM) + head[len(UTF8_BOM) :]

    tail = b""
    tail_offset = size
    while tail_offset > len(head) and len(tail) < MAX_TAIL_BYTES and not _reaches_print(tail):
        length = min(len(tail) or FIRST_READ_BYTES, tail_offset - len(head))
        tail_offset -= length
        tail = read(tail_offset, length) + tail
    if tail_offset == len(head):
        return Excerpt(b"\n" + head + tail, b"\n", size, size)
    cut = tail.find(b"\n") + 1 or len(tail)
    return Excerpt(
        b"\n" + head[: head.rfind(b"\n") + 1], b"\n" + tail[cut:], tail_offset + cut, size
    )


def _reaches_print(text: bytes) -> bool:
    return _count_moves(text) == ENOUGH_MOVES


def _count_moves(text: bytes) -> int:
    return len(list(islice(MOVE.finditer(text), ENOUGH_MOVES)))


def take_opening(chunks: Iterator[bytes]) -> list[bytes]:
    """The first chunks of a stream, up to where the print has begun."""
    opening = []
    moves = size = 0
    for chunk in chunks:
        opening.append(chunk)
        moves += _count_moves(chunk)
        size += len(chunk)
        if moves >= ENOUGH_MOVES or size >= MAX_HEAD_BYTES:
            break
    return opening


class StreamEnds:
    """Keeps as much of a passing stream as `take_excerpt` may ask for."""

    def __init__(self) -> None:
        self.size = 0
        self.head = bytearray()
        self._recent: deque[bytes] = deque()
        self._recent_size = 0

    def feed(self, chunk: bytes) -> None:
        self.size += len(chunk)
        self.head += chunk[: MAX_HEAD_BYTES - len(self.head)]
        self._recent.append(chunk)
        self._recent_size += len(chunk)
        while self._recent_size - len(self._recent[0]) >= MAX_TAIL_BYTES:
            self._recent_size -= len(self._recent.popleft())

    def excerpt(self) -> Excerpt:
        tail = b"".join(self._recent)

        def read(offset: int, length: int) -> bytes:
            if offset + length <= len(self.head):
                return bytes(self.head[offset : offset + length])
            return tail[offset - self.size + len(tail) :][:length]

        return take_excerpt(read, self.size)
