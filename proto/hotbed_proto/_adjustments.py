"""What other hosts let a person adjust, and Klipper does not: heat offsets, standby, the link."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty
from hotbed_proto.printer import Command
from hotbed_proto.status_objects import StatusObject

MAX_OFFSET = 50  # as in OctoPrint
DISCONNECTED = "The printer was disconnected on request. Use FIRMWARE_RESTART to connect it again."

Celsius = Annotated[float, Meta(ge=0, le=2000)]
HeaterMode = Literal["off", "standby", "active"]
_NONE: Mapping[str, float] = {}


class HeatSettings(StatusObject):
    """Each field is by the heater's status object."""

    NAME = "heat_settings"
    offsets: Mapping[str, float] = _NONE
    active: Mapping[str, float] = _NONE  # the last target outside standby
    standby: Mapping[str, float] = _NONE
    on_standby: Sequence[str] = ()


class SetOffsets(Struct):
    offsets: dict[str, Annotated[float, Meta(ge=-MAX_OFFSET, le=MAX_OFFSET)]]


class SetHeater(Struct):
    heater: str
    active: Celsius | None = None
    standby: Celsius | None = None
    mode: HeaterMode | None = None  # without one, a new `active` heats unless it is on standby


SET_HEAT_OFFSETS = Command(
    "heat/offsets", SetOffsets, Empty, "Shift the temperatures that printed files set from now on."
)
SET_HEATER = Command(
    "heat/set", SetHeater, Empty, "Set a heater's active and standby temperatures, or choose one."
)
DISCONNECT = Command(
    "link/disconnect", Empty, Empty, "Turn the heaters off, and close the port until a restart."
)
