"""What prints cost. Grams have three decimals and money has four, so that sums are exact."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_proto.contract import Endpoint
from hotbed_proto.farm import Outcome, Print
from hotbed_proto.history import HistoryFilter, SearchHistory
from hotbed_proto.records import Scope

Price = Annotated[float, Meta(ge=0, le=1e7)]
Watts = Annotated[float, Meta(ge=0, le=1e5, description="The average while it prints.")]
Currency = Annotated[str, Meta(max_length=8)]
Grouping = Literal["printer", "file", "user", "material", "spool", "order", "outcome", "day"]


class Rates(Struct):
    currency: str  # only shown
    filament_per_kg: float  # for filament whose spool has no price
    energy_per_kwh: float
    machine_per_hour: float
    watts: float
    own: list[str] = []  # those that are set here, and not inherited


class RateChange(Struct):
    """Rates that are left out stay as they are. Null brings back the inherited one."""

    currency: Currency | UnsetType | None = UNSET
    filament_per_kg: Price | UnsetType | None = UNSET
    energy_per_kwh: Price | UnsetType | None = UNSET
    machine_per_hour: Price | UnsetType | None = UNSET
    watts: Watts | UnsetType | None = UNSET


class SetRates(Struct):
    printer: str | None = None  # None for the whole farm
    change: RateChange | None = None  # None only reads them


class CostedPrint(Print):
    """The amounts are null until the print has ended."""

    material: str = ""  # several are joined by " + ", as are spools
    spool: str = ""
    grams: float | None = None
    filament_cost: float | None = None
    energy_cost: float | None = None
    machine_cost: float | None = None
    cost: float | None = None
    order: str | None = None  # its name
    order_id: str | None = None
    part: str | None = None
    parts: int | None = None  # on the plate
    good: int | None = None  # null until they have been counted


class CostedPage(Struct):
    """Newest first. Pass `next` as `after` for the following page; null ends the history."""

    prints: list[CostedPrint]
    next: str | None


class Sum(Struct):
    name: str = ""
    prints: int = 0
    completed: int = 0
    cancelled: int = 0
    failed: int = 0
    total_time: float = 0.0
    print_time: float = 0.0
    filament_used: float = 0.0
    last_start: float | None = None
    last_outcome: Outcome | None = None
    last_print_time: float | None = None
    in_progress: int = 0
    grams: float = 0.0
    filament_cost: float = 0.0
    energy_cost: float = 0.0
    machine_cost: float = 0.0
    cost: float = 0.0
    id: str | None = None  # of an order or a spool


class Selection(Struct):
    filter: HistoryFilter
    printers: Scope = None


class AddUp(Selection):
    by: Grouping = "printer"
    limit: Annotated[int, Meta(ge=1, le=10_000)] = 100


class Sums(Struct):
    """A print that used two spools counts under both, and its amounts are shared between them."""

    total: Sum  # of all prints that match, also those whose groups are past the limit
    groups: list[Sum]  # the most recently printed first
    more: int  # groups that are past the limit
    currency: str


class Repriced(Struct):
    prints: int


RATES = Endpoint(
    "farm.costs.rates",
    SetRates,
    Rates,
    "Read or change the rates of the farm, or of one printer.",
    repeatable=True,
    timeout_s=60,
)
PRINTS = Endpoint(
    "farm.costs.prints",
    SearchHistory,
    CostedPage,
    "A page of past prints, with their weights, orders and costs.",
    repeatable=True,
    timeout_s=60,
)
SUMS = Endpoint(
    "farm.costs.sums", AddUp, Sums, "Sums over past prints.", repeatable=True, timeout_s=60
)
COUNTERS = Endpoint(
    "farm.costs.counters",
    AddUp,
    list[Sum],
    "The lifetime counters with costs or, with a filter, sums over the prints that have ended.",
    repeatable=True,
    timeout_s=60,
)
REPRICE = Endpoint(
    "farm.costs.reprice",
    Selection,
    Repriced,
    "Work out the cost of past prints again, at today's rates.",
    repeatable=True,
    timeout_s=120,
)
