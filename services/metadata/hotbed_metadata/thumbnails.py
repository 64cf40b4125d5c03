"""Previews. Each is decoded and written again as PNG, so no byte of an upload reaches a browser."""

import binascii
import io
import re
import struct
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from PIL import Image

from hotbed_metadata.decoders import decode_qoi

MAX_THUMBNAILS = 16
MAX_ENCODED_BYTES = 8 * 1024 * 1024
MAX_PIXELS = 2048 * 2048
MAX_TOTAL_PNG_BYTES = 4 * 1024 * 1024
# Clients show a picture of about this size in file lists, and none if there is none.
ICON_SIDE = 32
MAX_ICON_SIDE = 64

# The format that a block names is ignored: plugins put JPEG into blocks that say PNG.
BLOCK = re.compile(
    rb"\n[ \t]*+;[ \t]*+(?:"
    rb"(?:thumbnail(?:_\w++)?|png|jpe?g|qoi) begin[^\n]*+"
    rb"(?P<lines>(?:\s++;[ \t]*+[A-Za-z0-9+/=]++[ \t\r]*+(?=\n))*+)"
    rb"|thumbnail: ?data:image/\w++;base64,(?P<line>[^\n]*+))",
    re.IGNORECASE,
)
QOI_HEADER = struct.Struct(">4sIIBB")


class Thumbnail(NamedTuple):
    width: int
    height: int
    png: bytes


def embedded_images(text: bytes) -> Iterator[bytes]:
    for block in BLOCK.finditer(text):
        try:
            # This passes over the semicolons and line ends; the padding makes up for any left out.
            yield binascii.a2b_base64((block["lines"] or block["line"] or b"") + b"==")
        except binascii.Error:
            yield b""


def make_thumbnails(images: Iterable[bytes]) -> tuple[list[Thumbnail], list[str]]:
    """The previews that can be shown, and a warning for each that cannot."""
    thumbnails: list[Thumbnail] = []
    warnings = []
    icon = None
    for number, encoded in enumerate(islice(images, MAX_THUMBNAILS), start=1):
        try:
            image = _decode(encoded)
        except _TooLarge:
            warnings.append(
                f"Thumbnail {number} has more than {MAX_PIXELS} pixels, and is left out."
            )
            continue
        except Exception:  # Pillow raises errors of many kinds on damaged data.
            warnings.append(f"Thumbnail {number} is damaged, and is left out.")
            continue
        thumbnail = _encode(image)
        if sum(len(each.png) for each in [*thumbnails, thumbnail]) > MAX_TOTAL_PNG_BYTES:
            warnings.append(f"Thumbnail {number} is too large, and is left out.")
            continue
        thumbnails.append(thumbnail)
        if icon is None and max(image.size) > MAX_ICON_SIDE:
            image.thumbnail((ICON_SIDE, ICON_SIDE))
            icon = _encode(image)
    if icon and not any(ICON_SIDE <= max(t.width, t.height) <= MAX_ICON_SIDE for t in thumbnails):
        thumbnails.append(icon)
    return sorted(thumbnails, key=lambda each: each.width * each.height), warnings


class _TooLarge(Exception):
    pass


def _decode(encoded: bytes) -> Image.Image:
    if encoded.startswith(b"qoif"):
        _, width, height, _, _ = QOI_HEADER.unpack_from(encoded)
        _check_size(width, height)
        pixels = decode_qoi(encoded[QOI_HEADER.size :], width * height)
        return Image.frombytes("RGBA", (width, height), pixels)
    try:
        image = Image.open(io.BytesIO(encoded), formats=["PNG", "JPEG", "BMP"])
    except Image.DecompressionBombError:
        raise _TooLarge from None
    _check_size(*image.size)
    image.load()
    plain = image if image.mode in ("RGB", "RGBA") else image.convert("RGBA")
    plain.info.clear()
    return plain


def _check_size(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise _TooLarge
    if not width * height:
        raise ValueError("an image with no pixels")


def _encode(image: Image.Image) -> Thumbnail:
    png = io.BytesIO()
    image.save(png, "PNG", compress_level=1)
    return Thumbnail(image.width, image.height, png.getvalue())
