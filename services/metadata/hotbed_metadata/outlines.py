"""The outlines of the parts on the bed."""

import json
import re
from collections.abc import Sequence
from itertools import islice

import msgspec

from hotbed_kernel._scanning.labels import MAX_OBJECTS, label_name
from hotbed_proto.kit.text import decode
from hotbed_proto.metadata import Point, PrintObject

MAX_CORNERS = 16_384
MAX_STATEMENT_BYTES = 1024 * 1024

# Names are not always quoted, so one ends only where the next parameter begins.
DEFINITION = re.compile(
    rb"\n(?:EXCLUDE_OBJECT_DEFINE|DEFINE_OBJECT) NAME=([^\n]{1,255}?)"
    rb"(?: CENTER=\S*+)? POLYGON=(\[[^\n;A-Z]*+)"
)
OBJECTS_INFO = re.compile(rb"\n; objects_info = ([^\n]*+)")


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
            _Outline(label_name(name), msgspec.json.decode(polygon, type=list[Point]))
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
