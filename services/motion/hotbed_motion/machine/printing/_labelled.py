"""The objects of a file whose slicer labels them only in comments, or with M486.

The file is read once before its first line runs, for the outlines. While it prints, the first byte
of each label is changed in memory, so that the compiled reader stops there as at a command.
"""

import asyncio
import re
from codecs import BOM_UTF8
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from hotbed_kernel._scanning.labels import ANY_LABEL, NO_OBJECT, Labels, enclosing_polygon
from hotbed_kernel._scanning.moves import MoveScanner
from hotbed_kernel._scanning.opening import extrusion_starts_relative

_PIECE_BYTES = 1 << 18
_OPENING_BYTES = 8 << 20  # pictures and a raft may come before the first label
_OVERLAP_BYTES = 64
_MARK = b"`"
_NATIVE = re.compile(rb"\n[ \t]*EXCLUDE_OBJECT_(?:START|DEFINE NAME)", re.IGNORECASE)
# These only describe objects. Klipper has no M486, and an owner's macro would define them again.
_M486 = re.compile(rb"(?i:M486 [STA])")


class LabelledObjects:
    def __init__(
        self, scanner: MoveScanner, enter: Callable[[str | None], None] = lambda _name: None
    ) -> None:
        self._labels: Labels = scanner.labels()
        self._labels.rewind()
        self._enter = enter
        self._names = _usable_names(self._labels.names)
        self._label = re.compile(b"|".join([*self._labels.patterns(), _M486.pattern]))
        self._first_byte = re.compile(b"\n(?=%b)." % self._label.pattern)
        self.described = [
            _describe(name, reaches)
            for name, reaches in zip(self._names, scanner.every_reach(), strict=True)
        ]

    def mark(self, data: bytes) -> bytes:
        """`data` begins at the start of a line."""
        return self._first_byte.sub(b"\n" + _MARK, b"\n" + data)[1:]

    def follow(self, line: bytes) -> bytes | None:
        """Returns the line as it was written, or None if it is no label."""
        if line.startswith(_MARK):
            for written in (b";" + line[1:], b"M" + line[1:]):
                if self._label.match(written):
                    self._enter(self._object_after(written))
                    return written
        return None

    def _object_after(self, label: bytes) -> str | None:
        index = self._labels.read(label)
        return None if index == NO_OBJECT else self._names[index]

    def spell_out(self, original: BinaryIO, copy: BinaryIO) -> None:
        """Copies the file with Klipper's commands in it, for a host that knows no labels."""
        current = None

        def with_commands(found: re.Match[bytes]) -> bytes:
            nonlocal current
            before, current = current, self._object_after(found[1])
            lines = "\nEXCLUDE_OBJECT_END" * (before not in (None, current))
            lines += f"\nEXCLUDE_OBJECT_START NAME={current}" * (current not in (None, before))
            return b"\n;" + found[1].removeprefix(b";") + lines.encode()

        for each in self.described:
            line = f"EXCLUDE_OBJECT_DEFINE NAME={each['name']}"
            if "polygon" in each:
                line += f" CENTER={_json(each['center'])[1:-1]} POLYGON={_json(each['polygon'])}"
            copy.write(f"{line}\n".encode())
        label_line = re.compile(b"\n((?=%b)[^\n]*)" % self._label.pattern)
        rest = b"\n" + original.read(len(BOM_UTF8)).removeprefix(BOM_UTF8)
        while piece := _read(original):
            text = rest + piece
            end = text.rfind(b"\n") if b"\n" in piece else len(text)
            copy.write(label_line.sub(with_commands, text[:end]))
            rest = text[end:]
        copy.write(label_line.sub(with_commands, rest) + b"\n")


async def scan(path: Path, goes_on: Callable[[], bool]) -> MoveScanner | None:
    """None if the file has no labels, or defines its objects itself. Raises OSError."""
    with await asyncio.to_thread(path.open, "rb") as file:
        if not await asyncio.to_thread(_has_only_labels, file):
            return None
        file.seek(0)
        piece = await asyncio.to_thread(_read, file)
        scanner = MoveScanner(extrusion_starts_relative(b"\n" + piece))
        while piece and goes_on():
            scanner.feed(piece)
            piece = await asyncio.to_thread(_read, file)
    scanner.finish()
    return None if piece else scanner


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _read(file: BinaryIO) -> bytes:
    piece = file.read(_PIECE_BYTES)
    return piece if b"\n" in piece else piece.replace(b"\r", b"\n")


def _has_only_labels(file: BinaryIO) -> bool:
    text = b"\n"
    while file.tell() < _OPENING_BYTES and (piece := _read(file)):
        text = text[-_OVERLAP_BYTES:] + piece
        if _NATIVE.search(text):
            return False
        if ANY_LABEL.search(text):
            return not _NATIVE.search(text[-_OVERLAP_BYTES:] + _read(file))
    return False


def _usable_names(labels: list[str]) -> list[str]:
    """Clients put a name into a command without quotes. Moonraker cleans names in the same way."""
    names: dict[str, None] = {}
    for index, label in enumerate(labels):
        name = re.sub(r"\W+", "_", label).strip("_").upper() or str(index)
        while name in names:
            name = f"{name}_{index}"
        names[name] = None
    return list(names)


def _describe(name: str, reaches: list[float] | None) -> dict[str, Any]:
    if not reaches or not all(abs(each) < 1e6 for each in reaches):
        return {"name": name}
    polygon = [list(corner) for corner in enclosing_polygon(reaches)]
    center = [round((min(axis) + max(axis)) / 2, 3) for axis in zip(*polygon, strict=True)]
    return {"name": name, "center": center, "polygon": polygon}
