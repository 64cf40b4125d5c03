"""The labels that slicers put on the moves of each part."""

import math
import re
from collections.abc import Sequence

from hotbed_kernel.config.reader import decode_lines

MAX_OBJECTS = 1024
MAX_NAME_BYTES = 255
NO_OBJECT = -1

Point = tuple[float, float]

# Each way to label moves: what starts a part's moves, with its name, and what ends them.
LABEL_STYLES = [
    (re.compile(start), re.compile(end))
    for start, end in [
        (rb"; printing object (.+)", rb"; stop printing object"),
        (rb"; OBJECT_ID: (\d+)", rb"; (?:stop printing object|CHANGE_LAYER|FEATURE: Custom)"),
        (rb";MESH:(?!NONMESH)(.+)", rb";(?:MESH:NONMESH|LAYER:|TIME_ELAPSED:)"),
        (rb";PRINTING: (?!NON-OBJECT)(.+)", rb";(?:PRINTING: NON-OBJECT|LAYER:|REMAINING_TIME:)"),
        (rb"EXCLUDE_OBJECT_START NAME=([^;]+)", rb"EXCLUDE_OBJECT_END"),
        (rb"(?i:M486 S)(\d+)", rb"(?i:M486 S-1)"),
    ]
]
ANY_LABEL = re.compile(b"\n(?:%b)" % b"|".join(start.pattern for start, _ in LABEL_STYLES))
M486_NAME = re.compile(rb"M486 (?:S\d+ )?A([^;]+)", re.IGNORECASE)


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


def label_name(label: bytes) -> str:
    return decode_lines(b" " + label[:MAX_NAME_BYTES])[0].strip().strip("\"'")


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
            self.names[self._current] = label_name(named[1])
        return self._current

    def rewind(self) -> None:
        self._current = NO_OBJECT

    def patterns(self) -> list[bytes]:
        """What the lines look like that `read` acts on."""
        return [each.pattern for style in self._styles for each in style]

    def _index(self, label: bytes) -> int:
        if label not in self._indexes and len(self.names) < MAX_OBJECTS:
            self._indexes[label] = len(self.names)
            self.names.append(label_name(label))
        return self._indexes.get(label, NO_OBJECT)
