"""The printer's status in OpenGB's shapes, and the events between two of them. No I/O."""

from collections.abc import Iterator
from typing import Any

from hotbed_gateway.kit import controls
from hotbed_gateway.kit.progress import progress
from hotbed_proto.print_aids import FILAMENT_SWAP
from hotbed_proto.printer import Status
from hotbed_proto.usage import motors_are_on

Json = dict[str, Any]

STATES = {
    "DISCONNECTED": 10,
    "READY": 20,
    "EXECUTING": 30,
    "PAUSED": 40,
    "FILAMENT_SWAP": 50,
    "ERROR": 100,
}
EVENTS = {
    "position": "position_update",
    "temp": "temp_update",
    "steppers": "steppers_update",
    "extrude_override": "extrude_override_change",
    "speed_override": "speed_override_change",
}


def heater_names(status: Status) -> dict[str, str | None]:
    """OpenGB always has these three. One that the printer lacks is None."""
    first, second, *_ = (*controls.extruders(status), None, None)
    return {"bed": controls.bed(status), "nozzle1": first, "nozzle2": second}


def state(status: Status) -> str:
    host = status.get("webhooks", {}).get("state")
    if host != "ready":
        return "ERROR" if host in ("error", "shutdown") else "DISCONNECTED"
    if status.get(FILAMENT_SWAP, {}).get("active"):
        return "FILAMENT_SWAP"
    return {"printing": "EXECUTING", "paused": "PAUSED"}.get(progress(status).state, "READY")


def snapshot(status: Status) -> Json:
    moves = status.get("gcode_move", {})
    position = (round(mm, 3) for mm in moves.get("gcode_position") or (0, 0, 0))
    return {
        "state": state(status),
        "position": dict(zip("xyz", position, strict=False)),
        "temp": {
            f"{key}_{side}": status.get(name or "", {}).get(field, 0)
            for key, name in heater_names(status).items()
            for side, field in (("current", "temperature"), ("target", "target"))
        },
        "steppers": {"enabled": motors_are_on(status)},
        "extrude_override": {"percent": round(100 * moves.get("extrude_factor", 1))},
        "speed_override": {"percent": round(100 * moves.get("speed_factor", 1))},
        "fan_speed": {
            n: round(100 * (status[name].get("speed") or 0))
            for n, name in enumerate(controls.fans(status))
        },
    }


def events(before: Json, now: Json) -> Iterator[tuple[str, Json]]:
    if now["state"] != before["state"]:
        yield "state_change", {"old": before["state"], "new": now["state"]}
    if now["state"] == "DISCONNECTED":
        return
    for part, name in EVENTS.items():
        if now[part] != before[part]:
            yield name, now[part]
    for fan, percent in now["fan_speed"].items():
        if percent != before["fan_speed"].get(fan):
            yield "fan_speed_change", {"fan": fan, "percent": percent}
