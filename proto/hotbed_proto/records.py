"""Each printer's record: what is fitted and loaded, and whether its bed is clear."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_proto.contract import Empty, Endpoint, PrinterEndpoint, Topic
from hotbed_proto.farm import OfPrinter
from hotbed_proto.printer import Command

Label = Annotated[str, Meta(max_length=100)]
Tags = Annotated[list[Annotated[str, Meta(min_length=1, max_length=50)]], Meta(max_length=32)]
Nozzle = Annotated[float, Meta(gt=0, le=10, description="Its diameter in mm.")]
Note = Annotated[str, Meta(max_length=500)]
Script = Annotated[str, Meta(max_length=2000)]
Scope = list[str] | None  # the printers that the caller may see; None for all
Trouble = Literal["paused", "fault", "offline", "job_refused", "eject_failed", "bed_not_clear"]


class Bed(Struct, frozen=True):
    """A bed is clear from when someone confirms it until the next print begins."""

    clear: bool = False
    by: str | None = None  # the user who confirmed it
    ejected: bool = False  # confirmed by the eject macro
    since: float | None = None
    # changes with every print; send it back so that a confirmation cannot cover a later print
    mark: str = ""


class Attention(Struct, frozen=True):
    """Why a printer needs a person."""

    reason: Trouble
    message: str


class LoadedSpool(Struct, frozen=True):
    """What was left when the running print had used `print_mm`, or else after the last print."""

    left_g: float
    left_mm: float
    g_per_mm: float
    print_mm: float | None = None  # None unless a print is running on this spool


class PrinterRecord(Struct):
    name: str
    tags: list[str] = []
    nozzle: float | None = None
    material: str = ""
    spool: str = ""
    in_queue: bool = True  # false: it finishes what it prints, and takes no more jobs
    note: str = ""
    eject_macro: str = ""  # G-code that clears the bed, run after each completed print
    bed: Bed = Bed()
    attention: Attention | None = None
    colour: str = ""
    spool_id: int | None = None  # this spool gives `material`, `colour` and `spool`
    loaded: LoadedSpool | None = None  # None if nobody knows how much is left


class Records(Struct):
    printers: list[PrinterRecord]  # in the farm's order


class RecordChange(Struct):
    """Fields that are left out stay as they are."""

    tags: Tags | UnsetType = UNSET
    nozzle: Nozzle | UnsetType | None = UNSET
    material: Label | UnsetType = UNSET
    spool: Label | UnsetType = UNSET
    in_queue: bool | UnsetType = UNSET
    note: Note | UnsetType = UNSET
    eject_macro: Script | UnsetType = UNSET
    colour: Label | UnsetType = UNSET
    spool_id: Annotated[int, Meta(ge=0, lt=2**31)] | UnsetType | None = UNSET


class ChangeRecord(Struct):
    printer: str
    change: RecordChange
    may_unload: Scope = None  # the printers from which a spool may be taken


class SetBed(Struct):
    printer: str
    clear: bool = True
    user: str | None = None
    mark: str | None = None  # refuse unless it is still `Bed.mark`
    # how many parts of an order's plate are good; by default, all those of a completed plate
    good: Annotated[int, Meta(ge=0, le=10_000)] | None = None


RECORDS = Endpoint("farm.records.list", Empty, Records, "Every printer's record.", repeatable=True)
RECORD = Endpoint(
    "farm.records.get", OfPrinter, PrinterRecord, "One printer's record.", repeatable=True
)
CHANGE_RECORD = Endpoint(
    "farm.records.change",
    ChangeRecord,
    PrinterRecord,
    "Change a record, even while offline.",
    timeout_s=15,
)
SET_BED = Endpoint(
    "farm.records.bed",
    SetBed,
    PrinterRecord,
    "Confirm that a bed is clear, or mark it as occupied.",
)
RECORD_CHANGED = Topic("farm.records", PrinterRecord, "A printer's record has changed.")


class AskBed(Struct):
    print: str = ""  # the id of a print whose start got no reply
    # a person marked the bed as occupied, so refuse a start that relies on a clear bed
    is_not_clear: bool = False
    # a person confirmed that the bed is clear, so they have finished moving and heating the printer
    is_clear: bool = False
    withdraw: bool = False  # drop the start of that print, unless it has begun


class BedState(Struct):
    mark: str  # changes whenever something may have been put on the bed
    last_print: str  # the id of the latest print to begin
    busy: bool  # printing, paused, starting or ejecting
    filament_used: float | None = None  # by the running print
    has_started: bool = False  # the print that was asked about
    life: str = ""  # changes whenever the printer stops, fails or restarts
    all_recorded: bool = False  # the farm has acknowledged every start and end


class Eject(Struct):
    script: Script
    mark: str


BED_STATE = PrinterEndpoint(
    "print/bed",
    AskBed,
    BedState,
    "The bed's current mark and state, which a confirmation that it is clear would refer to.",
    repeatable=True,
    timeout_s=3.0,
)
EJECT = Command(
    "print/eject",
    Eject,
    Empty,
    "Run an eject script, if that completed print is still the last one on the bed.",
)
