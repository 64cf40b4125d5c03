"""The spools, which of them each printer has, and how much filament it has taken.

A node has a meter that only grows while the node runs. The farm remembers the last reading of each
run, so a reading may arrive late or twice.
"""

from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_proto.contract import Empty, Endpoint, PrinterEndpoint, Topic
from hotbed_proto.farm import OfPrinter
from hotbed_proto.records import Label, Note

MAX_RUNS = 100
MAX_CHANGES = 5000  # in all the runs of a report
FIRST_OWN_ID = 100_001  # lower ids are Spoolman's, so the two kinds can be mixed

SpoolId = Annotated[int, Meta(ge=0, lt=2**31)]
Millimetres = Annotated[float, Meta(ge=0, le=1e12)]
Grams = Annotated[float, Meta(ge=0, le=100_000, description="Grams of filament, with no reel.")]
FullWeight = Annotated[float, Meta(ge=1, le=100_000, description="Grams of filament when new.")]
Price = Annotated[float, Meta(ge=0, le=1e9, description="Of the whole spool, when it was new.")]
Material = Annotated[str, Meta(min_length=1, max_length=100)]
Diameter = Annotated[float, Meta(ge=0.5, le=10, description="In mm.")]
Density = Annotated[float, Meta(ge=0.1, le=25, description="In g/cm³.")]


class SpoolChange(Struct):
    """A macro chose a spool."""

    number: Annotated[int, Meta(ge=1, lt=2**53)]  # counts from 1 in each run
    at_mm: Millimetres
    spool: SpoolId | None
    print: Annotated[str, Meta(max_length=128)] = ""  # the print that was running, if any
    print_mm: Millimetres = 0.0  # what that had used


class MeterReading(Struct):
    run: Annotated[str, Meta(min_length=1, max_length=64)]
    mm: Millimetres
    changes: Annotated[list[SpoolChange], Meta(max_length=MAX_CHANGES)]
    # What the farm has acknowledged. It may have forgotten that, if it runs on a backup.
    booked_mm: Millimetres = 0.0


class MeterReadings(Struct):
    runs: Annotated[list[MeterReading], Meta(max_length=MAX_RUNS)]  # the present one is the last


class MeterInterval(Struct):
    report_s: Annotated[float, Meta(ge=1, le=3600)]  # how often the node should report


class ActiveSpool(Struct):
    printer: str
    spool: SpoolId | None


class SpoolState(Struct):
    spool: SpoolId | None
    unreported_mm: dict[int, float]  # by spool


class Spool(Struct):
    """Weights are in grams, and are null where Spoolman does not know them."""

    id: int
    name: str
    material: str
    colour: str
    weight: float | None
    weight_left: float | None
    price: float | None
    diameter: float
    density: float
    note: str
    archived: bool
    in_spoolman: bool
    printer: str | None  # where it is loaded
    runs_out: bool = False  # the running print needs more than is left
    ends_at: float | None = None  # when that will happen, if the print's pace is known


class NewSpool(Struct):
    """A new spool is full, unless you give `weight_left`. The material gives the usual density."""

    material: Material
    colour: Label = ""
    name: Label = ""
    weight: FullWeight | None = None  # 1000 g, or `weight_left` if that is more
    weight_left: Grams | None = None
    price: Price | None = None
    diameter: Diameter = 1.75
    density: Density | None = None
    note: Note = ""
    printer: Label | None = None  # load it there at once


class SpoolEdit(Struct):
    """Fields that are left out stay as they are. Past prints keep their grams and their price."""

    material: Material | UnsetType = UNSET
    colour: Label | UnsetType = UNSET
    name: Label | UnsetType = UNSET
    weight: FullWeight | UnsetType = UNSET
    weight_left: Grams | UnsetType = UNSET
    price: Price | UnsetType | None = UNSET
    diameter: Diameter | UnsetType = UNSET
    density: Density | UnsetType = UNSET
    note: Note | UnsetType = UNSET
    archived: bool | UnsetType = UNSET


class WhichSpool(Struct):
    id: SpoolId


class EditSpool(Struct):
    id: SpoolId
    change: SpoolEdit


class ListSpools(Struct):
    archived: bool = False  # list those too


LIST_SPOOLS = Endpoint("farm.spools.list", ListSpools, list[Spool], "The spools.", repeatable=True)
ONE_SPOOL = Endpoint("farm.spools.one", WhichSpool, Spool, "One spool.", repeatable=True)
ADD_SPOOL = Endpoint("farm.spools.add", NewSpool, Spool, "Add a spool.", timeout_s=15)
EDIT_SPOOL = Endpoint("farm.spools.edit", EditSpool, Spool, "Change a spool that is kept here.")
REMOVE_SPOOL = Endpoint("farm.spools.remove", WhichSpool, Empty, "Remove a spool.")
READ_METER = PrinterEndpoint(
    "filament_meter",
    MeterInterval,
    MeterReadings,
    "The readings that the farm has not acknowledged.",
    repeatable=True,
    timeout_s=2.0,
)
RECORD_METER = Endpoint(
    "farm.spools.record",
    MeterReadings,
    MeterInterval,
    "A node's own filament meter.",
    repeatable=True,
    timeout_s=2.0,
)
SPOOL = Endpoint("farm.spools.get", OfPrinter, SpoolState, "A printer's spool.", repeatable=True)
SET_SPOOL = Endpoint(
    "farm.spools.set",
    ActiveSpool,
    ActiveSpool,
    "Choose a printer's spool. Its node may be away.",
    timeout_s=15,
)
SPOOL_CHANGED = Topic("farm.spool", ActiveSpool, "A printer has another spool, or none.")
