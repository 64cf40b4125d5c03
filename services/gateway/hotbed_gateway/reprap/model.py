"""The printer's status as RepRapFirmware's object model. No I/O."""

from importlib.metadata import version
from typing import Any

from hotbed_gateway.kit import controls
from hotbed_gateway.kit.progress import progress
from hotbed_gateway.kit.selected_metadata import filament_lengths, slicer_name
from hotbed_gateway.reprap.registry import Json, date
from hotbed_proto.printer import Status
from hotbed_proto.selection import selected

FIRMWARE = f"hotbed {version('hotbed')}"
MODEL_OF = "3.5.3"  # the RepRapFirmware whose model this is; clients compare it with their own
GEOMETRIES = {"corexy": "coreXY", "corexz": "coreXZ", "delta": "delta"}


def machine_status(status: Status) -> str:
    state = status.get("webhooks", {}).get("state")
    if state != "ready":
        return {None: "off", "startup": "starting"}.get(state, "halted")
    if (job := progress(status)).is_active:
        return "paused" if job.state == "paused" else "processing"
    return "busy" if status.get("idle_timeout", {}).get("state") == "Printing" else "idle"


def heater_names(status: Status) -> list[str]:
    """By their numbers. As on a Duet, the bed is the first."""
    first = [name for name in (controls.bed(status), *controls.extruders(status)) if name]
    return list(dict.fromkeys([*first, *controls.heaters(status)]))


def file_info(path: str, size: int, modified: float, metadata: Json) -> Json:
    optional = {
        "printTime": metadata.get("estimated_time"),
        "numLayers": metadata.get("layer_count"),
    }
    return {
        "fileName": f"0:/gcodes/{path}",
        "size": size,
        "lastModified": date(modified),
        "height": metadata.get("object_height", 0),
        "firstLayerHeight": metadata.get("first_layer_height", 0),
        "layerHeight": metadata.get("layer_height", 0),
        "filament": filament_lengths(metadata),
        "generatedBy": slicer_name(metadata),
        "thumbnails": [
            {
                "format": "png",
                "offset": place,
                **{key: picture[key] for key in ("width", "height", "size")},
            }
            for place, picture in enumerate(metadata.get("thumbnails", ()), 1)
        ],
        **{name: round(value) for name, value in optional.items() if value},
    }


def build(name: str, status: Status, metadata: Json, up_s: float) -> Json:
    tools, heaters, settings = controls.extruders(status), heater_names(status), _settings(status)
    active = status.get("toolhead", {}).get("extruder")
    sensors = list(
        dict.fromkeys([*heaters, *(status.get("heaters", {}).get("available_sensors") or ())])
    )
    board = {
        "canAddress": 0,
        "name": "hotbed",
        "shortName": "hotbed",
        "firmwareName": FIRMWARE,
        "firmwareVersion": MODEL_OF,
    }
    return {
        "boards": [board],
        "directories": {
            "gCodes": "0:/gcodes",
            "macros": "0:/macros",
            "system": "0:/sys",
            "filaments": "0:/filaments",
        },
        "fans": [_fan(fan, status[fan]) for fan in controls.fans(status)],
        "global": {},
        "heat": _heat(status, heaters),
        "inputs": [],
        "job": _job(status, metadata),
        "ledStrips": [],
        "limits": {
            "axes": 3,
            "extruders": len(tools),
            "heaters": len(heaters),
            "tools": len(tools),
            "volumes": 1,
        },
        "move": _move(status, settings),
        "network": {"name": name, "hostname": name, "interfaces": []},
        "sensors": {
            "analog": [
                {"name": each.split()[-1], "lastReading": status.get(each, {}).get("temperature")}
                for each in sensors
            ],
            "endstops": [],
            "probes": [],
        },
        "spindles": [],
        "state": {
            "status": machine_status(status),
            "upTime": int(up_s),
            "currentTool": tools.index(active) if active in tools else -1,
            "machineMode": "FFF",
            "displayMessage": status.get("display_status", {}).get("message") or "",
            "messageBox": None,
        },
        "tools": [
            {
                "number": index,
                "name": tool,
                "heaters": [heaters.index(tool)],
                "extruders": [index],
                "fans": [0] * ("fan" in status),
                "axes": [[0], [1]],
                "offsets": [0, 0, 0],
                "filamentExtruder": -1,
                "active": [status[tool].get("target", 0)],
                "standby": [0],
                "state": "active" if tool == active else "off",
            }
            for index, tool in enumerate(tools)
        ],
        "volumes": [{"mounted": True, "path": "0:/"}],
    }


