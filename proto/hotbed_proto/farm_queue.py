"""The farm's one queue. A printer's own queue, in `farm.py`, is a view of it."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_proto._plates import Plate
from hotbed_proto.contract import Empty, Endpoint, Topic
from hotbed_proto.records import Label, Nozzle, Scope, Tags

MAX_COPIES = 1000

Copies = Annotated[int, Meta(ge=1, le=MAX_COPIES)]
Priority = Annotated[
    int, Meta(ge=-1000, le=1000, description="Jobs with a higher priority start first.")
]
Moment = Annotated[float, Meta(ge=0, le=2**35, description="Seconds since 1970.")]
Limit = Annotated[int, Meta(ge=1, lt=2**31)]
CopyState = Literal["waiting", "starting", "printing", "completed", "cancelled", "failed"]


class Needs(Struct, frozen=True):
    """What a printer must have to take a job. Case is ignored in tags, materials, colours."""

    printer: str | None = None
    tags: Tags = []
    material: Label | None = None
    nozzle: Nozzle | None = None
    colour: Label | None = None


class Copy(Struct):
    """One print of a job. While it waits, its printer and times are a forecast, or null."""

    id: str
    number: int  # from 1
    state: CopyState
    printer: str | None = None
    start: float | None = None
    finish: float | None = None
    print: int | None = None  # its number in the history
    closed: bool = False  # it failed or was cancelled, and a person chose not to print it again


class OrderLink(Struct):
    """The order that a job prints for. Jobs of one `part` are alternatives."""

    id: str
    name: str
    part: int
    part_name: str
    parts: int  # on one plate
    missing: int  # parts that are still to be started, on any of the alternatives


class FarmJob(Struct):
    id: str
    path: str
    copies: list[Copy]
    priority: int
    needs: Needs
    not_before: float | None
    force: bool
    user: str | None
    added: float
    finished: bool = False  # every copy is completed or closed
    duration: float | None = None  # of one copy, as far as it is known
    finish: float | None = None  # of the last copy
    waiting: str = ""  # why its next copy has not started
    reasons: dict[str, str] = {}  # by printer: why that one does not take it now
    problem: str = ""  # what is wrong with its file, so that no printer can take it
    pin: bool = False
    sha256: str = ""  # the content that it would print now
    replaced: bool = False  # the job is pinned, and its file has been overwritten since
    order: OrderLink | None = None
    plate: int | None = None
    due: float | None = None
    on_time: bool | None = None  # None without a due date, or without a forecast


class NewJob(Struct):
    """`path` is in `library/`, or among the files of the printer that `needs` names."""

    path: str
    copies: Copies = 1
    priority: Priority = 0
    needs: Needs = Needs()
    not_before: Moment | None = None
    force: bool = False  # start even if preflight finds a problem
    pin: bool = False  # print the present content, even if the file is overwritten
    plate: Plate | None = None  # the first, if none is named
    due: Moment | None = None  # when its last copy should have ended


class JobChange(Struct):
    """Fields that are left out stay as they are.

    `first` moves the job to the front of the queue, and raises its priority to the highest there.
    `before` or `after` moves it next to the job with that id. They never change its priority, so if
    the other job's differs, send that as `priority` too.
    """

    copies: Copies | UnsetType = UNSET
    priority: Priority | UnsetType = UNSET
    needs: Needs | UnsetType = UNSET
    not_before: Moment | UnsetType | None = UNSET
    force: bool | UnsetType = UNSET
    first: bool = False
    pin: bool | UnsetType = UNSET  # changing it makes the job use the file's current content
    before: Label | UnsetType = UNSET
    after: Label | UnsetType = UNSET
    due: Moment | UnsetType | None = UNSET


class AddJob(Struct):
    job: NewJob
    user: str | None = None


class WhichJob(Struct):
    id: str
    printers: Scope = None
    forecast: bool = True  # false omits the forecast if the queue is long, as replies to changes do


class ChangeJob(Struct):
    id: str
    change: JobChange


class ListJobs(Struct):
    printers: Scope = None
    finished: bool = False  # also list the most recently finished jobs
    limit: Limit | None = None  # list at most this many unfinished jobs


class FarmQueue(Struct):
    jobs: list[FarmJob]  # in the order in which they are offered to a printer
    now: float
    more: int = 0  # jobs that are past the limit


JOBS = Endpoint(
    "farm.jobs.list", ListJobs, FarmQueue, "The queue, with its forecast.", repeatable=True
)
JOB = Endpoint("farm.jobs.get", WhichJob, FarmJob, "One job.", repeatable=True)
ADD_JOB = Endpoint("farm.jobs.add", AddJob, FarmJob, "Queue a file.", timeout_s=20)
CHANGE_JOB = Endpoint("farm.jobs.change", ChangeJob, FarmJob, "Change a job.", timeout_s=20)
RETRY_JOB = Endpoint(
    "farm.jobs.retry", WhichJob, FarmJob, "Queue the failed and cancelled copies again."
)
CLOSE_JOB = Endpoint(
    "farm.jobs.close", WhichJob, FarmJob, "Give up on the failed and cancelled copies."
)
REMOVE_JOB = Endpoint(
    "farm.jobs.remove",
    WhichJob,
    Empty,
    "Remove a job. A copy that has already started keeps printing.",
)
JOBS_CHANGED = Topic("farm.jobs", Empty, "A job, or the forecast, has changed.")
