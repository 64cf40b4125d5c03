"""Reads an STL, text or binary, and writes the one clean binary form that a slicer is given."""

import codecs
import math
import re
import struct
from array import array
from dataclasses import dataclass

from hotbed_proto.errors import Invalid, TooLarge

MAX_BYTES = 256 * 2**20
HEAD = struct.Struct("<80sI")
FACET_BYTES = 50  # a normal, three corners, and two spare bytes
_VERTEX = re.compile(rb"vertex\s+(\S+)\s+(\S+)\s+(\S+)", re.IGNORECASE)

Point = tuple[float, float, float]


@dataclass(frozen=True)
class Model:
    corners: "array[float]"  # x, y and z of each corner of each triangle
    low: Point
    high: Point

    def as_binary(self) -> bytes:
        count, corners = len(self.corners) // 9, self.corners.tobytes()
        facets = bytearray(count * FACET_BYTES)  # slicers work the normals out themselves
        for byte in range(36):
            facets[12 + byte :: FACET_BYTES] = corners[byte::36]
        # PrusaSlicer takes a file for text unless it starts with a byte above 127, as -0.0 has.
        facets[:4] = struct.pack("<f", -0.0)
        return HEAD.pack(b"", count) + facets


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise TooLarge(f"a model may have {MAX_BYTES} bytes")


def read_model(data: bytes) -> Model:
    # Many binary files also begin with "solid", so the size decides.
    count = HEAD.unpack_from(data)[1] if len(data) >= HEAD.size else -1
    spare = len(data) - HEAD.size - count * FACET_BYTES
    text = data.removeprefix(codecs.BOM_UTF8).lstrip()
    is_text = text[:5].lower() == b"solid" and b"\0" not in text[:4096]
    if count >= 0 and (spare == 0 or (spare > 0 and not is_text)):
        corners = _read_binary(data[HEAD.size : len(data) - spare], count)
    elif is_text:
        corners = _read_text(text)
    else:
        raise Invalid("the model is not an STL file, or is cut short")
    if not corners:
        raise Invalid("the model has no triangles")
    if not math.isfinite(sum(corners)):
        raise Invalid("the model has a corner that is not a number")
    x, y, z = (corners[axis::3] for axis in range(3))
    model = Model(corners, (min(x), min(y), min(z)), (max(x), max(y), max(z)))
    if any(low == high for low, high in zip(model.low, model.high, strict=True)):
        raise Invalid("the model is flat: it has no volume")
    return model


def _read_binary(facets: bytes, count: int) -> "array[float]":
    corners = bytearray(count * 36)
    for byte in range(36):
        corners[byte::36] = facets[12 + byte :: FACET_BYTES]
    return array("f", corners)


def _read_text(text: bytes) -> "array[float]":
    try:
        corners = array("f", (float(n) for match in _VERTEX.finditer(text) for n in match.groups()))
    except (ValueError, OverflowError):
        raise Invalid("the model has a corner that is not a number") from None
    if len(corners) % 9 or b"endsolid" not in text[-4096:].lower():
        raise Invalid("the model is cut short: it has no `endsolid`, or half a triangle")
    return corners
