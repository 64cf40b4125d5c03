"""Which spool each printer has, and how much filament it has taken from it.

A node has a meter that only grows while the node runs. The farm remembers the last reading of each
run, so a reading may arrive late or twice.
"""

from typing import Annotated

from msgspec import Meta, Struct

from hotbed_proto.contract import Endpoint, PrinterEndpoint, Topic
from hotbed_proto.farm import OfPrinter

MAX_RUNS = 100
MAX_CHANGES = 5000  # in all the runs of a report

SpoolId = Annotated[int, Meta(ge=0, lt=2**31)]
Millimetres = Annotated[float, Meta(ge=0, le=1e12)]


class SpoolChange(Struct):
    """A macro chose a spool."""

    number: Annotated[int, Meta(ge=1, lt=2**53)]  # counts from 1 in each run
    at_mm: Millimetres
    spool: SpoolId | None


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
    "farm.spools.set", ActiveSpool, ActiveSpool, "Choose a printer's spool. Its node may be away."
)
SPOOL_CHANGED = Topic("farm.spool", ActiveSpool, "A printer has another spool, or none.")
