"""The whole farm's history, and its counters."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hotbed_proto.contract import Endpoint
from hotbed_proto.farm import Outcome, Print, PrintEnding
from hotbed_proto.records import Scope

MAX_PAGE = 2000

PageSize = Annotated[int, Meta(ge=1, le=MAX_PAGE)]
_Words = Annotated[str, Meta(max_length=500)]
Dimension = Literal["printer", "file", "user", "material", "spool"]


class HistoryFilter(Struct):
    file: str | None = None
    user: str | None = None
    outcome: Outcome | Literal["in_progress"] | None = None
    since: float | None = None  # these two compare start times
    before: float | None = None
    material: _Words | None = None  # case is ignored
    spool: _Words | None = None  # its name or its id, as for `order`
    order: _Words | None = None
    # words, each of which is in the file, printer, user, message, material, spool, order or part
    search: _Words | None = None


class SearchHistory(Struct):
    filter: HistoryFilter
    printers: Scope = None
    limit: PageSize = 50
    after: str | None = None  # `next` of the page before
    with_metadata: bool = True


class HistoryPage(Struct):
    """Newest first. Pass `next` as `after` for the following page; null ends the history."""

    prints: list[Print]
    next: str | None


class Counter(Struct):
    """Totals over the prints that have ended. Deleting a print does not change them."""

    name: str  # of the printer, file, user, material or spool; empty for none
    prints: int
    completed: int
    cancelled: int
    failed: int
    total_time: float
    print_time: float
    filament_used: float
    last_start: float
    last_outcome: Outcome
    last_print_time: float


class ListCounters(Struct):
    by: Dimension
    printers: Scope = None
    names: list[str] | None = None  # only these
    # keep only this many, the most recently printed
    limit: Annotated[int, Meta(ge=1, le=100_000)] = 100


class PastPrint(Struct):
    """A print that another program recorded."""

    path: Annotated[str, Meta(max_length=4096)]
    start_time: float
    end: PrintEnding
    user: Annotated[str, Meta(max_length=256)] | None = None
    metadata: dict[str, Any] = {}
    sha256: Annotated[str, Meta(pattern=r"^([0-9a-f]{64})?\Z")] = ""  # of its file, if we have that


class ImportPrints(Struct):
    printer: str
    prints: list[PastPrint]
    in_totals: bool = True  # False if the other program's own totals are imported too


class Imported(Struct):
    imported: int = 0
    present: int = 0  # there already
    skipped: int = 0  # still running, or unreadable


SEARCH = Endpoint(
    "farm.history.search", SearchHistory, HistoryPage, "A page of past prints.", repeatable=True
)
COUNTERS = Endpoint(
    "farm.history.counters",
    ListCounters,
    list[Counter],
    "Outcomes, times and filament, by printer, file, user, material or spool.",
    repeatable=True,
)
IMPORT_PRINTS = Endpoint(
    "farm.history.import",
    ImportPrints,
    Imported,
    "Add past prints. Those that are already there are skipped.",
    timeout_s=60,
)
