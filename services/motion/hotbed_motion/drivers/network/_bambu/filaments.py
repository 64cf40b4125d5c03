"""Which slot feeds each filament of a plate."""

import math
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hotbed_motion.drivers.network._bambu.state import EXTERNAL, SINGLE_UNITS
from hotbed_motion.drivers.network._faults import RemoteError
from hotbed_motion.drivers.network._report import Slot

SLICE_INFO = "Metadata/slice_info.config"
MAX_INFO_BYTES = 4 << 20
MAX_FILAMENTS = 64
UNUSED, HOLDER_UNIT = -1, 255


@dataclass(frozen=True)
class Filament:
    number: int  # in the project, from 1; a plate may use only some
    material: str = ""
    colour: str = ""


def plate_path(plate: int) -> str:
    return f"Metadata/plate_{plate}.gcode"


def filaments_of(project: Path, plate: int) -> list[Filament]:
    """A project that lists none has one, of no known material."""
    try:
        with zipfile.ZipFile(project) as archive:
            if plate_path(plate) not in archive.namelist():
                raise RemoteError(f"The project has no sliced plate {plate}")
            if SLICE_INFO not in archive.namelist():
                return [Filament(1)]
            with archive.open(SLICE_INFO) as member:
                info = ElementTree.fromstring(member.read(MAX_INFO_BYTES))
        found = [
            Filament(int(each.get("id", "")), each.get("type", ""), each.get("color", "")[1:7])
            for entry in info.iter("plate")
            if entry.find(f"metadata[@key='index'][@value='{plate}']") is not None
            for each in entry.iter("filament")
        ]
    except (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, ValueError, EOFError) as error:
        raise RemoteError(f"The project's list of filaments can't be read ({error})") from None
    if not all(1 <= each.number <= MAX_FILAMENTS for each in found):
        raise RemoteError(f"A project may have up to {MAX_FILAMENTS} filaments")
    return sorted({each.number: each for each in found}.values(), key=lambda f: f.number) or [
        Filament(1)
    ]


def feeds(
    filaments: Sequence[Filament], slots: Sequence[Slot], chosen: Sequence[int] | None
) -> dict[str, Any]:
    """The fields of `project_file` that choose the slots. They list the project's filaments."""
    numbers = _checked(filaments, slots, chosen) if chosen else _matched(filaments, slots)
    by_filament = dict(zip((each.number for each in filaments), numbers, strict=True))
    listed = [by_filament.get(number, UNUSED) for number in range(1, max(by_filament) + 1)]
    has_two_holders = sum(slot.number >= EXTERNAL for slot in slots) > 1
    return {
        "use_ams": any(number < EXTERNAL for number in numbers),
        # The flat list can't name the spool holder. Newer firmware reads the second list.
        "ams_mapping": [number if number < EXTERNAL else UNUSED for number in listed],
        "ams_mapping2": [_place(number, has_two_holders=has_two_holders) for number in listed],
    }


def _place(number: int, *, has_two_holders: bool) -> dict[str, int]:
    if number == UNUSED:
        return {"ams_id": 255, "slot_id": 255}
    if number >= EXTERNAL:
        return {"ams_id": number if has_two_holders else HOLDER_UNIT, "slot_id": 0}
    unit, slot = (number, 0) if number >= SINGLE_UNITS else divmod(number, 4)
    return {"ams_id": unit, "slot_id": slot}


def _checked(
    filaments: Sequence[Filament], slots: Sequence[Slot], chosen: Sequence[int]
) -> list[int]:
    """The choice lists the plate's filaments, or else all of the project's."""
    if len(chosen) != len(filaments):
        if len(chosen) < filaments[-1].number:
            raise RemoteError(
                f"The plate has {len(filaments)} filaments, and {len(chosen)} slots were chosen"
            )
        chosen = [chosen[each.number - 1] for each in filaments]
    materials = {slot.number: slot.material for slot in slots}
    for number in chosen:
        if number not in materials and number != EXTERNAL:
            raise RemoteError(f"The printer has no slot {number}. {_inventory(slots)}")
        if number < EXTERNAL and not materials[number]:
            raise RemoteError(f"Slot {number} is empty. {_inventory(slots)}")
    return list(chosen)


def _matched(filaments: Sequence[Filament], slots: Sequence[Slot]) -> list[int]:
    """Each filament gets a slot of its own with its material, the closest colours first."""
    in_ams = [slot for slot in slots if slot.number < EXTERNAL and slot.material]
    pairs = [
        (_distance(filament.colour, slot.colour), not slot.is_active, index, slot.number)
        for index, filament in enumerate(filaments)
        for slot in in_ams
        if _suits(filament, slot)
    ]
    found: dict[int, int] = {}
    for *_, index, number in sorted(pairs):
        if index not in found and number not in found.values():
            found[index] = number
    missing = [each for index, each in enumerate(filaments) if index not in found]
    if not missing:
        return [found[index] for index in range(len(filaments))]
    if len(filaments) == 1:
        holders = [slot for slot in slots if slot.number >= EXTERNAL and slot.material]
        fitting = [slot.number for slot in holders if _suits(filaments[0], slot)]
        if fitting or not (in_ams or holders):
            return fitting[-1:] or [EXTERNAL]
    raise RemoteError(
        f"No slot is left with {missing[0].material or 'a spool'} for filament "
        f"{missing[0].number}: load some, or choose the slots. {_inventory(slots)}"
    )


def _suits(filament: Filament, slot: Slot) -> bool:
    return filament.material.casefold() in ("", slot.material.casefold())


def _distance(one: str, other: str) -> float:
    if not re.fullmatch(r"[0-9a-fA-F]{12}", one + other):
        return math.inf
    return math.dist(bytes.fromhex(one), bytes.fromhex(other))


def _inventory(slots: Sequence[Slot]) -> str:
    loaded = ", ".join(f"{slot.material} in {slot.number}" for slot in slots if slot.material)
    return f"It has {loaded}" if loaded else "It reports no loaded slot"
