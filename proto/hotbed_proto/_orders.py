"""Orders: so many of each part by a date, printed on as many plates as that takes."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_proto import _plates
from hotbed_proto.contract import Empty, Endpoint
from hotbed_proto.farm_queue import Moment, Needs, Priority
from hotbed_proto.records import Label, Nozzle, Tags

MAX_PARTS = 100
MAX_PLATES = 16  # of one part
MAX_COUNT = 1_000_000
MAX_ON_A_PLATE = 10_000

Name = Annotated[str, Meta(min_length=1, max_length=100)]
Good = Annotated[int, Meta(ge=0, le=MAX_ON_A_PLATE, description="How many parts are good.")]
Date = Annotated[str, Meta(max_length=40, description="As 2027-01-08 or 2027-01-08T17:00.")]
OrderState = Literal["open", "finished", "cancelled"]
PrintState = Literal["starting", "printing", "completed", "cancelled", "failed"]


class NewPlate(Struct, forbid_unknown_fields=True):
    """A file that prints `parts` of a part. It goes to any printer on which it rehearses cleanly.

    `printer`, `tags` and `nozzle` narrow that down.
    """

    path: Annotated[str, Meta(max_length=4096)]
    parts: Annotated[int, Meta(ge=1, le=MAX_ON_A_PLATE)] = 1
    plate: _plates.Plate | None = None  # the first, if none is named
    printer: str | None = None
    tags: Tags = []
    nozzle: Nozzle | None = None
    force: bool = False  # start even if preflight finds a problem


NewPlates = Annotated[list[NewPlate], Meta(min_length=1, max_length=MAX_PLATES)]


class NewPart(Struct, forbid_unknown_fields=True):
    name: Name
    count: Annotated[int, Meta(ge=1, le=MAX_COUNT)]
    plates: NewPlates  # alternatives: the farm prints any mix of them
    material: Label | None = None
    colour: Label | None = None
    color: Label | None = None  # another spelling of `colour`


class NewOrder(Struct, forbid_unknown_fields=True):
    """A `due` date without a time means the end of that day, in the server's time zone.

    A request with the `key` of an earlier order returns that order, and so is safe to repeat.
    """

    name: Name
    parts: Annotated[list[NewPart], Meta(min_length=1, max_length=MAX_PARTS)]
    due: Moment | Date | None = None
    priority: Priority = 0
    key: Name | None = None


class PartChange(Struct, forbid_unknown_fields=True):
    """Changes the part of this name. A new name adds a part, which needs `count` and `plates`."""

    name: Name
    count: Annotated[int, Meta(ge=0, le=MAX_COUNT)] | UnsetType = UNSET
    plates: NewPlates | UnsetType = UNSET  # in place of those that it has
    material: Label | UnsetType | None = UNSET
    colour: Label | UnsetType | None = UNSET
    color: Label | UnsetType | None = UNSET


class OrderChange(Struct):
    """Fields and parts that are left out stay as they are."""

    name: Name | UnsetType = UNSET
    due: Moment | Date | UnsetType | None = UNSET
    priority: Priority | UnsetType = UNSET
    parts: Annotated[list[PartChange], Meta(max_length=MAX_PARTS)] = []


class Plate(Struct):
    job: str  # its job in the queue
    path: str
    parts: int
    plate: int | None
    needs: Needs
    force: bool
    waiting: str = ""  # why it has not started


class PlatePrint(Struct):
    """One print of a plate."""

    id: str
    printer: str
    path: str
    parts: int
    state: PrintState
    good: int | None  # null until it has been counted
    print: int | None  # its number in the history


class Part(Struct):
    """Every part that has been started is `printing`, `uncounted`, `good` or `scrap`."""

    name: str
    count: int
    material: str | None
    colour: str | None
    good: int
    scrap: int
    printing: int
    uncounted: int  # printed, and still on a bed
    missing: int  # still to be started
    plates: list[Plate]
    prints: list[PlatePrint] = []  # in the order of their starts; a listing leaves them out
    waiting: str = ""  # why no more of it is being printed


class Order(Struct):
    id: str
    name: str
    state: OrderState
    finished: bool  # every count is met by parts that have been counted as good
    due: float | None
    priority: int
    user: str | None
    added: float
    ended: float | None  # when it was finished or cancelled
    parts: list[Part]
    finish: float | None = None  # when its last print should end
    on_time: bool | None = None
    grams: float = 0.0  # these two add up its prints in the history, scrap included
    cost: float = 0.0


class Orders(Struct):
    orders: list[Order]  # the open ones by due date, and then the others, the latest first
    more: int = 0  # orders that are past the limit


class AddOrder(Struct):
    order: NewOrder
    user: str | None = None


class WhichOrder(Struct):
    id: str


class ChangeOrder(WhichOrder):
    change: OrderChange


class CountPrint(WhichOrder):
    print: str  # its id, or its number in the history
    good: Good


class ListOrders(Struct):
    state: OrderState | None = None
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100


class OnBed(Struct):
    """An order's plate that has ended, and whose good parts have not been counted."""

    order: str
    order_name: str
    part_name: str
    parts: int
    state: PrintState


ORDERS = Endpoint("farm.orders.list", ListOrders, Orders, "The orders.", repeatable=True)
ORDER = Endpoint("farm.orders.get", WhichOrder, Order, "One order.", repeatable=True)
ADD_ORDER = Endpoint("farm.orders.add", AddOrder, Order, "Place an order.", timeout_s=60)
CHANGE_ORDER = Endpoint("farm.orders.change", ChangeOrder, Order, "Change an order.", timeout_s=60)
CANCEL_ORDER = Endpoint(
    "farm.orders.cancel",
    WhichOrder,
    Order,
    "Start no more plates of an order. Those that are printing go on.",
    repeatable=True,
)
COUNT_PRINT = Endpoint(
    "farm.orders.count",
    CountPrint,
    Order,
    "Say how many parts of a plate were good, or correct that.",
    repeatable=True,
)
ON_BEDS = Endpoint(
    "farm.orders.on_beds",
    Empty,
    dict[str, OnBed],
    "The plates that wait to be counted, by printer.",
    repeatable=True,
)
