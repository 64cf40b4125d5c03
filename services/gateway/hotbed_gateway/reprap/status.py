"""`rr_model`, `rr_status` and `rr_config`. All are served from the mirror, without the node."""

import time
import zlib
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.selected_metadata import Scanned
from hotbed_gateway.kit.wire import dump_json, json_response
from hotbed_gateway.reprap import model
from hotbed_gateway.reprap.registry import Json, dialect, number, route
from hotbed_proto import files
from hotbed_proto.errors import Invalid
from hotbed_proto.roots import Change
from hotbed_proto.status_objects import IdleTimeout, Replies, StepperDriver, Toolhead

# These come with each poll. The other keys are fetched again when their number in `seqs` changes.
LIVE = ("fans", "heat", "job", "move", "sensors", "state", "tools")
LETTERS = {
    "off": "O",
    "starting": "C",
    "halted": "H",
    "paused": "S",
    "processing": "P",
    "busy": "B",
    "idle": "I",
}
HEATER_STATES = {"off": 0, "standby": 1, "active": 2}


class Changes(dict[str, int]):
    """When each printer's files last changed; "" is the folder that all share."""

    def __init__(self, _gateway: Gateway) -> None:
        super().__init__()


@dialect.background
async def follow_files(gateway: Gateway) -> None:
    def note(change: Change) -> None:
        gateway.part(Changes)[change.printer] = time.time_ns() // 1000 % 2**30

    await relay(gateway, files.CHANGED, note)


@route("GET", "/rr_model", needs=Permission.VIEW)
async def get_model(call: Call, request: Request) -> Response:
    key, flags = request.query_params.get("key", ""), request.query_params.get("flags", "")
    whole = _model(call)
    changes = call.gateway.part(Changes)
    seqs = {name: zlib.crc32(dump_json(_steady(name, value))) >> 1 for name, value in whole.items()}
    seqs |= {"reply": _last_reply(call)}
    whole["seqs"] = {**seqs, "volChanges": [changes.get("", 0) + changes.get(call.printer_name, 0)]}
    if "f" in flags and not key:
        # Without the file, whose thumbnails the client has filled in.
        whole["job"] = {
            name: value for name, value in whole["job"].items() if name != "file" or value is None
        }
        whole = {name: whole[name] for name in (*LIVE, "seqs")}
    return json_response({"key": key, "flags": flags, "result": _select(whole, key)})


@route("GET", "/rr_status", needs=Permission.VIEW)
async def get_status(call: Call, request: Request) -> Response:
    if (kind := number(request, "type", 1)) not in (1, 2, 3):
        raise Invalid('"type" is 1, 2 or 3')
    whole = _model(call)
    more = _extended(whole) if kind == 2 else _printing(whole) if kind == 3 else {}
    return json_response(_standard(whole) | {"seq": _last_reply(call)} | more)


@route("GET", "/rr_config", needs=Permission.VIEW)
async def get_config(call: Call, _: Request) -> Response:
    await call.printer.connect()
    axes = _model(call)["move"]["axes"]
    return json_response(
        {
            "axisMins": [axis["min"] for axis in axes],
            "axisMaxes": [axis["max"] for axis in axes],
            "accelerations": [axis["acceleration"] for axis in axes],
            "maxFeedrates": [axis["speed"] / 60 for axis in axes],
            "minFeedrates": [Toolhead(call.printer.status).square_corner_velocity] * len(axes),
            "currents": [1000 * _run_current(call, axis["letter"]) for axis in axes],
            "firmwareElectronics": "hotbed",
            "firmwareName": model.FIRMWARE,
            "firmwareVersion": model.MODEL_OF,
            "firmwareDate": "",
            "boardName": "hotbed",
            "sysdir": "0:/sys/",
            "idleCurrentFactor": 100,
            "idleTimeout": IdleTimeout(call.printer.status).idle_timeout,
        }
    )


def _run_current(call: Call, axis: str) -> float:
    """Zero where the host does not set it."""
    drivers = (
        StepperDriver(call.printer.status, name).run_current
        for name in call.printer.status
        if name.startswith("tmc") and name.endswith(f" stepper_{axis.lower()}")
    )
    return float(next(drivers, 0))


def _model(call: Call) -> Json:
    status = call.printer.status
    # The node's own clock, which is the same through every gateway.
    return model.build(
        call.printer_name,
        status,
        call.gateway.part(Scanned).of_selected(status),
        call.printer.eventtime,
    )


def _last_reply(call: Call) -> int:
    return Replies(call.printer.status).last or 0


def _steady(name: str, value: Any) -> object:
    return value["file"] if name == "job" else None if name in LIVE else value


