"""The printer's status in OctoPrint's shapes. No I/O."""

import math
import posixpath
from typing import Any

from hotbed_gateway.kit import controls
from hotbed_gateway.kit.progress import progress
from hotbed_gateway.kit.selected_metadata import filament_lengths
from hotbed_proto._adjustments import DISCONNECTED, HeatSettings
from hotbed_proto.preflight import estimate_of
from hotbed_proto.printer import Status
from hotbed_proto.selection import selected
from hotbed_proto.status_objects import BoardSd, ConfigFile, Heater, Host, Toolhead

Json = dict[str, Any]


def state(status: Status) -> Json:
    host, job = Host(status), progress(status).state
    is_closed = not host or host.state_message.startswith(DISCONNECTED)
    is_up, has_failed = host.state == "ready", host.state in ("error", "shutdown") and not is_closed
    flags = dict.fromkeys(("cancelling", "pausing", "resuming", "finishing"), False) | {
        "operational": is_up,
        "printing": is_up and job == "printing",
        "paused": is_up and job == "paused",
        "ready": is_up and job not in ("printing", "paused"),
        "error": has_failed,
        "closedOrError": not is_up,
        "sdReady": is_up and BoardSd(status).is_ready,
    }
    text = {"printing": "Printing", "paused": "Paused"}.get(job, "Operational")
    if text == "Printing" and selected(status).on_card:
        text = "Printing from SD"
    if not is_up:
        text = "Error" if has_failed else "Offline" if is_closed else "Connecting"
    return {"text": text, "flags": flags, "error": host.state_message if has_failed else ""}


def heater_names(status: Status) -> dict[str, str]:
    """Status objects, by OctoPrint's names."""
    tools = {f"tool{index}": name for index, name in enumerate(controls.extruders(status))}
    others = {"bed": controls.bed(status), "chamber": controls.chamber(status)}
    return tools | {key: name for key, name in others.items() if name}


def temperatures(status: Status) -> Json:
    offsets = HeatSettings(status).offsets
    return {
        key: {"actual": heater.temperature, "target": heater.target, "offset": offsets.get(name, 0)}
        for key, name in heater_names(status).items()
        if (heater := Heater(status, name))
    }


def filament(metadata: Json) -> Json:
    area_mm2 = math.pi * (metadata.get("filament_diameter") or 1.75) ** 2 / 4
    return {
        f"tool{index}": {"length": mm, "volume": mm * area_mm2 / 1000}
        for index, mm in enumerate(filament_lengths(metadata))
    }


def job(status: Status, metadata: Json) -> Json:
    choice = selected(status)
    shown = dict.fromkeys(("name", "path", "display", "origin", "size", "date"))
    if file := choice.file:
        name = posixpath.basename(file.path)
        shown = {"name": name, "display": name, "path": file.path, "size": file.size}
        shown |= {"origin": "sdcard" if choice.on_card else "local"}
        shown |= {"date": None if choice.on_card else int(file.modified)}
    planned = estimate_of(status).total if progress(status).is_active else None
    return {
        "file": shown,
        "estimatedPrintTime": planned or metadata.get("estimated_time"),
        "averagePrintTime": None,
        "lastPrintTime": None,
        "filament": filament(metadata) or None,
        "user": choice.user,
    }


def job_progress(status: Status) -> Json:
    now, choice = progress(status), selected(status)
    if not (now.is_active or (now.state == "complete" and choice.file and not choice.is_fresh)):
        return dict.fromkeys(
            ("completion", "filepos", "printTime", "printTimeLeft", "printTimeLeftOrigin")
        )
    return {
        "completion": 100 * now.fraction,
        "filepos": now.position,
        "printTime": int(now.total_s),
        "printTimeLeft": None if now.left_s is None else int(now.left_s),
        "printTimeLeftOrigin": now.basis and ("linear" if now.basis == "progress" else "analysis"),
    }


def profile(name: str, status: Status, url: str) -> Json:
    head, settings = Toolhead(status), ConfigFile(status).settings
    is_round = ConfigFile(status)._has_round_bed
    x, y, z = head.axis_maximum[:3]
    tools, speed = controls.extruders(status), 60 * head.max_velocity
    speeds = {"x": speed, "y": speed, "z": 60 * controls.Z_MM_S, "e": 60 * controls.FILAMENT_MM_S}
    return {
        "id": "_default",
        "name": name,
        "model": "hotbed",
        "color": "default",
        "default": True,
        "current": True,
        "resource": f"{url}/api/printerprofiles/_default",
        "volume": {
            "formFactor": "circular" if is_round else "rectangular",
            "origin": "center" if is_round else "lowerleft",
            "width": x * (1 + is_round),
            "depth": y * (1 + is_round),
            "height": z,
            "custom_box": False,
        },
        "heatedBed": controls.bed(status) is not None,
        "heatedChamber": controls.chamber(status) is not None,
        "axes": {axis: {"speed": each, "inverted": False} for axis, each in speeds.items()},
        "extruder": {
            "count": len(tools),
            "offsets": [[0.0, 0.0] for _ in tools],
            "nozzleDiameter": settings.get("extruder", {}).get("nozzle_diameter"),
            "sharedNozzle": False,
            "defaultExtrusionLength": 5,
        },
    }
