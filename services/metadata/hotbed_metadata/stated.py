"""The fields that a file states. Each is looked for under every name that slicers give it."""

import json
import re

from hotbed_metadata._bed import bed_size, stated_reach
from hotbed_metadata.excerpt import Excerpt
from hotbed_metadata.filament import read_filament
from hotbed_metadata.notes import NUMBER, Notes, leading_number
from hotbed_metadata.outlines import stated_objects
from hotbed_metadata.slicers import identify
from hotbed_metadata.startup import MAX_TEMPERATURE, start_temperatures
from hotbed_proto.metadata import GcodeMetadata

MAX_LAYER_MM = 20
MAX_HEIGHT_MM = 100_000
MAX_NOZZLE_MM = 20

TIME_NAMES = (
    "estimated_printing_time_normal_mode",
    "estimated_printing_time",
    "estimated_print_time_s",
    "calculated_during_export_build_time",
    "estimated_build_time",
    "build_time",
    "print_time",
    "time",
    "estimated_time_s",
)
# Run on its own, CuraEngine writes its header before it has sliced, and never corrects it.
UNKNOWN_TIME = 6666
DURATION_PART = re.compile(r"(\d++\.?\d*+)\s*+([dhms])[a-z]*+[\s:,]*+", re.IGNORECASE)
SECONDS_IN = {"d": 86400, "h": 3600, "m": 60, "s": 1}

# Files with a choice of build plate list a temperature for each. The first word that fits counts.
PLATES = {
    "supertack": "supertack_plate",
    "textured cool": "textured_cool_plate",
    "textured": "textured_plate",
    "cool": "cool_plate",
    "engineering": "eng_plate",
    "high temp": "hot_plate",
}
LAYER_TOP = re.compile(
    rb"\n;[; -]*+(?:Z:|Z_HEIGHT: |END_LAYER_OBJECT z=|layer \d++(?:, Z = | \([\d.]++ @ ))"
    rb"(\d{0,5}\.?\d{1,9})"
)
NUMBERED_LAYER = rb"\n;LAYER:%d\s++(?:;Z:[\d.]++\s++)?;HEIGHT:(\d?\.\d{1,9})"


def read_stated(excerpt: Excerpt, notes: Notes) -> GcodeMetadata:
    text = excerpt.text
    slicer, version = identify(text, notes)
    layer_height = _layer_height(excerpt.head, notes)
    found = GcodeMetadata(
        slicer=slicer,
        slicer_version=version,
        gcode_start_byte=excerpt.first_command_offset(),
        gcode_end_byte=excerpt.last_command_end(),
        estimated_time=_estimated_time(notes),
        object_height=_object_height(notes),
        layer_count=_whole(
            notes.number(
                "total_layer_number", "total_layers_count", "layer_total_count", "layer_count"
            )
        ),
        layer_height=layer_height,
        first_layer_height=_first_layer_height(excerpt.head, notes, layer_height),
        nozzle_diameter=_nozzle_diameter(notes),
        nozzle_diameters=_differing_nozzles(notes),
        filament_name=_per_slot(notes, "filament_settings_id", "filament_name", "material_name")
        or notes.text("printmaterial"),
        filament_type=_per_slot(notes, "filament_type", "material_type", "right_extruder_material"),
        filament_colors=notes.slots("filament_colour") or None,
        extruder_colors=notes.slots("extruder_colour") or None,
        filament_temps=[*map(round, notes.numbers("nozzle_temperature", "temperature"))] or None,
        filament_change_count=_whole(
            notes.number("total_toolchanges", "total_filament_change", above=-1)
        ),
        referenced_tools=[*map(round, notes.numbers("referenced_tools"))] or None,
        mmu_print=_whole(notes.number("single_extruder_multi_material", above=-1)),
        printer_vendor=notes.text("printer_vendor"),
        printer_model=notes.text(
            "printer_model", "target_machine_name", "machine_name", "machine_type", "printer_type"
        ),
        printer_variant=notes.text("printer_variant"),
        profile_version=notes.text("profile_version"),
        objects=stated_objects(text) or None,
        bed_size=bed_size(notes),
        reach=stated_reach(notes),
    )
    read_filament(found, notes)
    _read_temperatures(found, excerpt.head, notes)
    return found


def last_layer_top(excerpt: Excerpt) -> float | None:
    """The highest of the layer markers near the end. A lift in the end code has none."""
    end = excerpt.tail if excerpt.tail_offset < excerpt.size else excerpt.head
    return max(map(float, LAYER_TOP.findall(end)), default=None)


def _whole(number: float | None) -> int | None:
    return None if number is None else round(number)


def _per_slot(notes: Notes, *names: str) -> str | None:
    slots = notes.slots(*names)
    return json.dumps(slots, ensure_ascii=False) if len(slots) > 1 else next(iter(slots), None)


def _estimated_time(notes: Notes) -> float | None:
    # "model printing time: 12m 4s; total estimated time: 20m 16s": the total has the start code.
    total = (notes.text("model_printing_time") or "").partition("total estimated time:")[2]
    for value in total, *(notes.text(name) or "" for name in TIME_NAMES):
        seconds = _duration(value.strip(" -"))
        if seconds == UNKNOWN_TIME and value.isdigit():
            elapsed = notes.all("time_elapsed")
            seconds = _duration(elapsed[-1]) if elapsed else 0
        if 0 < seconds < 1e9:
            return round(seconds, 2)
    return None


