"""A printer on the bus: Klipper's endpoints with their params and results, and its events."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hotbed_proto._plates import Plate
from hotbed_proto.contract import Empty, PrinterEndpoint, PrinterTopic, Reply, Request
from hotbed_proto.errors import CommandFailed, Conflict

COMMAND_HEADER = "Hotbed-Command"  # an id that the node runs once
BOOT_HEADER = "Hotbed-Boot"  # the node's boot id, as the caller knew it
EXPIRY_HEADER = "Hotbed-Expires"  # the last `eventtime` at which the command may start

HEARTBEAT_S = 0.5  # a node with no changes sends an empty update this often
LEASE_S = 30.0  # a stream or a remote method expires unless it is renewed within this time
AVAILABILITY = "availability"  # the status object, with the fields of `Availability`

State = Literal["startup", "ready", "error", "shutdown"]
Hold = Literal[
    "not_ready",
    "printing",
    "ejecting",
    "calibration",
    "script",
    "in_use",
    "disk",
    "restarting",
    "recovery",
]
Fields = dict[str, Any]
Status = dict[str, Fields]
Selection = dict[str, list[str] | None]  # field names by object; None selects every field
_FieldNames = Annotated[list[str], Meta(max_length=10_000)]
_Slots = Annotated[tuple[Annotated[int, Meta(ge=-1, le=255)], ...], Meta(max_length=64)]
BoundedSelection = Annotated[dict[str, _FieldNames | None], Meta(max_length=10_000)]

# M112 as the command of a line, with or without a line number.
_STOP_LINE = re.compile(r"(?i)(?:^\ufeff?|[\r\n])[ \t]*(?:N\d+[ \t]*)?M0*112(?![\w.])[^\r\n]*")


class Command(PrinterEndpoint[Request, Reply]):
    """An endpoint that runs at most once and may take any time. Call it through `Printer.call`."""


class StartCancelled(CommandFailed):
    """A cancel or an emergency stop came before the print had begun."""

    code = "start_cancelled"


class Held(Conflict):
    """The printer cannot take a job now, and nothing has started. `details.reason` is a `Hold`."""

    code = "held"


class ContentChanged(Conflict):
    """The file no longer has the content that was asked for, and nothing has started."""

    code = "content_changed"


class Availability(Struct):
    """The status object that says whether the printer would take a job from the queue now."""

    takes_job: bool
    reason: Hold | None = None
    message: str = ""  # the reason, for people


class Info(Struct):
    state: State
    state_message: str
    hostname: str
    software_version: str
    cpu_info: str
    klipper_path: str
    python_path: str
    log_file: str
    config_file: str
    process_id: int
    user_id: int
    group_id: int
    app: str = "hotbed"


class EndpointList(Struct):
    endpoints: list[str]


class ObjectList(Struct):
    objects: list[str]


class Query(Struct):
    objects: BoundedSelection


class QueryResult(Struct):
    eventtime: float  # the node's monotonic time
    status: Status


class Subscribe(Struct):
    objects: BoundedSelection | None = None  # None selects every object
    summary: bool = False  # give what the `summary` events continue, whatever `objects` says


class Snapshot(QueryResult):
    boot: str
    sequence: int  # of the last update that it includes
    is_summary: bool = False  # a node of version 0.1 has none, and gives its status


class StatusUpdate(Struct, omit_defaults=True):
    boot: str  # new with each start of the node's process
    sequence: int
    eventtime: float
    status: Status = {}  # the fields that changed
    removed: list[str] = []  # objects that no longer exist
    running: list[str] = []  # the ids of the commands that have not finished
    leaving: bool = False  # the node is stopping


class RunScript(Struct, omit_defaults=True):
    script: str
    print_id: str | None = None  # refuse unless that print is under way, or with "", unless none is


class EmergencyStop(Struct):
    reason: Annotated[str, Meta(max_length=200)] = "an emergency stop request"


class StartPrint(Struct):
    filename: str  # within the printer's `gcodes` root
    # a repeated request with the same id starts no second print
    id: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]{0,64}$")] = ""
    user: str | None = None
    force: bool = False  # start even if preflight finds a certain failure
    bed_mark: str | None = None  # refuse if the bed's mark is no longer this one, from `print/bed`
    strict: bool = False  # refuse unless the whole file has been checked and is clean, or `force`
    sha256: Annotated[str, Meta(max_length=64)] | None = None  # refuse any other content
    plate: Plate | None = None  # of a 3MF; its first sliced plate if None
    slots: _Slots | None = None  # for each of the file's filaments, the slot that feeds it


class PrintStarted(Struct):
    id: str  # under which the farm records the print


class ConsoleLine(Struct):
    response: str


class ConsoleEntry(Struct):
    message: str
    time: float  # seconds since 1970
    type: Literal["command", "response"]


class ConsoleQuery(Struct):
    count: Annotated[int, Meta(ge=0)] | None = None


class ConsoleHistory(Struct):
    gcode_store: list[ConsoleEntry]


class TemperatureQuery(Struct):
    include_monitors: bool = False


class RemoteMethod(Struct):
    remote_method: Annotated[str, Meta(min_length=1, max_length=200)]


class RemoteCall(Struct):
    remote_method: str
    params: Fields


class StreamData(Struct):
    stream: str  # as in the reply that opened it
    params: Fields


INFO = PrinterEndpoint("info", Empty, Info, "The printer's state, and its host.", repeatable=True)
LIST_ENDPOINTS = PrinterEndpoint(
    "list_endpoints", Empty, EndpointList, "Klipper's endpoints that it offers.", repeatable=True
)
EMERGENCY_STOP = PrinterEndpoint(
    "emergency_stop",
    EmergencyStop,
    Empty,
    "Shut down now. It passes every queue and never expires.",
    repeatable=True,
    timeout_s=0.5,
)
OBJECTS_LIST = PrinterEndpoint(
    "objects/list", Empty, ObjectList, "The names of the status objects.", repeatable=True
)
OBJECTS_QUERY = PrinterEndpoint(
    "objects/query", Query, QueryResult, "Status fields, as they are now.", repeatable=True
)
OBJECTS_SUBSCRIBE = PrinterEndpoint(
    "objects/subscribe",
    Subscribe,
    Snapshot,
    "Status fields, and the sequence number at which the `status` events continue them.",
    repeatable=True,
    timeout_s=2.5,
)
GCODE_HELP = PrinterEndpoint(
    "gcode/help", Empty, dict[str, str], "The help text of each command.", repeatable=True
)
SUBSCRIBE_OUTPUT = PrinterEndpoint(
    "gcode/subscribe_output",
    Empty,
    Empty,
    "Does nothing on the bus, where `console` events are always published.",
    repeatable=True,
)
REGISTER_REMOTE_METHOD = PrinterEndpoint(
    "register_remote_method",
    RemoteMethod,
    Empty,
    f"Turn macros' calls of a method into `remote_method` events, for {LEASE_S:.0f} s.",
    repeatable=True,
)
GCODE_STORE = PrinterEndpoint(
    "history/console",
    ConsoleQuery,
    ConsoleHistory,
    "The latest commands and responses, oldest first.",
    repeatable=True,
)
TEMPERATURE_STORE = PrinterEndpoint(
    "history/temperatures",
    TemperatureQuery,
    dict[str, dict[str, list[float | None]]],
    "By sensor: its `temperatures`, `targets`, `powers` and `speeds`, one a second, oldest first.",
    repeatable=True,
)

GCODE_SCRIPT = Command("gcode/script", RunScript, Empty, "Run G-code, after what is queued.")
GCODE_RESTART = Command("gcode/restart", Empty, Empty, "Read the config again, and reconnect.")
FIRMWARE_RESTART = Command("gcode/firmware_restart", Empty, Empty, "Also reset the boards.")
PRINT_START = Command("print/start", StartPrint, PrintStarted, "Fetch a file and print it.")
PAUSE = Command("pause_resume/pause", Empty, Empty, "Pause the print.")
RESUME = Command("pause_resume/resume", Empty, Empty, "Resume the print.")
CANCEL = Command("pause_resume/cancel", Empty, Empty, "Cancel the print.")

STATUS = PrinterTopic(
    "status",
    StatusUpdate,
    "What changed: four times a second, and at once when a state changes.",
)
CONSOLE = PrinterTopic("console", ConsoleLine, "A response for the console.")
REMOTE_CALLS = PrinterTopic("remote_method", RemoteCall, "A macro called a registered method.")
STREAMS = PrinterTopic(
    "stream",
    StreamData,
    f"Data of a `dump_*` endpoint, for {LEASE_S:.0f} s after the last request for it.",
)


def device_endpoint(name: str, doc: str = "") -> Command[Fields, Fields]:
    """An endpoint that only some printers have, such as `bed_mesh/dump_mesh`."""
    return Command(name, Fields, Fields, doc)


QUERY_ENDSTOPS = device_endpoint("query_endstops/status", "Each endstop: `open` or `TRIGGERED`.")


def select_fields(fields: Mapping[str, Any], names: list[str] | None) -> Fields:
    """Answer a query of one object as Klipper does, where an unknown field is null."""
    return dict(fields) if names is None else {name: fields.get(name) for name in names}


def select_changes(changes: Status, selection: Selection) -> Status:
    """The part of an update that a subscriber asked for."""
    selected = {}
    for name in changes.keys() & selection.keys():
        fields, names = changes[name], selection[name]
        if names is not None:
            fields = {field: fields[field] for field in names if field in fields}
        if fields:
            selected[name] = fields
    return selected


def changed_fields(old: Mapping[str, Any], new: Mapping[str, Any]) -> Fields:
    """What turns one state of an object into the next. A field that is gone becomes null."""
    changed = {
        name: value
        for name, value in new.items()
        if name not in old or (old[name] is not value and old[name] != value)
    }
    if old.keys() != new.keys():
        changed.update({name: None for name in old if name not in new and old[name] is not None})
    return changed


def after_stop(script: str) -> str | None:
    """What follows the last M112 of a script, or None if it has none."""
    stops = list(_STOP_LINE.finditer(script)) if "112" in script else []
    return script[stops[-1].end() :].strip() if stops else None


def availability_of(status: Status) -> Availability | None:
    """None if the printer is offline, or its node is too old to report this."""
    if not (fields := status.get(AVAILABILITY)):
        return None
    return Availability(fields["takes_job"], fields.get("reason"), fields.get("message") or "")
