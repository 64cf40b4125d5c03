"""A printer's summary: the part of its status that the farm and the dashboard's grid read.

It has the objects and fields of the full status, so the same code reads either. It travels as
`StatusUpdate`s with sequence numbers of its own. Whoever reads a further field adds it here.
"""

from collections.abc import Mapping
from typing import Any

from hotbed_proto._timelapse import FRAME_MACRO
from hotbed_proto.contract import PrinterTopic
from hotbed_proto.printer import Fields, Selection, StatusUpdate

HEARTBEAT_S = 1.0
FIGURES_S = 4.0
NOTABLE_C = 1.0

SUMMARY = PrinterTopic(
    "summary",
    StatusUpdate,
    "What changed in the part of the status that the farm reads: states at once, progress and "
    f"temperatures within {FIGURES_S:.0f} s, and a heartbeat each second.",
)

_HEAT = ["temperature", "target"]
_KEPT: Selection = {
    **dict.fromkeys(("webhooks", "availability", "capabilities", "current_print", "remote")),
    **dict.fromkeys(("print_stats", "print_estimate", "selected_file", "filament_swap")),
    "extruder": _HEAT,
    "heater_bed": _HEAT,
    "heaters": ["available_heaters"],
    "idle_timeout": ["state"],
    "manual_probe": ["is_active"],
    "toolhead": ["extruder"],
    "virtual_sdcard": ["progress"],
    FRAME_MACRO: ["is_paused"],
}
# These change all the time, and no decision waits for them.
_FIGURES = frozenset(
    ("temperature", "progress", "remaining", "total_duration", "print_duration", "filament_used")
)


def summary_of(name: str, fields: Mapping[str, Any]) -> Fields | None:
    """What the summary has of one status object, or None if it leaves the object out."""
    if name in _KEPT:
        kept = _KEPT[name]
    elif "target" in fields and "temperature" in fields:
        kept = _HEAT
    elif "filament_detected" in fields:
        kept = ["filament_detected", "enabled"]
    elif name == "configfile":
        settings = fields.get("settings") or {}
        nozzle = {"nozzle_diameter": settings.get("extruder", {}).get("nozzle_diameter")}
        return {"settings": {"printer": settings.get("printer", {}), "extruder": nozzle}}
    else:
        return None
    return dict(fields) if kept is None else {key: fields[key] for key in kept if key in fields}


def may_wait_s(name: str, field: str, told: Any, now: Any) -> float:
    """How long the change of a field may be held back."""
    if field == "upload" and told and now:
        return HEARTBEAT_S
    if field not in _FIGURES and name != "print_estimate":
        return 0.0
    if not (isinstance(told, int | float) and isinstance(now, int | float) and told and now):
        return HEARTBEAT_S  # it has begun or ended
    is_notable = field == "temperature" and abs(now - told) >= NOTABLE_C
    return HEARTBEAT_S if is_notable else FIGURES_S
