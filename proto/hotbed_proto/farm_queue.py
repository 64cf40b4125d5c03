"""The farm's one queue. A printer's own queue, in `farm.py`, is a view of it."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_proto.contract import Empty, Endpoint, Topic
from hotbed_proto.records import Label, Nozzle, Scope, Tags

MAX_COPIES = 1000

Copies = Annotated[int, Meta(ge=1, le=MAX_COPIES)]
Priority = Annotated[int, Meta(ge=-1000, le=1000, description="The higher goes first.")]
Moment = Annotated[float, Meta(ge=0, le=2**35, description="Seconds since 1970.")]
Limit = Annotated[int, Meta(ge=1, lt=2**31)]
CopyState = Literal["waiting", "starting", "printing", "completed", "cancelled", "failed"]


class Needs(Struct, frozen=True):
    """A printer must meet all that is given. Case is ignored in tags and materials."""

    printer: str | None = None
    tags: Tags = []
    material: Label | None = None
    nozzle: Nozzle | None = None


class Copy(Struct):
    """One print of a job. While it waits, its printer and times are a forecast, or null."""

    id: str
    number: int  # from 1
    state: CopyState
    printer: str | None = None
    start: float | None = None
    finish: float | None = None
    print: int | None = None  # its number in the history
    closed: bool = False  # it failed or was cancelled, and a person does without it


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
    finish: float | None = None  # of the last copy, if beds are cleared at once
    waiting: str = ""  # why its next copy has not started
    reasons: dict[str, str] = {}  # by printer: why that one does not take it now
    problem: str = ""  # what is wrong with its file, so that no printer can take it
    pin: bool = False
    sha256: str = ""  # the content that it would print now
    replaced: bool = False  # it is pinned, and its file has other content by now


class NewJob(Struct):
    """`path` is in `library/`, or among the files of the printer that `needs` names."""

    path: str
    copies: Copies = 1
    priority: Priority = 0
    needs: Needs = Needs()
    not_before: Moment | None = None
    force: bool = False  # start even where its rehearsal is not clean
    pin: bool = False  # print the present content, even if the file is overwritten


class JobChange(Struct):
    """Fields that are left out stay as they are. `first` puts it ahead of all that wait."""

    copies: Copies | UnsetType = UNSET
    priority: Priority | UnsetType = UNSET
    needs: Needs | UnsetType = UNSET
    not_before: Moment | UnsetType | None = UNSET
    force: bool | UnsetType = UNSET
    first: bool = False
    pin: bool | UnsetType = UNSET  # a change of it takes the file's present content


class AddJob(Struct):
    job: NewJob
    user: str | None = None


class WhichJob(Struct):
    id: str
    printers: Scope = None
    forecast: bool = (
        True  # false leaves it out where the queue is long, as the reply to a change does
    )


class ChangeJob(Struct):
    id: str
    change: JobChange


class ListJobs(Struct):
    printers: Scope = None
    finished: bool = False  # also the latest jobs that are over
    limit: Limit | None = None  # only the first of those that are not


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
    "farm.jobs.retry", WhichJob, FarmJob, "Queue again the copies that failed or were cancelled."
)
CLOSE_JOB = Endpoint(
    "farm.jobs.close", WhichJob, FarmJob, "Do without the copies that failed or were cancelled."
)
REMOVE_JOB = Endpoint(
    "farm.jobs.remove", WhichJob, Empty, "Drop a job. A copy that has begun prints on."
)
JOBS_CHANGED = Topic("farm.jobs", Empty, "A job, or the forecast, has changed.")
