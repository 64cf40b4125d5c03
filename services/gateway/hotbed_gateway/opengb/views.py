"""The printer's status in OpenGB's shapes, and the events between two of them. No I/O."""

from collections.abc import Iterator
from typing import Any

from hotbed_gateway.kit import controls
from hotbed_gateway.kit.progress import progress
from hotbed_proto.printer import Status
from hotbed_proto.status_objects import Fan, FilamentSwap, GcodeMove, Heater, Host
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
    host = Host(status).state
    if host != "ready":
        return "ERROR" if host in ("error", "shutdown") else "DISCONNECTED"
    if FilamentSwap(status).active:
        return "FILAMENT_SWAP"
    return {"printing": "EXECUTING", "paused": "PAUSED"}.get(progress(status).state, "READY")


def snapshot(status: Status) -> Json:
    moves = GcodeMove(status)
    position = (round(mm, 3) for mm in moves.gcode_position)
    heaters = {key: Heater(status, name) for key, name in heater_names(status).items()}
    return {
        "state": state(status),
        "position": dict(zip("xyz", position, strict=False)),
        "temp": {
            f"{key}_{side}": celsius
            for key, heater in heaters.items()
            for side, celsius in (("current", heater.temperature), ("target", heater.target))
        },
        "steppers": {"enabled": motors_are_on(status)},
        "extrude_override": {"percent": round(100 * moves.extrude_factor)},
        "speed_override": {"percent": round(100 * moves.speed_factor)},
        "fan_speed": {
            n: round(100 * Fan(status, name).speed) for n, name in enumerate(controls.fans(status))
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
