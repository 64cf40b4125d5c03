"""Reads one file, from wherever it is kept, in a fixed amount of memory."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, BinaryIO

import msgspec

from hotbed_kernel._scanning.labels import ANY_LABEL
from hotbed_kernel._scanning.moves import MoveScanner
from hotbed_kernel._scanning.opening import extrusion_starts_relative
from hotbed_metadata._bed import reach_of_objects
from hotbed_metadata.errors import UnreadableFile
from hotbed_metadata.excerpt import Excerpt, StreamEnds, take_excerpt, take_opening
from hotbed_metadata.measured import add_measured
from hotbed_metadata.notes import Notes
from hotbed_metadata.packed import find_unpacker, unpack
from hotbed_metadata.packed.archives import unpack_zip
from hotbed_metadata.packed.bgcode import unpack_bgcode
from hotbed_metadata.packed.common import Extras, read_chunks
from hotbed_metadata.slicers import is_cut_short
from hotbed_metadata.stated import last_layer_top, read_stated
from hotbed_metadata.thumbnails import Thumbnail, embedded_images, make_thumbnails
from hotbed_proto._plates import OWN_FIELDS
from hotbed_proto.metadata import GcodeMetadata

SNIFF_BYTES = 512
TEXT_STL = re.compile(rb"\s*+solid[^\n]*+\s++facet\s")
CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x1f]")
CUT_SHORT = "The file lacks the lines that its slicer writes last, so it may be cut short."


@dataclass
class Report:
    metadata: GcodeMetadata
    thumbnails: list[Thumbnail]

    def fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self.metadata))
        return fields


class Reader:
    """The steps of reading a file, for a caller that has something to do between them.

    A packed file's `plain_gcode()` comes first. A plain file's ends give `first_report()`, which
    is all there is to know unless `needs_moves()`. Every step may raise `UnreadableFile`.
    """

    def __init__(self, source: BinaryIO, _plate: int | None = None) -> None:
        self._source = source
        self.size = source.seek(0, io.SEEK_END)
        source.seek(0)
        self._start = source.read(SNIFF_BYTES)
        self._unpacker = find_unpacker(self._start)
        self._extras = Extras(_plate=_plate)
        self._ends: _Ends | None = None
        self._moves: MoveScanner | None = None

    @property
    def is_packed(self) -> bool:
        return self._unpacker is not None

    def plain_gcode(self) -> Iterator[bytes]:
        """Unpacks the file, and reads it on the way."""
        assert self._unpacker
        self._source.seek(0)
        chunks = map(_with_newlines, unpack(self._unpacker, self._source, self._extras))
        kept = StreamEnds()
        opening = take_opening(chunks)
        _check_is_text(b"".join(opening)[:SNIFF_BYTES])
        moves = MoveScanner(extrusion_starts_relative(b"".join([b"\n", *opening])))
        for chunk in chain(opening, chunks):
            kept.feed(chunk)
            moves.feed(chunk)
            yield chunk
        moves.finish()
        self._ends = _Ends(kept.excerpt(), self._extras)
        self._moves = moves

    def _later_plates(self) -> list[int]:
        extras = Extras()
        if self._unpacker is unpack_zip:
            next(unpack(unpack_zip, self._source, extras), None)
        return extras._plates[1:]

    def _of_plate(self, number: int) -> "Reader":
        """It shares the source, so use one reader at a time."""
        return Reader(self._source, number)

    def needs_moves(self) -> bool:
        return self._read_ends().lacks_something()

    def first_report(self) -> Report:
        return self._read_ends().report(None)

    def report(self) -> Report:
        ends = self._read_ends()
        if not ends.lacks_something():
            return ends.report(None)
        self._source.seek(0)
        return ends.report(self._moves or _scan_moves(ends.excerpt, read_chunks(self._source)))

    def _note_container(self, report: Report) -> None:
        """Adds what the library needs to hand a printer the file as it is, or one plate of it."""
        if plates := self._extras._plates:
            report.metadata.container = "3mf"
            own = {name: value for name, value in report.fields().items() if name in OWN_FIELDS}
            report.metadata.plates = [{"number": self._extras._plate or plates[0], **own}]
        elif self._unpacker is unpack_bgcode:
            report.metadata.container = "bgcode"

    def _read_ends(self) -> "_Ends":
        if self._ends is None and self.is_packed:
            for _ in self.plain_gcode():
                pass
        if self._ends is None:
            _check_is_text(self._start)
            self._ends = _Ends(take_excerpt(self._read_text, self.size), self._extras)
        return self._ends

    def _read_text(self, offset: int, length: int) -> bytes:
        self._source.seek(offset)
        return _with_newlines(self._source.read(length))


class _Ends:
    """What the two ends of the text say."""

    def __init__(self, excerpt: Excerpt, extras: Extras) -> None:
        text = excerpt.text
        self.excerpt = excerpt
        self._notes = Notes(text + extras.comments)
        self._stated = read_stated(excerpt, self._notes)
        if self._stated.gcode_start_byte is None and not self._stated.slicer:
            raise UnreadableFile("The file holds no G-code commands.")
        self._thumbnails, warnings = make_thumbnails(chain(extras.images, embedded_images(text)))
        self._is_cut_short = is_cut_short(text)
        warnings += extras.warnings + [CUT_SHORT] * self._is_cut_short
        self._stated.warnings = warnings or None
        self._marked_top = last_layer_top(excerpt)
        self._lacks_outlines = not self._stated.objects and bool(ANY_LABEL.search(text))

    def lacks_something(self) -> bool:
        stated = self._stated
        wanted = [
            stated.estimated_time,
            stated.filament_total,
            stated.object_height or self._height_by_markers(),
            stated.layer_count,
            stated.layer_height,
            stated.first_layer_height,
        ]
        return self._lacks_outlines or None in wanted

    def _height_by_markers(self) -> float | None:
        one_by_one = self._notes.text("complete_objects", "print_sequence") in ("1", "by object")
        return None if one_by_one else self._marked_top

    def report(self, moves: MoveScanner | None) -> Report:
        found = msgspec.structs.replace(self._stated)
        # A file that was cut before its first layer has only a purge line to measure.
        if moves and (moves.has_layer_markers() or not self._is_cut_short):
            add_measured(found, self._notes, moves, self._marked_top)
        elif found.object_height is None:
            found.object_height = self._height_by_markers()
        found.reach = found.reach or reach_of_objects(found)
        # The moves include purge lines, which may lie beside the bed, so they are the last resort.
        if moves and moves.printing_moves and not (found.reach or found.bed_size):
            found.reach = round(moves.reach_x, 3), round(moves.reach_y, 3)
        return Report(found, self._thumbnails)


def _scan_moves(excerpt: Excerpt, chunks: Iterable[bytes]) -> MoveScanner:
    moves = MoveScanner(extrusion_starts_relative(excerpt.head))
    for chunk in chunks:
        moves.feed(_with_newlines(chunk))
    moves.finish()
    return moves


def _with_newlines(chunk: bytes) -> bytes:
    """Lines may end in a carriage return alone."""
    return chunk if b"\n" in chunk else chunk.replace(b"\r", b"\n")


def _check_is_text(start: bytes) -> None:
    if not start:
        raise UnreadableFile("The file is empty.")
    if find_unpacker(start):
        raise UnreadableFile("The file is packed twice. Unpack it once, and upload what it holds.")
    if TEXT_STL.match(start):
        raise UnreadableFile("The file is a 3D model. Slice it to get G-code.")
    # A stray one may be in a comment, but about a tenth of random bytes are control characters.
    if len(CONTROL_CHARACTER.findall(start)) > 1 + len(start) // 50:
        raise UnreadableFile("The file is not G-code: it holds binary data of an unknown kind.")
