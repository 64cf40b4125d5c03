"""G-code that is packed in some way, and must become plain text before it can print."""

import codecs
import gzip
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

from hotbed_metadata.errors import UnreadableFile
from hotbed_metadata.packed.archives import unpack_zip
from hotbed_metadata.packed.bgcode import unpack_bgcode
from hotbed_metadata.packed.common import CHUNK_BYTES, Extras, check_expansion, damaged, read_chunks
from hotbed_metadata.thumbnails import MAX_ENCODED_BYTES

Unpacker = Callable[[BinaryIO, Extras], Iterator[bytes]]

# After its name: where the bitmap, the PNG (if any) and the G-code begin; the time in seconds.
GX_HEADER = struct.Struct("<16xIIII")


def _unpack_gzip(source: BinaryIO, _: Extras) -> Iterator[bytes]:
    with gzip.GzipFile(fileobj=source, mode="rb") as text:
        yield from read_chunks(text)


def _unpack_utf16(source: BinaryIO, _: Extras) -> Iterator[bytes]:
    return (text.encode() for text in codecs.iterdecode(read_chunks(source), "utf-16"))


def _unpack_gx(source: BinaryIO, extras: Extras) -> Iterator[bytes]:
    bitmap, png, gcode, seconds = GX_HEADER.unpack(source.read(GX_HEADER.size))
    start = png if png < gcode else bitmap
    if not GX_HEADER.size <= start <= gcode <= MAX_ENCODED_BYTES:
        raise damaged("its header is not valid")
    source.seek(start)
    if image := source.read(gcode - start):
        extras.images.append(image)
    extras.comments += b"\n; print time: %d" % seconds
    yield from read_chunks(source)


UNPACKERS: dict[bytes, Unpacker] = {
    b"GCDE": unpack_bgcode,
    b"PK\x03\x04": unpack_zip,
    b"PK\x05\x06": unpack_zip,
    b"\x1f\x8b": _unpack_gzip,
    b"xgcode": _unpack_gx,
    codecs.BOM_UTF16_LE: _unpack_utf16,
    codecs.BOM_UTF16_BE: _unpack_utf16,
}


def find_unpacker(start: bytes) -> Unpacker | None:
    """Choose an unpacker by the file's first bytes, since its name may be misleading."""
    return next((unpack for magic, unpack in UNPACKERS.items() if start.startswith(magic)), None)


def unpack(unpacker: Unpacker, source: BinaryIO, extras: Extras) -> Iterator[bytes]:
    """Yield plain G-code in chunks. It is known to be intact only once the last has been read."""
    size = 0
    held = bytearray()
    try:
        for piece in unpacker(source, extras):
            size += len(piece)
            check_expansion(source.tell(), size)
            held += piece
            if len(held) >= CHUNK_BYTES:
                yield bytes(held)
                held.clear()
        if held:
            yield bytes(held)
    except (EOFError, struct.error):
        raise UnreadableFile("The file is cut short. Export or upload it again.") from None
    except (gzip.BadGzipFile, zlib.error, ValueError, OverflowError) as error:
        raise damaged(str(error)) from None
