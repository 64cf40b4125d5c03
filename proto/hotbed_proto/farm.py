"""What the farm remembers: its printers, their prints and queues, and what clients keep."""

import re
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from hotbed_proto.contract import Empty, Endpoint, Topic
from hotbed_proto.files import FileRef

Count = Annotated[int, Meta(ge=0, lt=2**62)]
Text = Annotated[str, Meta(max_length=2048)]
Outcome = Literal["completed", "cancelled", "error", "klippy_shutdown", "interrupted"]
QueueState = Literal["paused", "starting"]
QueueAction = Literal["state_changed", "jobs_added", "jobs_removed", "job_loaded"]


class OfPrinter(Struct):
    printer: str


class RemovePrinter(OfPrinter):
    end_print: bool = False  # cancel a running print first
    force: bool = False  # even if its node is silent, and may still be printing


class FarmPrinter(Struct):
    name: str


class Identity(Struct):
    id: str  # 32 hexadecimal digits


class Printers(Struct):
    printers: list[FarmPrinter]  # the first one also answers at `/`


PRINTERS = Endpoint("farm.printers.list", Empty, Printers, "Every printer.", repeatable=True)
ADD_PRINTER = Endpoint(
    "farm.printers.add",
    OfPrinter,
    Printers,
    "Add a printer at the end of the farm's list.",
    repeatable=True,
)
MAKE_FIRST = Endpoint(
    "farm.printers.make_first",
    OfPrinter,
    Printers,
    "Move a printer to the front of the farm's list.",
    repeatable=True,
)
REMOVE_PRINTER = Endpoint(
    "farm.printers.remove",
    RemovePrinter,
    Printers,
    "Remove a printer and its queue, but keep its history. Its heaters are turned off first.",
    timeout_s=120,
)
IDENTITY = Endpoint(
    "farm.identity",
    Empty,
    Identity,
    "The id that distinguishes this farm from others.",
    repeatable=True,
)
PRINTERS_CHANGED = Topic("farm.printers", Printers, "The printers or their order have changed.")


class PrintEnding(Struct):
    outcome: Outcome
    end_time: float
    message: str = ""
    print_duration: float = 0.0
    total_duration: float = 0.0
    filament_used: float = 0.0
    file_position: Count = 0


class PrintFact(Struct):
    """A report that a print has started or, with `end`, has ended.

    Either report may arrive twice, or without the other.
    """

    id: Annotated[str, Meta(min_length=1, max_length=128)]
    file: FileRef
    start_time: float
    user: str | None = None
    end: PrintEnding | None = None
    resumes: Count = 0  # a higher number than before reopens a print that was cut off


class SpoolUse(Struct):
    """The filament that a print took from one spool."""

    spool_id: int | None  # None if the farm does not keep that spool
    spool: str
    material: str
    colour: str
    mm: float
    milligrams: int
    price_per_kg: float | None


class Print(Struct):
    number: int
    printer: str
    file: FileRef
    start_time: float
    user: str | None
    metadata: dict[str, Any]
    end: PrintEnding | None
    spools: list[SpoolUse] = []  # in the order of their use


class ListPrints(Struct):
    printer: str
    limit: Count = 50  # 0 for as many as fit in a reply
    start: Count = 0
    since: float | None = None
    before: float | None = None
    newest_first: bool = True


class OnePrint(Struct):
    printer: str
    number: Count


class DeletePrints(Struct):
    printer: str
    number: Count | None  # None for all


class LastPrint(Struct, gc=False):
    number: int
    start_time: float


class LastPrints(Struct):
    printer: str
    sha256: str = ""  # only this content's, if given


class Totals(Struct):
    total_jobs: int = 0
    total_time: float = 0.0
    total_print_time: float = 0.0
    total_filament_used: float = 0.0
    longest_job: float = 0.0
    longest_print: float = 0.0


class PrintChange(Struct):
    action: Literal["added", "finished"]
    print: Print


RECORD_PRINT = Endpoint(
    "farm.print.record",
    PrintFact,
    Empty,
    "A node reports that one of its prints has started or ended.",
    repeatable=True,
)
PRINTS = Endpoint("farm.history.list", ListPrints, list[Print], "Past prints.", repeatable=True)
PRINT = Endpoint("farm.history.get", OnePrint, Print, "One print.", repeatable=True)
DELETE_PRINTS = Endpoint(
    "farm.history.delete",
    DeletePrints,
    list[int],
    "Delete prints from the history. The totals do not change.",
)
LAST_PRINTS = Endpoint(
    "farm.history.last",
    LastPrints,
    dict[str, LastPrint],
    "The latest print of each content, by SHA-256.",
    repeatable=True,
    timeout_s=2.0,
)
TOTALS = Endpoint("farm.totals.get", OfPrinter, Totals, "Sums over prints.", repeatable=True)
RESET_TOTALS = Endpoint(
    "farm.totals.reset", OfPrinter, Totals, "Reset the totals to zero, and return the old ones."
)
PRINT_CHANGED = Topic("farm.history", PrintChange, "A print has started or ended.")


