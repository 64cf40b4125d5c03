"""When people are at the farm, what they should do before they leave, and the power budget."""

from datetime import date
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_proto.contract import Empty, Endpoint
from hotbed_proto.records import Scope

MAX_CIRCUITS = 200

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
TimeOfDay = Annotated[str, Meta(max_length=20, description="Such as 08:00.")]
TimeZone = Annotated[
    str, Meta(max_length=100, description="Such as Europe/Berlin. Empty for the server's own.")
]
ClearMinutes = Annotated[
    float, Meta(ge=0, le=240, description="How long a finished plate waits while people are there.")
]
Watts = Annotated[float, Meta(gt=0, le=1_000_000)]
CircuitName = Annotated[str, Meta(min_length=1, max_length=50)]


class Shift(Struct, frozen=True):
    """It begins on each of its days. If `end` is not after `start`, it ends on the next day."""

    days: Annotated[tuple[Day, ...], Meta(min_length=1, max_length=7)]
    start: TimeOfDay
    end: TimeOfDay


Hours = Annotated[tuple[Shift, ...], Meta(max_length=50)]
DaysOff = Annotated[tuple[date, ...], Meta(max_length=1000)]


class Shifts(Struct, frozen=True):
    """With no `hours`, someone is taken to be there at all times."""

    hours: Hours = ()
    timezone: TimeZone = ""
    days_off: DaysOff = ()  # no shift begins on these days
    clear_minutes: ClearMinutes = 0.0


class ShiftsChange(Struct):
    """Fields that are left out stay as they are."""

    hours: Hours | UnsetType = UNSET
    timezone: TimeZone | UnsetType = UNSET
    days_off: DaysOff | UnsetType = UNSET
    clear_minutes: ClearMinutes | UnsetType = UNSET


class Task(Struct):
    kind: Literal["load_spool", "clear_bed"]
    printer: str
    at: float  # when it can be done
    message: str
    job: str | None = None  # the job that it lets the printer start
    material: str = ""  # this and the next two describe the spool to load, where they are known
    colour: str = ""
    grams: float | None = None  # at least
    is_printing: bool = False  # a print that runs late may still be on a bed that is due


class Late(Struct):
    """A job that will miss its due date, or that has one and cannot be forecast."""

    job: str
    path: str
    order: str | None  # the order's name
    due: float
    finish: float | None


class Todo(Struct):
    """What to do until the end of this shift or, if nobody is there, of the next one."""

    now: float
    present: bool
    leaves: float | None  # None if someone is always there; the tasks then cover 8 hours
    returns: float | None  # when the shift after that begins
    tasks: list[Task]  # in the order in which to do them
    late: list[Late]


class AskTodo(Struct):
    printers: Scope = None


class Draw(Struct, frozen=True):
    """What a printer draws from the wall."""

    heating_watts: Watts
    printing_watts: Watts


class Circuit(Struct):
    watts: Watts
    printers: Annotated[dict[str, Draw], Meta(max_length=1000)] = {}


class SetCircuit(Struct):
    name: CircuitName
    circuit: Circuit


class WhichCircuit(Struct):
    name: str


Activity = Literal["idle", "heating", "printing"]


class CircuitState(Struct):
    name: str
    watts: float
    printers: dict[str, Draw]
    load_watts: float  # by the figures that were given; nothing is measured
    activity: dict[str, Activity]  # what each printer is counted as
    waiting: list[str]  # the printers that wait for power, in their turn


SHIFTS = Endpoint("farm.shifts.get", Empty, Shifts, "When people are there.", repeatable=True)
CHANGE_SHIFTS = Endpoint("farm.shifts.change", ShiftsChange, Shifts, "Say when people are there.")
TODO = Endpoint(
    "farm.shifts.todo", AskTodo, Todo, "What to do before leaving.", repeatable=True, timeout_s=20
)


class Circuits(Struct):
    circuits: list[CircuitState]


CIRCUITS = Endpoint(
    "farm.circuits.list", Empty, Circuits, "The circuits and their loads.", repeatable=True
)
SET_CIRCUIT = Endpoint("farm.circuits.set", SetCircuit, CircuitState, "Add or replace a circuit.")
REMOVE_CIRCUIT = Endpoint("farm.circuits.remove", WhichCircuit, Empty, "Remove a circuit.")
