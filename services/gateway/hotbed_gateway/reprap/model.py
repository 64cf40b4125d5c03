"""The printer's status as RepRapFirmware's object model. No I/O."""

from importlib.metadata import version

from hotbed_gateway.kit import controls
from hotbed_gateway.kit.progress import progress
from hotbed_gateway.kit.selected_metadata import filament_lengths, slicer_name
from hotbed_gateway.reprap.registry import Json, date
from hotbed_proto._adjustments import HeatSettings
from hotbed_proto.printer import Status
from hotbed_proto.selection import selected
from hotbed_proto.status_objects import (
    BedMesh,
    ConfigFile,
    DisplayStatus,
    Fan,
    GcodeMove,
    Heater,
    Heaters,
    Host,
    IdleTimeout,
    MotionReport,
    PrintStats,
    Thermometer,
    Toolhead,
)

FIRMWARE = f"hotbed {version('hotbed')}"
MODEL_OF = "3.5.3"  # the RepRapFirmware whose model this is; clients compare it with their own
GEOMETRIES = {"corexy": "coreXY", "corexz": "coreXZ", "delta": "delta"}


def machine_status(status: Status) -> str:
    state = Host(status).state
    if state != "ready":
        return {None: "off", "startup": "starting"}.get(state, "halted")
    if (job := progress(status)).is_active:
        return "paused" if job.state == "paused" else "processing"
    return "busy" if IdleTimeout(status).state == "Printing" else "idle"


def heater_names(status: Status) -> list[str]:
    """The heaters' status objects, by number. As on a Duet, the bed comes first."""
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
    tools, heaters = controls.extruders(status), heater_names(status)
    active = Toolhead(status).extruder
    sensors = list(dict.fromkeys([*heaters, *Heaters(status).available_sensors]))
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
        "fans": [_fan(fan, Fan(status, fan)) for fan in controls.fans(status)],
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
        "move": _move(status),
        "network": {"name": name, "hostname": name, "interfaces": []},
        "sensors": {
            "analog": [
                {"name": each.split()[-1], "lastReading": Thermometer(status, each).temperature}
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
            "displayMessage": DisplayStatus(status).message,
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
                "active": [heat["active"]],
                "standby": [heat["standby"]],
                "state": "active" if tool == active else heat["state"].replace("active", "standby"),
            }
            for index, tool in enumerate(tools)
            for heat in [_setting(status, tool)]
        ],
        "volumes": [{"mounted": True, "path": "0:/"}],
    }


def _fan(name: str, fan: Fan) -> Json:
    return {
        "name": "" if name == "fan" else name.split()[-1],
        "requestedValue": fan.speed,
        "actualValue": fan.speed,
        "rpm": -1 if fan.rpm is None else fan.rpm,
    }


def _setting(status: Status, heater: str) -> Json:
    settings, target = HeatSettings(status), Heater(status, heater).target
    state = "standby" if heater in settings.on_standby else "active" if target else "off"
    return {
        "active": target if state == "active" else settings.active.get(heater, 0),
        "standby": settings.standby.get(heater, 0),
        "state": state,
    }


def _heat(status: Status, heaters: list[str]) -> Json:
    settings = ConfigFile(status).settings
    least = settings.get("extruder", {}).get("min_extrude_temp", 0)
    return {
        "bedHeaters": [0] * bool(controls.bed(status)),
        "chamberHeaters": [heaters.index(chamber)] if (chamber := controls.chamber(status)) else [],
        "coldExtrudeTemperature": least,
        "coldRetractTemperature": least,
        "heaters": [
            {
                "sensor": index,
                "current": heater.temperature,
                **_setting(status, name),
                "avgPwm": heater.power,
                "min": settings.get(name.lower(), {}).get("min_temp", 0),
                "max": settings.get(name.lower(), {}).get("max_temp", 0),
            }
            for index, name in enumerate(heaters)
            for heater in [Heater(status, name)]
        ],
    }


def _move(status: Status) -> Json:
    head, moves, speed = Toolhead(status), GcodeMove(status), MotionReport(status).live_velocity
    kinematics = ConfigFile(status).settings.get("printer", {}).get("kinematics", "")

    return {
        "axes": [
            {
                "letter": letter,
                "visible": True,
                "homed": letter.lower() in head.homed_axes,
                "min": round(float(head.axis_minimum[index]), 3),
                "max": round(float(head.axis_maximum[index]), 3),
                "machinePosition": round(float(head.position[index]), 3),
                "userPosition": round(float(moves.gcode_position[index]), 3),
                "babystep": round(float(moves.homing_origin[index]), 3),
                "speed": 60 * head.max_velocity,
                "acceleration": head.max_accel,
                "workplaceOffsets": [0],
            }
            for index, letter in enumerate("XYZ")
        ],
        "extruders": [
            {"factor": moves.extrude_factor, "position": used, "rawPosition": used}
            for name in controls.extruders(status)
            for used in [round(PrintStats(status).filament_used, 2) * (name == head.extruder)]
        ],
        "currentMove": {
            "requestedSpeed": moves.speed / 60 if speed else 0,
            "topSpeed": speed,
        },
        "kinematics": {"name": GEOMETRIES.get(kinematics.removeprefix("limited_"), "cartesian")},
        "compensation": {"type": "mesh" if BedMesh(status).profile_name else "none"},
        "speedFactor": moves.speed_factor,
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
    stats = PrintStats(status)
    left = None if now.left_s is None else int(now.left_s)
    return job | {
        "file": file_info(file.path, file.size, file.modified, metadata),
        "duration": int(now.total_s),
        "warmUpDuration": int(now.total_s - now.printing_s),
        "filePosition": now.position,
        "layer": stats.info.get("current_layer"),
        "rawExtrusion": stats.filament_used,
        "timesLeft": {"file": left, "filament": None, "slicer": left},
    }
