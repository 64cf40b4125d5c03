"""What a file's metadata says that it was sliced for. A slot is one filament or one extruder."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import msgspec

T = TypeVar("T")


def materials_of(metadata: Mapping[str, Any]) -> list[str]:
    """By slot. The metadata gives several as a list in JSON."""
    text = str(metadata.get("filament_type") or "")
    try:
        return msgspec.json.decode(text, type=list[str])
    except msgspec.DecodeError:
        return [text]


def nozzles_of(metadata: Mapping[str, Any]) -> list[Any]:
    return metadata.get("nozzle_diameters") or [metadata.get("nozzle_diameter")]


def in_used_slots(metadata: Mapping[str, Any], by_slot: Sequence[T]) -> list[T]:
    """Empty if the file does not say which slots it uses."""
    amounts = metadata.get("filament_lengths") or metadata.get("filament_weights") or ()
    used = metadata.get("referenced_tools") or ()
    if len(amounts) == len(by_slot) or (amounts and not used):
        used = [slot for slot, amount in enumerate(amounts) if amount]
    return [by_slot[slot] for slot in used if slot < len(by_slot)]


def material_of(metadata: Mapping[str, Any]) -> str:
    """Empty unless the file uses exactly one."""
    return _sole(metadata, [each.strip()[:100] for each in materials_of(metadata)]) or ""


def nozzle_of(metadata: Mapping[str, Any]) -> float | None:
    size = _sole(metadata, nozzles_of(metadata))
    return size if isinstance(size, int | float) and 0 < size <= 10 else None


def _sole(metadata: Mapping[str, Any], by_slot: Sequence[T]) -> T | None:
    try:
        stated = set(filter(None, in_used_slots(metadata, by_slot) or by_slot))
    except (TypeError, IndexError):  # an imported print's metadata may hold anything
        return None
    return stated.pop() if len(stated) == 1 else None
