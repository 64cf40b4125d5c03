"""What is seen of a screen, and the font that stands in for those in the controllers."""

import base64
import struct
import zlib
from abc import ABC, abstractmethod
from functools import cache
from pathlib import Path
from typing import Any

Pixels = list[str]  # each row, with "*" for a lit pixel and "." for a dark one
_ZOOM, _BORDER = 4, 2
_COLOURS = bytes([16, 32, 96, 235, 245, 255])
_DOTS = str.maketrans("01", ".*")


class Screen(ABC):
    @abstractmethod
    def pixels(self) -> Pixels: ...

    def text(self) -> list[str] | None:
        """The rows of characters, if the controller keeps any."""
        return None

    def look(self) -> dict[str, Any]:
        pixels = self.pixels()
        return {
            "text": self.text(),
            "pixels": pixels,
            "png": base64.b64encode(png(pixels)).decode(),
        }


def dots(bits: int, width: int) -> str:
    return f"{bits:0{width}b}".translate(_DOTS)


def letter(character: str) -> list[int]:
    """Eight rows of five bits. What our font lacks is a filled box."""
    return _font().get(character, [0 if character == " " else 0x1F] * 8)


@cache
def _font() -> dict[str, list[int]]:
    font = {}
    for band in Path(__file__).with_name("font.txt").read_text(encoding="utf-8").split("\n\n"):
        names, *rows = (line.split() for line in band.splitlines())
        for index, name in enumerate(names):
            font[name] = [sum(16 >> x for x in range(5) if row[index][x] == "*") for row in rows]
    return font


def png(pixels: Pixels) -> bytes:
    edge = ["." * len(pixels[0])] * _BORDER
    rows = ["." * _BORDER + row + "." * _BORDER for row in (*edge, *pixels, *edge)]
    lines = (b"\0" + bytes(dot == "*" for dot in row for _ in range(_ZOOM)) for row in rows)
    chunks = {
        b"IHDR": struct.pack(">II5B", len(rows[0]) * _ZOOM, len(rows) * _ZOOM, 8, 3, 0, 0, 0),
        b"PLTE": _COLOURS,
        b"IDAT": zlib.compress(b"".join(line * _ZOOM for line in lines)),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)
        for kind, data in chunks.items()
    )