def _settings(status: Status) -> dict[str, Any]:
    return status.get("configfile", {}).get("settings") or {}


def _fan(name: str, fields: Json) -> Json:
    speed, rpm = fields.get("speed") or 0, fields.get("rpm")
    return {
        "name": "" if name == "fan" else name.split()[-1],
        "requestedValue": speed,
        "actualValue": speed,
        "rpm": -1 if rpm is None else rpm,
    }


def _heat(status: Status, heaters: list[str]) -> Json:
    settings = _settings(status)
    least = settings.get("extruder", {}).get("min_extrude_temp", 0)
    return {
        "bedHeaters": [0] * bool(controls.bed(status)),
        "chamberHeaters": [heaters.index(chamber)] if (chamber := controls.chamber(status)) else [],
        "coldExtrudeTemperature": least,
        "coldRetractTemperature": least,
        "heaters": [
            {
                "sensor": index,
                "current": fields.get("temperature") or 0,
                "active": fields.get("target") or 0,
                "standby": 0,
                "avgPwm": fields.get("power") or 0,
                "state": "active" if fields.get("target") else "off",
                "min": settings.get(name.lower(), {}).get("min_temp", 0),
                "max": settings.get(name.lower(), {}).get("max_temp", 0),
            }
            for index, name in enumerate(heaters)
            for fields in [status.get(name, {})]
        ],
    }


def _move(status: Status, settings: dict[str, Any]) -> Json:
    head, moves, live = (
        status.get(name, {}) for name in ("toolhead", "gcode_move", "motion_report")
    )
    speed = live.get("live_velocity") or 0

    def part(fields: Json, name: str, index: int) -> float:
        return round(float((fields.get(name) or [0] * 4)[index]), 3)

    return {
        "axes": [
            {
                "letter": letter,
                "visible": True,
                "homed": letter.lower() in head.get("homed_axes", ""),
                "min": part(head, "axis_minimum", index),
                "max": part(head, "axis_maximum", index),
                "machinePosition": part(head, "position", index),
                "userPosition": part(moves, "gcode_position", index),
                "babystep": part(moves, "homing_origin", index),
                "speed": 60 * head.get("max_velocity", 0),
                "acceleration": head.get("max_accel", 0),
                "workplaceOffsets": [0],
            }
            for index, letter in enumerate("XYZ")
        ],
        "extruders": [
            {"factor": moves.get("extrude_factor", 1), "position": used, "rawPosition": used}
            for name in controls.extruders(status)
            for used in [
                round(status.get("print_stats", {}).get("filament_used", 0), 2)
                * (name == head.get("extruder"))
            ]
        ],
        "currentMove": {
            "requestedSpeed": moves.get("speed", 0) / 60 if speed else 0,
            "topSpeed": speed,
        },
        "kinematics": {
            "name": GEOMETRIES.get(settings.get("printer", {}).get("kinematics"), "cartesian")
        },
        "compensation": {
            "type": "mesh" if status.get("bed_mesh", {}).get("profile_name") else "none"
        },
        "speedFactor": moves.get("speed_factor", 1),
        "workplaceNumber": 0,
    }


def _job(status: Status, metadata: Json) -> Json:
    now, file = progress(status), selected(status).file
    last = f"0:/gcodes/{now.filename}" if now.filename and not now.is_active else None
    job: Json = {
        "lastFileName": last,
        "lastFileCancelled": now.state == "cancelled",
        "lastFileAborted": now.state == "error",
    }
    job["lastDuration"] = int(now.total_s) if last else None
    if not (now.is_active and file):
        idle = dict.fromkeys(
            ("file", "duration", "warmUpDuration", "filePosition", "layer", "rawExtrusion")
        )
        return job | idle | {"timesLeft": dict.fromkeys(("file", "filament", "slicer"))}
    stats = status["print_stats"]
    left = None if now.left_s is None else int(now.left_s)
    return job | {
        "file": file_info(file.path, file.size, file.modified, metadata),
        "duration": int(now.total_s),
        "warmUpDuration": int(now.total_s - now.printing_s),
        "filePosition": now.position,
        "layer": (stats.get("info") or {}).get("current_layer"),
        "rawExtrusion": stats.get("filament_used"),
        "timesLeft": {"file": left, "filament": None, "slicer": left},
    }
