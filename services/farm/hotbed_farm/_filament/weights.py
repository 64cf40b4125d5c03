"""What a length of filament weighs."""

import math
import re
from collections.abc import Mapping
from typing import Any

USUAL_DIAMETER_MM = 1.75
USUAL_DENSITY = 1.24  # PLA's
# Typical values in g/cm³. Brands differ by a few percent.
DENSITIES = {
    "petg": 1.27,
    "pet": 1.27,
    "pctg": 1.23,
    "abs": 1.04,
    "asa": 1.07,
    "hips": 1.04,
    "tpu": 1.21,
    "flex": 1.21,
    "pa": 1.14,
    "nylon": 1.14,
    "pc": 1.20,
    "pp": 0.90,
    "pva": 1.23,
}


def density_of(material: str) -> float:
    words = re.findall(r"[a-z]+", material.casefold())
    return next((DENSITIES[word] for word in words if word in DENSITIES), USUAL_DENSITY)


def grams_per_mm(diameter_mm: float, density: float) -> float:
    return math.pi * diameter_mm**2 / 4 * density / 1000


def estimate_grams(mm: float, material: str, metadata: Mapping[str, Any]) -> float:
    """For filament from an unknown spool. The slicer's own ratio comes first."""

    def stated(name: str, low: float, high: float) -> float:
        value = metadata.get(name)
        return value if isinstance(value, int | float) and low <= value <= high else 0.0

    weight, length = stated("filament_weight_total", 0, 1e9), stated("filament_total", 1, 1e12)
    if weight and length and weight <= length:
        return max(mm, 0.0) * weight / length
    diameter = stated("filament_diameter", 0.5, 10) or USUAL_DIAMETER_MM
    density = density_of(material or str(metadata.get("filament_type") or ""))
    return max(mm, 0.0) * grams_per_mm(diameter, density)
