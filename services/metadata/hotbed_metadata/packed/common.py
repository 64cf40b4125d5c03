"""What the unpackers share."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

from hotbed_metadata.errors import UnreadableFile

CHUNK_BYTES = 256 * 1024
# Slicers' files compress 3 to 12 times. Small files are exempt from the limit, since they cost
# little.
MAX_EXPANSION = 100
ALWAYS_ALLOWED_BYTES = 64 * 1024**2
MAX_UNPACKED_BYTES = 16 * 1024**3


@dataclass
class Extras:
    """What a container holds beside its G-code."""

    images: list[bytes] = field(default_factory=list)
    comments: bytes = b""
    warnings: list[str] = field(default_factory=list)
    _plate: int | None = None  # the one to unpack, if not the first
    _plates: list[int] = field(default_factory=list)  # all that a 3MF has


def read_chunks(source: IO[bytes] | io.BufferedIOBase) -> Iterator[bytes]:
    while chunk := source.read(CHUNK_BYTES):
        yield chunk


def damaged(cause: str) -> UnreadableFile:
    return UnreadableFile(f"The file is damaged: {cause}. Export or upload it again.")


def check_expansion(packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise UnreadableFile(f"The file unpacks to more than {MAX_UNPACKED_BYTES // 1024**3} GiB.")
    if unpacked_bytes > max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * packed_bytes):
        raise UnreadableFile(
            f"The file unpacks to more than {MAX_EXPANSION} times its size, which sliced G-code "
            "never does. If it is G-code, upload it unpacked."
        )
