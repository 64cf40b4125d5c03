"""Lifetime counters. A node counts in memory from its start, and the farm sums these runs."""

from collections.abc import Mapping
from typing import Annotated, Any

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, Endpoint, PrinterEndpoint
from hotbed_proto.farm import OfPrinter
from hotbed_proto.status_objects import StepperEnable, Toolhead

# The names of counters. A heater that has a target counts under its own, such as `heater_bed`.
UP = "up"  # the printer is ready
PRINTING = "printing"
MOTORS = "motors"  # any motor is on

Seconds = Annotated[
    dict[Annotated[str, Meta(max_length=200)], Annotated[float, Meta(ge=0, le=1e10)]],
    Meta(max_length=200),
]
_Millimetres = Annotated[
    dict[Annotated[str, Meta(max_length=190)], Annotated[float, Meta(ge=0, le=1e15)]],
    Meta(max_length=200),
]


class Run(Struct):
    """The counters of one run of a node. They only grow, so a report may come late or twice."""

    id: Annotated[str, Meta(min_length=1, max_length=64)]
    seconds: Seconds
    mm: _Millimetres = {}  # the travel of `x`, `y` and `z`, and the filament of each extruder


class Usage(Struct):
    lifetime: dict[str, float]  # seconds, by counter
    this_run: dict[str, float]  # empty while the node is away


NODE_USAGE = PrinterEndpoint(
    "usage", Empty, Run, "The counters since the node started.", repeatable=True, timeout_s=1.0
)
RECORD_USAGE = Endpoint(
    "farm.usage.record", Run, Empty, "A node's own counters.", repeatable=True, timeout_s=2.0
)
USAGE = Endpoint("farm.usage.get", OfPrinter, Usage, "A printer's counters.", repeatable=True)


def motors_are_on(status: Mapping[str, Mapping[str, Any]]) -> bool:
    """Marlin does not report its motors, so there they count as on while an axis is homed."""
    if steppers := StepperEnable(status).steppers:
        return any(steppers.values())
    return bool(Toolhead(status).homed_axes)
