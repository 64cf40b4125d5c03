"""The plates of a sliced 3MF. A file's metadata describes the first, and lists all in `plates`."""

from collections.abc import Mapping
from typing import Annotated, Any

from msgspec import Meta

from hotbed_proto.errors import Invalid

Plate = Annotated[int, Meta(ge=1, le=9999, description="A plate of a 3MF, counted from 1.")]

# The fields in which the plates of one project may differ.
OWN_FIELDS = (
    *("estimated_time", "object_height", "layer_count", "layer_height", "first_layer_height"),
    *("filament_total", "filament_weight_total", "filament_weights", "filament_lengths"),
    *("filament_change_count", "referenced_tools", "first_layer_extr_temp", "first_layer_bed_temp"),
    *("gcode_start_byte", "gcode_end_byte", "reach", "scan_error"),
)


def of_plate(metadata: Mapping[str, Any], number: int | None) -> dict[str, Any]:
    """The metadata as it is for that plate. Any other kind of file counts as one plate."""
    plates = {plate["number"]: plate for plate in metadata.get("plates") or [{"number": 1}]}
    if number is not None and number not in plates:
        have = ", ".join(map(str, plates))
        raise Invalid(f"The file has no sliced plate {number}; it has only plate {have}.")
    if number in (None, next(iter(plates))):
        return dict(metadata)
    own = {name: value for name, value in plates[number].items() if name != "number"}
    if "scan_error" in own:
        raise Invalid(f"Plate {number} cannot be read. {own['scan_error']}")
    left_out = (*OWN_FIELDS, "objects", "thumbnails")
    return {name: value for name, value in metadata.items() if name not in left_out} | own
