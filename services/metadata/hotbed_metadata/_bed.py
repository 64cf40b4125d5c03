"""The bed that a file was sliced for, and how far its parts reach."""

import re

from hotbed_metadata.notes import Notes
from hotbed_proto.metadata import GcodeMetadata, Point

MAX_MM = 100_000
_CORNER = re.compile(r"(-?\d{1,5}(?:\.\d{1,9})?)x(-?\d{1,5}(?:\.\d{1,9})?)")


def bed_size(notes: Notes) -> Point | None:
    corners = _CORNER.findall(notes.text("bed_shape", "printable_area") or "")
    if len(corners) < 3:
        return None
    xs, ys = ([float(corner[axis]) for corner in corners] for axis in (0, 1))
    return round(max(xs) - min(xs), 1), round(max(ys) - min(ys), 1)


def stated_reach(notes: Notes) -> Point | None:
    """Run on its own, CuraEngine states a huge negative number."""
    x, y = (notes.number(f"max{axis}", f"print_size_max_{axis}", below=MAX_MM) for axis in "xy")
    return (x, y) if x and y else None


def reach_of_objects(found: GcodeMetadata) -> Point | None:
    points = [point for each in found.objects or () for point in each.polygon]
    return (max(x for x, _ in points), max(y for _, y in points)) if points else None
