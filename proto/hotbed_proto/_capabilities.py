"""What a printer can do. A printer on the network may offer only part of what Klipper does."""

from collections.abc import Collection, Mapping
from typing import Any, Literal, get_args

from hotbed_proto.errors import Unsupported
from hotbed_proto.status_objects import StatusObject

Capability = Literal[
    "gcode",
    "console",
    "heat",
    "jog",
    "home",
    "extrude",
    "select_tool",
    "fan",
    "speed",
    "flow",
    "motors",
    "pause",
    "resume",
    "cancel",
    "emergency_stop",
    "restart",
    "eject",
    "config",
    "rehearsal",
]
ALL: tuple[Capability, ...] = get_args(Capability)

NO_STOP = (
    "This printer has no emergency stop that hotbed can reach, so it was NOT stopped. "
    "Cancel the print, or cut the printer's power."
)
_WISHES: dict[Capability, str] = {
    "gcode": "run G-code",
    "console": "show its firmware's replies",
    "heat": "set a temperature",
    "jog": "move its toolhead",
    "home": "home its axes",
    "extrude": "extrude or retract",
    "select_tool": "select a tool",
    "fan": "set a fan",
    "speed": "change its speed factor",
    "flow": "change its flow factor",
    "motors": "switch its motors on or off",
    "pause": "pause a print",
    "resume": "resume a print",
    "cancel": "cancel a print",
    "restart": "restart",
    "eject": "run an eject macro",
    "config": "change its config",
    "rehearsal": "rehearse a file",
}


class Capabilities(StatusObject):
    """A node of version 0.1 lacks this object, and its printer can do everything."""

    NAME = "capabilities"
    can: Collection[Capability] = ALL
    klipper_gcode: bool = True  # otherwise only the commonest of Klipper's commands are understood


def capabilities_of(status: Mapping[str, Mapping[str, Any]]) -> dict[Capability, bool]:
    can = Capabilities(status).can
    return {name: name in can for name in ALL}


def refusal(capability: Capability) -> Unsupported:
    if capability == "emergency_stop":
        return Unsupported(NO_STOP, capability=capability)
    message = f"This printer does not support that: hotbed can't make it {_WISHES[capability]}"
    return Unsupported(message, capability=capability)


def require(can: Collection[Capability], capability: Capability) -> None:
    if capability not in can:
        raise refusal(capability)
