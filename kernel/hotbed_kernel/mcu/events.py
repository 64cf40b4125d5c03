"""What a link tells its owner, as `Link.take_events` packs it."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

_LAYOUT = struct.Struct("@ddIB60p0d")


class Kind(IntEnum):
    RESPONSE = 0
    ARRIVED = 1  # the command with this ticket has run; its response, if not lost, comes next
    RESTARTED = 2  # the board has forgotten our sequence numbers
    SILENT = 3


class Event(NamedTuple):
    sent: float  # when the block that the board ran last was sent; -1 if it was sent twice
    received: float
    ticket: int
    kind: int
    content: bytes


def unpack_events(packed: bytes) -> Iterator[Event]:
    return map(Event._make, _LAYOUT.iter_unpack(packed))
