"""Fills the gaps in a file's metadata from its moves. What the file states is never replaced."""

from collections import Counter
from itertools import dropwhile, pairwise

from hotbed_kernel._scanning.labels import enclosing_polygon
from hotbed_kernel._scanning.moves import MoveScanner
from hotbed_metadata.filament import cross_section, is_volumetric, set_lengths
from hotbed_metadata.notes import Notes
from hotbed_metadata.outlines import as_objects
from hotbed_proto.metadata import GcodeMetadata

MAX_PURGE_MOVES = 8
# A spiral vase climbs on most moves, so its heights say nothing of its layers.
MAX_CLIMBING_SHARE = 0.2
# Layer markers leave out the Z offset that moves include.
MARKER_TOLERANCE_MM = 0.5


def add_measured(
    found: GcodeMetadata, notes: Notes, moves: MoveScanner, marked_top: float | None
) -> None:
    if not moves.printing_moves:
        return
    levels = _layer_levels(moves)
    is_flat = moves.climbing_moves <= MAX_CLIMBING_SHARE * moves.printing_moves
    # When parts are printed one by one, the last may not be the tallest.
    if found.object_height is None and marked_top and moves.top <= marked_top + MARKER_TOLERANCE_MM:
        found.object_height = marked_top
    outlines = [(name, enclosing_polygon(reaches)) for name, reaches in moves.reaches()]
    candidates = {
        "estimated_time": float(round(moves.seconds)),
        "object_height": round(moves.top, 3),
        "layer_count": moves.marked_layers() or (is_flat and len(levels)),
        "layer_height": is_flat and _usual_step(levels),
        "first_layer_height": max(levels[0], 0) if levels else None,
        "objects": as_objects(outlines),
    }
    measured = [name for name, value in candidates.items() if value and not getattr(found, name)]
    for name in measured:
        setattr(found, name, candidates[name])
    if found.filament_total is None:
        set_lengths(found, notes, _lengths(moves, notes, found.filament_diameter))
        if found.filament_total:
            measured.append("filament_total")
    found.measured = measured or None


def _layer_levels(moves: MoveScanner) -> list[float]:
    levels = moves.levels()
    if moves.has_layer_markers():
        return sorted(levels)
    return sorted(dropwhile(lambda level: levels[level] <= MAX_PURGE_MOVES, levels)) or sorted(
        levels
    )


def _usual_step(levels: list[float]) -> float | None:
    """The layer height, unless it varies."""
    steps = Counter(round(upper - lower, 3) for lower, upper in pairwise(levels))
    return next((step for step, count in steps.items() if count > steps.total() / 2), None)


def _lengths(moves: MoveScanner, notes: Notes, diameter: float | None) -> list[float]:
    if not is_volumetric(notes):
        return moves.lengths()
    return [volume / cross_section(diameter) for volume in moves.lengths()] if diameter else []
