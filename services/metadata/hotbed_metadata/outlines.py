"""The parts on the bed: the outlines that a file states, and the labels that it puts on moves."""

import json
import math
import re
from collections.abc import Sequence
from itertools import islice

import msgspec

from hotbed_proto.kit.text import decode
from hotbed_proto.metadata import Point, PrintObject

MAX_OBJECTS = 1024
MAX_CORNERS = 16_384
MAX_NAME_BYTES = 255
MAX_STATEMENT_BYTES = 1024 * 1024
NO_OBJECT = -1

# Names are not always quoted, so one ends only where the next parameter begins.
DEFINITION = re.compile(
    rb"\n(?:EXCLUDE_OBJECT_DEFINE|DEFINE_OBJECT) NAME=([^\n]{1,255}?)"
    rb"(?: CENTER=\S*+)? POLYGON=(\[[^\n;A-Z]*+)"
)
OBJECTS_INFO = re.compile(rb"\n; objects_info = ([^\n]*+)")

# Each way to label moves: what starts a part's moves, with its name, and what ends them.
LABEL_STYLES = [
    (re.compile(start), re.compile(end))
    for start, end in [
        (rb"; printing object (.+)", rb"; stop printing object"),
        (rb"; OBJECT_ID: (\d+)", rb"; (?:stop printing object|CHANGE_LAYER)"),
        (rb";MESH:(?!NONMESH)(.+)", rb";(?:MESH:NONMESH|LAYER:|TIME_ELAPSED:)"),
        (rb";PRINTING: (?!NON-OBJECT)(.+)", rb";(?:PRINTING: NON-OBJECT|LAYER:)"),
        (rb"EXCLUDE_OBJECT_START NAME=([^;]+)", rb"EXCLUDE_OBJECT_END"),
        (rb"M486 S(\d+)", rb"M486 S-1"),
    ]
]
ANY_LABEL = re.compile(b"\n(?:%b)" % b"|".join(start.pattern for start, _ in LABEL_STYLES))
M486_NAME = re.compile(rb"M486 (?:S\d+ )?A([^;]+)")


class _Outline(msgspec.Struct):
    name: str
    polygon: list[Point]


class _ObjectsInfo(msgspec.Struct):
    objects: list[_Outline]


def stated_objects(text: bytes) -> list[PrintObject]:
    """The outlines that the file states.

    Empty if they are too long or broken, since the moves can still give them.
    """
    definitions = [found.groups() for found in islice(DEFINITION.finditer(text), MAX_OBJECTS)]
    if sum(len(polygon) for _, polygon in definitions) > MAX_STATEMENT_BYTES:
        return []
    try:
        outlines = [
            _Outline(_name(name), msgspec.json.decode(polygon, type=list[Point]))
            for name, polygon in definitions
        ]
        if not outlines and (info := OBJECTS_INFO.search(text)):
            statement = json.loads(decode(info[1][:MAX_STATEMENT_BYTES]))
            outlines = msgspec.convert(statement, _ObjectsInfo).objects
    except (ValueError, RecursionError):
        return []
    return as_objects([(outline.name, outline.polygon) for outline in outlines[:MAX_OBJECTS]])


def as_objects(outlines: Sequence[tuple[str, list[Point]]]) -> list[PrintObject]:
    """Plates of many round parts get boxes, to keep the metadata small."""
    too_detailed = sum(len(polygon) for _, polygon in outlines) > MAX_CORNERS
    objects = []
    for name, polygon in outlines:
        if not polygon or not all(abs(x) < 1e6 and abs(y) < 1e6 for x, y in polygon):
            continue
        xs, ys = zip(*polygon, strict=True)
        left, right, front, back = min(xs), max(xs), min(ys), max(ys)
        box = [(left, front), (right, front), (right, back), (left, back)]
        center = round((left + right) / 2, 3), round((front + back) / 2, 3)
        objects.append(PrintObject(name, center, box if too_detailed else polygon))
    return objects


def enclosing_polygon(reaches: Sequence[float]) -> list[Point]:
    """The corners of the lines that touch a part from evenly spaced directions.

    `reaches[i]` is the largest x·cos a + y·sin a of any of its points, for a = 2πi / len(reaches).
    """
    step = math.tau / len(reaches)
    corners: list[Point] = []
    for index, reach in enumerate(reaches):
        following = reaches[(index + 1) % len(reaches)]
        along = (following - reach * math.cos(step)) / math.sin(step)
        cos, sin = math.cos(index * step), math.sin(index * step)
        corner = round(reach * cos - along * sin, 3), round(reach * sin + along * cos, 3)
        if all(math.dist(corner, other) > 0.01 for other in corners[:1] + corners[-1:]):
            corners.append(corner)
    return corners


def _name(label: bytes) -> str:
    return decode(label[:MAX_NAME_BYTES]).strip().strip("\"'")


class Labels:
    """Follows which part the moves belong to, by the first style of label that a file uses."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._current = NO_OBJECT
        self._indexes: dict[bytes, int] = {}
        self._styles = LABEL_STYLES

    def read(self, line: bytes) -> int:
        """The index of the part that is printed after this line."""
        for start, end in self._styles:
            if label := start.match(line):
                self._styles = [(start, end)]
                self._current = self._index(label[1][:MAX_NAME_BYTES].strip())
                break
            if end.match(line):
                self._current = NO_OBJECT
        if self._current != NO_OBJECT and (named := M486_NAME.match(line)):
            self.names[self._current] = _name(named[1])
        return self._current

    def _index(self, label: bytes) -> int:
        if label not in self._indexes and len(self.names) < MAX_OBJECTS:
            self._indexes[label] = len(self.names)
            self.names.append(_name(label))
        return self._indexes.get(label, NO_OBJECT)
