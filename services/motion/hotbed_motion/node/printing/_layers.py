"""Finds layers and heights in a print's file. It blocks, so it is called in a thread."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

PIECE_BYTES = 1 << 18  # a search holds the GIL, which the print needs too
MAX_LAYERS = 100_000
MAX_STRETCH_BYTES = 1 << 20
LEAD_IN_BYTES = 2000
MAX_LOOK_BACK_BYTES = 16 << 20

# Cura and ideaMaker, PrusaSlicer and OrcaSlicer, Bambu Studio, and Simplify3D.
_MARK = re.compile(rb"[\r\n]; ?(LAYER:|LAYER_CHANGE\b|CHANGE_LAYER\b|layer (?=\d+, ?Z))")
_LONGEST_MARK = 32
_E_MODE = re.compile(rb"[\r\n](M8[23])\b")
_LAYS_A_LINE = re.compile(rb"G0?[123](?!\d)(?=[^;]*[XY])[^;]*E\+?[\d.]")
_GOES_TO_Z = re.compile(rb"G0?[0-3](?!\d)[^;]*Z(-?\d*\.?\d+)")


@dataclass
class Layers:
    path: Path
    size: int = 0
    starts: list[int] = field(default_factory=list)  # the offset of each layer's comment
    e_mode: bytes = b"M82"  # in force where the layers begin

    def number_at(self, position: int) -> int | None:
        """From 1. It is 0 before the first layer, and None if the file marks no layers."""
        return bisect_right(self.starts, position) if self.starts else None

    def stretch_at(self, position: int) -> tuple[int, bytes, bytes]:
        """The offset and text of that layer, or of a part of a huge one, and its lead-in."""
        edges = [0, *self.starts, self.size]
        number = min(bisect_right(self.starts, position), len(edges) - 2)
        first, last = edges[number : number + 2]
        start = position - (position - first) % MAX_STRETCH_BYTES
        with self.path.open("rb") as file:
            file.seek(max(start - LEAD_IN_BYTES, 0))
            before = file.read(min(start, LEAD_IN_BYTES))
            text = file.read(max(min(last - start, MAX_STRETCH_BYTES), 0))
        return start, text, self.e_mode + b"\n;" + before  # its first line may be cut


def find_layers(path: Path) -> Layers:
    layers, kind, rest = Layers(path), b"", b"\n"
    with path.open("rb") as file:
        while len(layers.starts) < MAX_LAYERS:
            piece = file.read(PIECE_BYTES)
            text, offset = rest + piece, layers.size - len(rest)
            end = len(text) - _LONGEST_MARK if piece else len(text)
            marks = [mark for mark in _MARK.finditer(text) if mark.start() < end]
            if not layers.starts:
                modes = _E_MODE.findall(text, 0, marks[0].start() if marks else len(text))
                layers.e_mode = modes[-1] if modes else layers.e_mode
            for mark in marks:
                kind = kind or mark[1]  # an owner's layer G-code may add a second kind
                if mark[1] == kind:
                    layers.starts.append(offset + mark.start() + 1)
            layers.size, rest = layers.size + len(piece), text[max(end, 0) :]
            if not piece:
                break
    layers.size = path.stat().st_size
    return layers


def height_at(path: Path, position: int) -> float | None:
    """The Z of the last line of filament before that offset. A hop since then does not count."""
    has_laid = False
    with path.open("rb") as file:
        for line in _lines_backwards(file, position):
            has_laid = has_laid or bool(_LAYS_A_LINE.match(line))
            if has_laid and (move := _GOES_TO_Z.match(line)):
                return round(float(move[1]), 3)
    return None


def _lines_backwards(file: BinaryIO, position: int) -> Iterator[bytes]:
    rest = b""
    for end in range(position, max(position - MAX_LOOK_BACK_BYTES, 0), -PIECE_BYTES):
        start = file.seek(max(end - PIECE_BYTES, 0))
        lines = (file.read(end - start) + rest).splitlines(keepends=True)
        rest = lines.pop(0)[:PIECE_BYTES] if start and lines else b""
        yield from (line.strip().upper() for line in reversed(lines))