def _select(value: Any, key: str) -> Any:
    """`heat.heaters[0].current`; `[]` is every item, and a leading `#` is the length."""
    if key.startswith("#"):
        found = _select(value, key[1:])
        return len(found) if isinstance(found, list) else None
    step, _, rest = key.replace("[", ".[").lstrip(".").partition(".")
    if not step or value is None:
        return value
    if isinstance(value, dict):
        return _select(value.get(step), rest)
    if not isinstance(value, list):
        return None
    index = step.strip("[]")
    if index.isascii() and index.isdigit():
        return (
            _select(value[int(index)], rest) if len(index) < 6 and int(index) < len(value) else None
        )
    return [_select(item, rest if step == "[]" else key) for item in value]


def _standard(whole: Json) -> Json:
    move, heat, tools = whole["move"], whole["heat"], whole["tools"]
    heaters, sensors = heat["heaters"], whole["sensors"]["analog"]

    def heater(index: int) -> Json:
        fields = {name: heaters[index][name] for name in ("current", "active", "standby")}
        return fields | {"state": HEATER_STATES[heaters[index]["state"]], "heater": index}

    heads = [heater(tool["heaters"][0]) for tool in tools]
    return {
        "status": LETTERS[whole["state"]["status"]],
        "coords": {
            "axesHomed": [int(axis["homed"]) for axis in move["axes"]],
            "wpl": 1,
            "xyz": [axis["userPosition"] for axis in move["axes"]],
            "machine": [axis["machinePosition"] for axis in move["axes"]],
            "extr": [extruder["position"] for extruder in move["extruders"]],
        },
        "speeds": {
            "requested": move["currentMove"]["requestedSpeed"],
            "top": move["currentMove"]["topSpeed"],
        },
        "currentTool": whole["state"]["currentTool"],
        "params": {
            "atxPower": -1,
            "fanPercent": [100 * fan["requestedValue"] for fan in whole["fans"]],
            "speedFactor": 100 * move["speedFactor"],
            "extrFactors": [100 * extruder["factor"] for extruder in move["extruders"]],
            "babystep": move["axes"][2]["babystep"],
        },
        "sensors": {"probeValue": 0, "fanRPM": [fan["rpm"] for fan in whole["fans"]]},
        "temps": {
            **{
                name: heater(index)
                for name in ("bed", "chamber")
                for index in heat[f"{name}Heaters"]
            },
            "current": [each["current"] for each in heaters],
            "state": [HEATER_STATES[each["state"]] for each in heaters],
            "names": [sensor["name"] for sensor in sensors[: len(heaters)]],
            "heads": {
                name: [head[name] for head in heads]
                for name in ("current", "active", "standby", "state")
            },
            "tools": {name: [tool[name] for tool in tools] for name in ("active", "standby")},
            "extra": [
                {"name": each["name"], "temp": each["lastReading"]}
                for each in sensors[len(heaters) :]
            ],
        },
        "time": whole["state"]["upTime"],
    }


def _extended(whole: Json) -> Json:
    heat = whole["heat"]
    return {
        "coldExtrudeTemp": heat["coldExtrudeTemperature"],
        "coldRetractTemp": heat["coldRetractTemperature"],
        "compensation": whole["move"]["compensation"]["type"].capitalize(),
        "controllableFans": 2 ** len(whole["fans"]) - 1,
        "tempLimit": max((each["max"] for each in heat["heaters"]), default=0),
        "endstops": 0,
        "firmwareName": model.FIRMWARE,
        "firmwareVersion": model.MODEL_OF,
        "geometry": whole["move"]["kinematics"]["name"],
        "axes": 3,
        "totalAxes": 3,
        "axisNames": "XYZ",
        "volumes": 1,
        "mountedVolumes": 1,
        "mode": "FFF",
        "name": whole["network"]["name"],
        "tools": [
            {name: tool[name] for name in ("number", "name", "heaters", "offsets")}
            | {"drives": tool["extruders"], "axisMap": tool["axes"], "fans": len(tool["fans"])}
            for tool in whole["tools"]
        ],
    }


def _printing(whole: Json) -> Json:
    job = whole["job"]
    file, position = job["file"] or {}, job["filePosition"] or 0
    return {
        "currentLayer": job["layer"] or 0,
        "currentLayerTime": 0,
        "extrRaw": [extruder["rawPosition"] for extruder in whole["move"]["extruders"]],
        "fractionPrinted": round(100 * position / file["size"], 1) if file.get("size") else 0,
        "filePosition": position,
        "firstLayerDuration": 0,
        "firstLayerHeight": file.get("firstLayerHeight", 0),
        "printDuration": job["duration"] or 0,
        "warmUpDuration": job["warmUpDuration"] or 0,
        "timesLeft": {"file": job["timesLeft"]["file"] or 0, "filament": 0, "layer": 0},
    }
