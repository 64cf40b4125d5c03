"""Resuming a print that a power cut, a crash, a lost link or a shutdown has cut off."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, PrinterEndpoint
from hotbed_proto.printer import Command, PrintStarted

Coordinate = Annotated[float, Meta(ge=-100_000, le=100_000)]


class Spot(Struct):
    """A place on the bed for the probe to touch."""

    x: Coordinate
    y: Coordinate


class ZWay(Struct):
    """One way to find the nozzle's height again."""

    z: Literal["holds", "home", "probe"]
    is_safe: bool
    why_not: str = ""
    can_be_forced: bool = False  # the nozzle may end up too high, but not too low


class Offer(Struct):
    id: str  # of the print
    file: str
    file_position: int
    file_size: int
    cut_at: float
    seconds_ago: float
    layer: int | None
    total_layers: int | None
    height: float  # of the layer, in mm
    bed_target: float
    bed_temperature: float | None  # None while the printer is not connected
    bed_cooled_by: float | None
    from_start: bool  # nothing had been printed, so the file runs again from its first line
    refusal: str  # why it can't be resumed now; empty if one of `ways` is safe
    ways: list[ZWay] = []  # empty until the printer is ready, and the file has been rehearsed
    spot: Spot | None = None  # the one that "probe" stands for
    warnings: list[str] = []


class Recovery(Struct):
    offer: Offer | None


class Recover(Struct):
    z: Literal["holds", "home", "probe"] | Spot | tuple[Coordinate, Coordinate]
    force: bool = False  # use a way that `can_be_forced`
    id: str | None = None  # refuse unless the offer is for this print


RECOVERY = PrinterEndpoint(
    "recovery/offer",
    Empty,
    Recovery,
    "The print that was cut off, if any, and the safe ways to resume it.",
    repeatable=True,
    timeout_s=15.0,
)
RECOVER = Command("recovery/resume", Recover, PrintStarted, "Resume the print that was cut off.")
DISCARD_RECOVERY = Command("recovery/discard", Empty, Empty, "Give up the print that was cut off.")
