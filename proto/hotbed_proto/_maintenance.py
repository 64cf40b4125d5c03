"""Each printer's wear, the tasks that fall due by it, and the log of what was done."""

from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_proto.contract import Empty, Endpoint
from hotbed_proto.records import Label, Note, Scope

TaskName = Annotated[str, Meta(min_length=1, max_length=100, pattern=r"\S")]
Counter = Annotated[
    str,
    Meta(
        max_length=210,
        description="hours, days, x_km, y_km, z_km, filament_m, or another name in a `wear`.",
    ),
]
Interval = Annotated[float, Meta(ge=1e-6, le=1e9, description="In the counter's unit.")]
Number = Annotated[int, Meta(ge=0, lt=2**53)]


class Task(Struct):
    id: int
    printer: str
    name: str
    counter: str
    every: float
    since: float | None  # the wear since it was done or added; None if the printer never counted it
    due: bool
    last_done: float | None


class Upkeep(Struct):
    """Each name in `wear` ends with its unit."""

    printer: str
    wear: dict[str, float]
    tasks: list[Task]


class NewTask(Struct):
    """Each of the printers gets a task of its own. The default is all that you may operate."""

    name: TaskName
    every: Interval
    counter: Counter = "hours"
    printers: Annotated[list[Label], Meta(min_length=1, max_length=1000)] | None = None


class TaskChange(Struct):
    name: TaskName | UnsetType = UNSET
    every: Interval | UnsetType = UNSET


class Within(Struct):
    printers: Scope = None


class OneTask(Struct):
    id: Number
    printers: Scope = None
    change: TaskChange | None = None
    note: Note = ""
    user: str | None = None


class NewEntry(Struct):
    printer: Label
    name: TaskName
    note: Note = ""
    user: str | None = None


class Entry(Struct):
    number: int
    printer: str
    time: float
    name: str
    note: str
    user: str | None
    wear: dict[str, float]  # at that time


class ReadLog(Struct):
    printers: Scope = None
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100
    before: Number | None = None  # only entries with a lower number


UPKEEP = Endpoint(
    "farm.maintenance.list", Within, list[Upkeep], "Printers' wear and tasks.", repeatable=True
)
ADD_TASK = Endpoint("farm.maintenance.add", NewTask, list[Task], "Add a recurring task.")
CHANGE_TASK = Endpoint("farm.maintenance.change", OneTask, Task, "Rename a task, or respace it.")
REMOVE_TASK = Endpoint("farm.maintenance.remove", OneTask, Empty, "Remove a task. Its log stays.")
TASK_DONE = Endpoint("farm.maintenance.done", OneTask, Task, "Log a task, and count it anew.")
ADD_ENTRY = Endpoint("farm.maintenance.note", NewEntry, Entry, "Log work that is not a task.")
LOG = Endpoint(
    "farm.maintenance.log", ReadLog, list[Entry], "What was done, newest first.", repeatable=True
)
