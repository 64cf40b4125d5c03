"""A G-code file's metadata. The jobs and reports that carry it are in `files`."""

from typing import Any, Literal

from msgspec import Struct

Point = tuple[float, float]


class PrintObject(Struct):
    """One part on the bed, seen from above, in the file's own coordinates."""

    name: str
    center: Point
    polygon: list[Point]


class GcodeMetadata(Struct, omit_defaults=True):
    """Lengths are in mm, times in seconds, weights in grams and temperatures in °C.

    A field is left out if it is neither stated in the file nor found from its moves. The names are
    Moonraker's, except for the last group.
    """

    slicer: str | None = None
    slicer_version: str | None = None
    gcode_start_byte: int | None = None
    gcode_end_byte: int | None = None
    estimated_time: float | None = None
    object_height: float | None = None
    layer_count: int | None = None
    layer_height: float | None = None
    first_layer_height: float | None = None
    first_layer_extr_temp: float | None = None
    first_layer_bed_temp: float | None = None
    chamber_temp: float | None = None
    nozzle_diameter: float | None = None
    # Clients expect text in these two: for several slots, a list written as JSON.
    filament_name: str | None = None
    filament_type: str | None = None
    filament_total: float | None = None
    filament_weight_total: float | None = None
    filament_weights: list[float] | None = None
    filament_colors: list[str] | None = None
    filament_temps: list[int] | None = None
    filament_change_count: int | None = None
    extruder_colors: list[str] | None = None
    referenced_tools: list[int] | None = None
    mmu_print: int | None = None
    printer_vendor: str | None = None
    printer_model: str | None = None
    printer_variant: str | None = None
    profile_version: str | None = None

    filament_diameter: float | None = None
    filament_lengths: list[float] | None = None
    objects: list[PrintObject] | None = None
    # The fields that come from the moves, because the file does not state them.
    measured: list[str] | None = None
    warnings: list[str] | None = None
    nozzle_diameters: list[float] | None = None  # of each slot, if they differ
    bed_size: Point | None = None  # of the printer that it was sliced for
    reach: Point | None = None  # the largest X and Y of its parts
    container: Literal["bgcode", "3mf"] | None = None  # where it is one that a printer may take
    plates: list[dict[str, Any]] | None = None  # of a 3MF: each one's `number` and its own fields