def _duration(text: str) -> float:
    """Seconds in `420`, `1h 5m 41s` or `0 hours 20 minutes`; 0 for any other text."""
    if NUMBER.fullmatch(text):
        return float(text)
    seconds = 0.0
    position = 0
    while part := DURATION_PART.match(text, position):
        seconds += float(part[1]) * SECONDS_IN[part[2].casefold()]
        position = part.end()
    return seconds


def _object_height(notes: Notes) -> float | None:
    names = "max_z_height", "max_layer_z", "maxz", "print_size_max_z", "print_height_mm"
    return notes.number(*names, below=MAX_HEIGHT_MM) or _column(
        notes, "bounding_box", 5, MAX_HEIGHT_MM
    )


def _nozzle_diameter(notes: Notes) -> float | None:
    return notes.number(
        "nozzle_diameter",
        "nozzle_diameter_mm",
        "nozzle_dia",
        "nozzlediameter",
        "extruderdiameter",
        "extruder_train_nozzle_diameter",
        "extruderparams_nozzle_diameter",
        "machine_nozzle_size",
        below=MAX_NOZZLE_MM,
    ) or _column(notes, "dimension", 3, MAX_NOZZLE_MM)


def _differing_nozzles(notes: Notes) -> list[float] | None:
    sizes = notes.numbers("nozzle_diameter")
    return sizes if len(set(sizes)) > 1 and max(sizes) < MAX_NOZZLE_MM else None


def _column(notes: Notes, name: str, index: int, limit: float) -> float | None:
    columns = (notes.text(name) or "").split()
    number = leading_number(columns[index]) if index < len(columns) else None
    return number if number and 0 < number < limit else None


def _numbered_layer_height(head: bytes, layer: int) -> float | None:
    marker = re.search(NUMBERED_LAYER % layer, head)
    return float(marker[1]) if marker else None


def _layer_height(head: bytes, notes: Notes) -> float | None:
    names = "layer_height", "layerheight", "sliceheight", "z_layer_height_mm"
    if height := notes.number(*names, below=MAX_LAYER_MM):
        return height
    # A range, of which a negative end is a percentage. Only equal ends give one height.
    thinnest = notes.number("layer_thickness_mm", below=MAX_LAYER_MM)
    if thinnest and notes.number("max_layer_thickness_mm") in (None, thinnest):
        return thinnest
    return _numbered_layer_height(head, 1)


def _first_layer_height(head: bytes, notes: Notes, layer_height: float | None) -> float | None:
    if (notes.text("use_different_thickness_first_layer") or "").lower() == "false":
        return layer_height
    if notes.text("firstlayerunits") == "absolute":
        return notes.number("firstlayerheightabsolute", below=MAX_LAYER_MM)
    is_percent = (notes.text("first_layer_height") or "").endswith("%")
    if percent := notes.number(
        "first_layer_height" if is_percent else "firstlayerheightpercentage"
    ):
        return round(layer_height * percent / 100, 4) if layer_height else None
    return notes.number(
        "initial_layer_print_height",
        "first_layer_height",
        "firstsliceheight",
        "z_layer_height_first_layer_mm",
        "first_layer_thickness_mm",
        "minz",
        "print_size_min_z",
        below=MAX_LAYER_MM,
    ) or _numbered_layer_height(head, 0)


def _read_temperatures(found: GcodeMetadata, head: bytes, notes: Notes) -> None:
    """Prefer a first-layer setting, then the start code, then a general setting."""

    def setting(*names: str, may_be_off: bool = False) -> float | None:
        return notes.number(*names, above=-1 if may_be_off else 0, below=MAX_TEMPERATURE)

    def first(*choices: float | None) -> float | None:
        return next((choice for choice in choices if choice is not None), None)

    started = start_temperatures(head)
    plate_name = (notes.text("curr_bed_type") or "").lower()
    plates = [f"{key}_temp_initial_layer" for word, key in PLATES.items() if word in plate_name]
    found.first_layer_extr_temp = first(
        setting(
            "nozzle_temperature_initial_layer",
            "first_layer_temperature",
            "first_layer_c",
            "firstlayernozzletemp",
            "extruder_train_initial_temperature",
        ),
        started.nozzle,
        setting(
            "outputtemp",
            "extruder_temp_degree_c",
            "right_extruder_temperature",
            "print_temperature",
            "temperature",
        ),
    )
    bed_names = (
        *plates[:1],
        "first_layer_bed_temperature",
        "bed_c",
        "build_plate_initial_temperature",
    )
    found.first_layer_bed_temp = first(
        setting(*bed_names, "firstlayerbedtemp"),
        started.bed,
        setting(
            *bed_names,
            "outputbedtemp",
            "bed_temp_degree_c",
            "platform_temperature",
            "bed_temperature",
            may_be_off=True,
        ),
    )
    chamber_names = (
        "chamber_temperature",
        "chamber_temperatures",
        "chamber_c",
        "chamber_temp_degree_c",
        "build_volume_temperature",
    )
    found.chamber_temp = first(
        setting(*chamber_names), started.chamber, setting(*chamber_names, may_be_off=True)
    )