class Job(Struct):
    id: str
    path: str
    added: float


class Queue(Struct):
    printer: str
    state: QueueState
    jobs: list[Job]


class AddJobs(Struct):
    printer: str
    paths: list[str]
    replace: bool = False
    user: str | None = None


class RemoveJobs(Struct):
    printer: str
    ids: list[str] | None  # None for all


class OneJob(Struct):
    printer: str
    id: str


class QueueChange(Struct):
    action: QueueAction
    queue: Queue


QUEUE = Endpoint("farm.queue.get", OfPrinter, Queue, "A printer's waiting jobs.", repeatable=True)
ADD_JOBS = Endpoint("farm.queue.add", AddJobs, Queue, "Put jobs last.")
REMOVE_JOBS = Endpoint("farm.queue.remove", RemoveJobs, Queue, "Drop jobs.", repeatable=True)
JUMP_QUEUE = Endpoint("farm.queue.jump", OneJob, Queue, "Put a job first.", repeatable=True)
START_QUEUE = Endpoint(
    "farm.queue.start",
    OfPrinter,
    Queue,
    "Confirm that the bed is clear, and start the first job. The confirmation covers that job.",
    timeout_s=900,
)
PAUSE_QUEUE = Endpoint(
    "farm.queue.pause", OfPrinter, Queue, "Withdraw a job that is being started. It stays first."
)
QUEUE_CHANGED = Topic("farm.queue", QueueChange, "A printer's queue has changed.")


class Setting(Struct):
    printer: str
    namespace: str
    key: list[str]  # the path through nested objects; empty for the whole namespace
    value: Any = None
    owner: str = ""  # if given, changes apply only to this user, and override the shared values


NAMESPACES = Endpoint(
    "farm.settings.namespaces", OfPrinter, list[str], "Clients' namespaces.", repeatable=True
)
GET_SETTING = Endpoint("farm.settings.get", Setting, Setting, "Read a value.", repeatable=True)
SET_SETTING = Endpoint("farm.settings.set", Setting, Empty, "Write a value.", repeatable=True)
DELETE_SETTING = Endpoint("farm.settings.delete", Setting, Setting, "Delete a value.")


class Webcam(Struct):
    uid: str
    name: Annotated[str, Meta(min_length=1, max_length=255)]
    stream_url: Text
    snapshot_url: Text = ""
    location: Text = "printer"
    service: Text = "mjpegstreamer"
    icon: Text = "mdiWebcam"
    enabled: bool = True
    target_fps: int = 15
    target_fps_idle: int = 5
    flip_horizontal: bool = False
    flip_vertical: bool = False
    rotation: Literal[0, 90, 180, 270] = 0
    aspect_ratio: Text = "4:3"
    extra_data: dict[str, Any] = {}


def without_passwords(webcam: Webcam) -> Webcam:
    """The webcam as it is shown to users who are not admins."""
    urls = {name: getattr(webcam, name) for name in ("stream_url", "snapshot_url")}
    return replace(webcam, **{k: re.sub(r"^(\w+://)[^/]*@", r"\1", url) for k, url in urls.items()})


class Webcams(Struct):
    printer: str
    webcams: list[Webcam]


class OneWebcam(Struct):
    printer: str
    uid: str = ""
    name: str = ""  # used only if there is no uid


class SaveWebcam(Struct):
    which: OneWebcam  # an unknown name creates a new webcam
    fields: dict[str, Any]  # those of Webcam that are to change


WEBCAMS = Endpoint("farm.webcams.list", OfPrinter, Webcams, "A printer's webcams.", repeatable=True)
WEBCAM = Endpoint("farm.webcams.get", OneWebcam, Webcam, "One webcam.", repeatable=True)
SAVE_WEBCAM = Endpoint("farm.webcams.save", SaveWebcam, Webcam, "Add or change a webcam.")
DELETE_WEBCAM = Endpoint("farm.webcams.delete", OneWebcam, Webcam, "Forget a webcam.")
WEBCAMS_CHANGED = Topic("farm.webcams", Webcams, "A printer's webcams have changed.")
