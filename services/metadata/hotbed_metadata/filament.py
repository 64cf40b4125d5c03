"""How much filament a print takes, which slicers state as a length, a volume or a weight."""

import math
import re

from hotbed_metadata.notes import MAX_SLOTS, Notes, leading_number, number_list
from hotbed_proto.metadata import GcodeMetadata

AMOUNT = re.compile(r"(?<![\d.])(\d{1,9}(?:\.\d{0,20})?(?:e[-+]?\d\d?)?) ?(mm3|mm|m)(?![\w^])")
MM_IN = {"mm": 1, "m": 1000}


def read_filament(found: GcodeMetadata, notes: Notes) -> None:
    found.filament_diameter = notes.number(
        "filament_diameter",
        "filament_diameter_mm",
        "filamentdiameter",
        "filamentdiameters",
        "material_diameter",
        "fiber_dia_mm",
        below=20,
    )
    if weights := _weights(notes):
        found.filament_weights = weights
    total = notes.number("total_filament_used_g") or sum(weights)
    found.filament_weight_total = round(total, 4) or None
    set_lengths(found, notes, _lengths(notes, found.filament_diameter))


def set_lengths(found: GcodeMetadata, notes: Notes, lengths: list[float]) -> None:
    """Records each tool's length, and what follows from it."""
    if not any(lengths):
        return
    found.filament_lengths = [round(length, 3) for length in lengths]
    found.filament_total = round(sum(lengths), 3)
    density = notes.number(
        "filament_density",
        "filamentdensity",
        "material_density",
        "right_extruder_material_density",
        below=30_000,
    )
    if density and found.filament_diameter and not found.filament_weight_total:
        # Some state kg/m³, and nothing that is printed is denser than 30 g/cm³.
        grams_per_mm3 = density / (1e6 if density > 30 else 1e3)
        volume = found.filament_total * cross_section(found.filament_diameter)
        found.filament_weight_total = round(volume * grams_per_mm3, 2)


def cross_section(diameter: float) -> float:
    return math.pi * diameter**2 / 4


def is_volumetric(notes: Notes) -> bool:
    """Whether E counts mm³."""
    flavor = (notes.text("flavor") or "").lower()
    return "volumetric" in flavor or flavor == "ultigcode" or notes.text("use_volumetric_e") == "1"


def _lengths(notes: Notes, diameter: float | None) -> list[float]:
    if lengths := notes.numbers("filament_used_mm", "total_filament_length_mm"):
        return lengths
    if metres := number_list(",".join(notes.all("filament_length_m"))):
        return [length * MM_IN["m"] for length in metres]
    for name in "filament_used", "filament_length", "material_length", "ext":
        # Lines with `=` are one for each tool; any other lists all tools, and may be repeated.
        lines = notes.all(name)[: MAX_SLOTS if notes.is_assigned(name) else 1]
        amounts = [amount for line in lines for amount in AMOUNT.findall(line.partition("(")[0])]
        if not amounts:
            continue
        if amounts[0][1] == "mm3" or (is_volumetric(notes) and amounts[0][1] == "m"):
            volumes = [float(number) for number, unit in amounts if unit == "mm3"]
            return [volume / cross_section(diameter) for volume in volumes] if diameter else []
        return [float(number) * MM_IN.get(unit, 0) for number, unit in amounts]
    return number_list(",".join(notes.all("material_used")))


def _weights(notes: Notes) -> list[float]:
    weights = notes.numbers("filament_used_g", "total_filament_weight_g")
    # With a colon, "Filament Weight" is that of a full spool.
    if not weights and notes.is_assigned("filament_weight"):
        weights = notes.numbers("filament_weight")
    if not weights and (
        grams := leading_number(notes.text("plastic_weight", "material_weight") or "")
    ):
        weights = [grams]
    return weights if 0 < sum(weights) < 1e9 else []
