"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

_LABELS = "hotbed_kernel._scanning.labels"
_OPENING = "hotbed_kernel._scanning.opening"

MODULES: dict[str, str] = {"hotbed_metadata.moves": "hotbed_kernel._scanning.moves"}

NAMES: dict[str, str] = {
    "hotbed_metadata.notes:decode": "hotbed_proto.kit.text:decode",
    "hotbed_metadata.outlines:ANY_LABEL": f"{_LABELS}:ANY_LABEL",
    "hotbed_metadata.outlines:LABEL_STYLES": f"{_LABELS}:LABEL_STYLES",
    "hotbed_metadata.outlines:Labels": f"{_LABELS}:Labels",
    "hotbed_metadata.outlines:M486_NAME": f"{_LABELS}:M486_NAME",
    "hotbed_metadata.outlines:MAX_NAME_BYTES": f"{_LABELS}:MAX_NAME_BYTES",
    "hotbed_metadata.outlines:NO_OBJECT": f"{_LABELS}:NO_OBJECT",
    "hotbed_metadata.outlines:enclosing_polygon": f"{_LABELS}:enclosing_polygon",
    "hotbed_metadata.startup:EXTRUSION_MODE": f"{_OPENING}:EXTRUSION_MODE",
    "hotbed_metadata.startup:PRINTING_MOVE": f"{_OPENING}:PRINTING_MOVE",
    "hotbed_metadata.startup:extrusion_starts_relative": f"{_OPENING}:extrusion_starts_relative",
    "hotbed_metadata.startup:CODE": "hotbed_metadata._released:CODE",
    "hotbed_metadata.startup:PARAMETER": "hotbed_metadata._released:PARAMETER",
    "hotbed_metadata.startup:WORD": "hotbed_metadata._released:WORD",
}
