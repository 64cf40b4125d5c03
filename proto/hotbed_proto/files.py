"""The files service's contract: file roots, pinning a file for a print, and metadata scans."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hotbed_proto._plates import Plate
from hotbed_proto.contract import (
    Attached,
    Empty,
    Endpoint,
    JobQueue,
    PrinterEndpoint,
    PrinterTopic,
    Topic,
)
from hotbed_proto.errors import NotFound
from hotbed_proto.roots import (
    _TIMELAPSE_ROOTS,
    GCODES,
    ROOTS,
    BeginUpload,
    Change,
    ChunkLength,
    CommitUpload,
    Delete,
    DiskUsage,
    Entry,
    ListFolder,
    Listing,
    Offset,
    Place,
    ReadChunk,
    Relocate,
    Upload,
    WriteChunk,
)

SHARED_FOLDER = "library"
THUMBNAIL_FOLDER = ".thumbs"  # exists only in a thumbnail's `relative_path`, beside every file
PLAIN_SUFFIXES = (".gcode", ".gco", ".gc", ".g", ".nc")
GCODE_SUFFIXES = (*PLAIN_SUFFIXES, ".bgcode", ".bgc", ".gx", ".ufp", ".3mf", ".gz")
SCANNER_VERSION = 1  # raise it when the readers find more, so that every file is scanned again
SCAN_ATTEMPTS = 3
DISK_S = 120.0  # a memory card may take this long to flush
UNPACK_S = 300.0  # how long a print waits for a packed file to be unpacked

Sha256 = Annotated[str, Meta(pattern="^[0-9a-f]{64}$", max_length=64)]
PinId = Annotated[str, Meta(min_length=1, max_length=128)]
Order = Literal["name", "newest", "largest", "longest"]


def is_gcode_name(path: str) -> bool:
    return path.lower().endswith(GCODE_SUFFIXES)


def is_shared(path: str) -> bool:
    """Whether a clean path of `gcodes` is the folder that all printers share, or is in it."""
    return path.partition("/")[0] == SHARED_FOLDER


class FileRef(Struct, omit_defaults=True):
    """One version of a file in `gcodes`."""

    path: str
    sha256: str  # empty for a file that a node printed from a folder of its own
    size: int
    modified: float
    plate: int | None = None  # of a 3MF, if one was chosen


class Blob(Struct):
    sha256: Sha256
    size: int


class ReadBlob(Struct):
    sha256: Sha256
    offset: Offset
    length: ChunkLength


class ReadUpload(Struct):
    upload: str
    offset: Offset
    length: ChunkLength


class Find(Struct):
    printer: str
    paths: list[str]
    ids: list[Offset] = []


class Browse(Struct):
    place: Place
    # words that the paths under the folder must contain
    search: Annotated[str, Meta(max_length=200)] = ""
    order: Order = "newest"
    offset: Offset = 0
    limit: Annotated[int, Meta(ge=1, le=500)] = 100


class Page(Struct):
    entries: list[Entry]  # folders first; files with their metadata
    total: int
    disk: DiskUsage


class GetMetadata(Struct):
    place: Place
    rescan: bool = False
    # how long to wait for an unfinished scan
    wait_s: Annotated[float, Meta(ge=0, le=UNPACK_S)] = 5.0


class Described(Struct):
    """A file with its metadata: Moonraker's fields, or None until it has been scanned."""

    printer: str  # "" where every printer sees it
    entry: Entry


class Content(Struct, omit_defaults=True):
    sha256: Sha256
    plate: Plate | None = None


class ThumbnailName(Struct):
    name: str


class Pin(Struct):
    id: PinId
    path: str
    sha256: str = ""  # the content that a job is pinned to, which the file may have had earlier
    locks: bool = True  # false to read the file without keeping others from changing it
    plate: Plate | None = None
    containers: list[str] = []  # of these kinds, such as "3mf", the node wants the file as it is


class Pinned(Struct):
    file: FileRef
    gcode: Blob  # plain G-code: the file's own content, or what was unpacked from it
    # The rest is only for a pin that lists containers.
    container: Literal["gcode", "bgcode", "3mf"] = "gcode"  # otherwise `gcode` is the file as it is
    metadata: dict[str, Any] = {}


class Tracked(Struct):
    """A queued file, as it was last seen."""

    printer: str
    path: str
    id: Offset = 0
    sha256: str = ""  # the content that its job is pinned to
    hold: bool = False  # keep that content, or the present one, through overwrites of the file


class Track(Struct):
    files: list[Tracked]
    wait_s: Annotated[float, Meta(ge=0, le=UNPACK_S)] = 0.0  # how long to wait for unfinished scans


class Whereabouts(Struct):
    id: int
    owner: str  # "" where every printer sees it
    path: str
    sha256: str  # the pinned content if that is still kept, and the file's otherwise
    is_replaced: bool  # the file has since been overwritten with other content
    problem: str  # why it can't be printed
    metadata: dict[str, Any] | None  # None until it has been scanned


class TrackedFiles(Struct):
    files: list[Whereabouts | None]  # None for one that is gone
    epoch: str  # changes whenever a `files.changed` event may have been lost


class Hold(Struct):
    id: Offset
    sha256: Sha256
    since: float  # when it was last asked for


class Holds(Struct):
    holds: list[Hold]


class HeldPins(Struct):
    ids: list[str]


class Claim(Struct):
    wanted: bool  # False if the scan is done, has been tried too often, or the file is gone
    size: int = 0


class Thumbnail(Struct):
    width: int
    height: int
    png: bytes
    plate: int | None = None  # if it is of a plate after the first


class Scan(Struct):
    """What a worker found."""

    # under Moonraker's names, without the name, size, date and thumbnails
    fields: dict[str, Any] = {}
    thumbnails: list[Thumbnail] = []
    error: str = ""  # for the user: why the file could not be read
    version: int = SCANNER_VERSION
    final: bool = True  # False for an early result, which the same worker goes on to complete


class ScanReport(Struct):
    sha256: Sha256
    scan_upload: str = ""  # the Scan as JSON, if it is too long for this message
    gcode_upload: str = ""  # the plain G-code of a packed file
    scan: Scan | None = None
    plate: int | None = None  # the report has only the G-code of this plate, and the scan follows
    is_postponed: bool = False  # the store was away, so there is no result and no attempt counts


LIST = Endpoint("files.list", ListFolder, Listing, "What is in a folder.", repeatable=True)
BROWSE = Endpoint(
    "files.browse", Browse, Page, "One page of a folder, or of a search under it.", repeatable=True
)
STAT = Endpoint("files.stat", Place, Entry, "One file or folder.", repeatable=True)
READ = Endpoint("files.read", ReadChunk, bytes, "A chunk of a file.", repeatable=True, timeout_s=30)
BEGIN = Endpoint("files.upload.begin", BeginUpload, Upload, "Open an upload.", repeatable=True)
WRITE = Endpoint(
    "files.upload.write",
    Attached[WriteChunk],
    Empty,
    "The next chunk of an upload.",
    repeatable=True,
    timeout_s=DISK_S,
)
ABORT = Endpoint("files.upload.abort", Upload, Empty, "Drop an upload.", repeatable=True)
COMMIT = Endpoint(
    "files.upload.commit", CommitUpload, Change, "Make an upload a durable file.", timeout_s=DISK_S
)
MAKE_FOLDER = Endpoint("files.mkdir", Place, Change, "Make a folder in one that exists.")
DELETE = Endpoint("files.delete", Delete, Change, "Delete a file or a folder.")
MOVE = Endpoint("files.move", Relocate, Change, "Move or rename a file or a folder.")
COPY = Endpoint("files.copy", Relocate, Change, "Copy a file or a folder.")
CHANGED = Topic("files.changed", Change, "Something in `gcodes` has changed.")


def _on_node(name: str, like: Endpoint[Any, Any]) -> PrinterEndpoint[Any, Any]:
    doc = f"Like `{like.subject}`, but for the node's roots."
    return PrinterEndpoint(
        name, like.request, like.reply, doc, repeatable=like.repeatable, timeout_s=like.timeout_s
    )


NODE_LIST: PrinterEndpoint[ListFolder, Listing] = _on_node("files/list", LIST)
NODE_STAT: PrinterEndpoint[Place, Entry] = _on_node("files/stat", STAT)
NODE_READ: PrinterEndpoint[ReadChunk, bytes] = _on_node("files/read", READ)
NODE_BEGIN: PrinterEndpoint[BeginUpload, Upload] = _on_node("files/upload/begin", BEGIN)
NODE_WRITE: PrinterEndpoint[Attached[WriteChunk], Empty] = _on_node("files/upload/write", WRITE)
NODE_ABORT: PrinterEndpoint[Upload, Empty] = _on_node("files/upload/abort", ABORT)
NODE_COMMIT: PrinterEndpoint[CommitUpload, Change] = _on_node("files/upload/commit", COMMIT)
NODE_MAKE_FOLDER: PrinterEndpoint[Place, Change] = _on_node("files/mkdir", MAKE_FOLDER)
NODE_DELETE: PrinterEndpoint[Delete, Change] = _on_node("files/delete", DELETE)
NODE_MOVE: PrinterEndpoint[Relocate, Change] = _on_node("files/move", MOVE)
NODE_COPY: PrinterEndpoint[Relocate, Change] = _on_node("files/copy", COPY)
NODE_CHANGED = PrinterTopic("files.changed", Change, "Something in a node's roots has changed.")

READ_UPLOAD = Endpoint(
    "files.upload.read",
    ReadUpload,
    bytes,
    "Read back a chunk of the caller's own upload. It serves forms that name a node's root only "
    "after the file.",
    repeatable=True,
)
FIND = Endpoint(
    "files.find",
    Find,
    list[Entry],
    "Look up files by path or id. Those that do not exist are left out.",
    repeatable=True,
)
METADATA = Endpoint(
    "files.metadata", GetMetadata, Described, "A file with its metadata.", repeatable=True
)
CONTENT_METADATA = Endpoint(
    "files.content.metadata",
    Content,
    dict[str, Any],
    "The metadata of a content, wherever its file is now. NotFound until it has been scanned.",
    repeatable=True,
    timeout_s=2.0,
)
THUMBNAIL = Endpoint("files.thumbnail", ThumbnailName, bytes, "A PNG picture.", repeatable=True)
DESCRIBED = Topic("files.described", Described, "A new or rescanned file's metadata is known.")

PIN = Endpoint(
    "files.pin",
    Pin,
    Pinned,
    "A node pins a file for a print. It may then read the G-code, and nobody may change the file.",
    repeatable=True,
    timeout_s=UNPACK_S + 10,
)
LIST_OWN = Endpoint(
    "files.own.list",
    Empty,
    Listing,
    "A node lists the top level of its printer's `gcodes` root, for `M20`.",
    repeatable=True,
)
PLAIN_GCODE = Endpoint(
    "files.gcode",
    Place,
    Pinned,
    "The plain G-code that a print of this file would run now. Nothing is pinned.",
    repeatable=True,
    timeout_s=UNPACK_S + 10,
)
TRACK = Endpoint(
    "files.track",
    Track,
    TrackedFiles,
    "The current paths and contents of queued files.",
    repeatable=True,
    timeout_s=15,
)
REPLACED_HOLDS = Endpoint(
    "files.holds.replaced",
    Empty,
    Holds,
    "The contents of overwritten files that are kept for queued jobs.",
    repeatable=True,
)
RELEASE_HOLDS = Endpoint(
    "files.holds.release",
    Holds,
    Empty,
    "Release contents that no job needs, unless a job has asked for them since.",
    repeatable=True,
)
HELD_PINS = PrinterEndpoint(
    "files/pins",
    Empty,
    HeldPins,
    "The pins that a node holds. It lists each from before it asks for it until the print ends.",
    repeatable=True,
    timeout_s=2.0,
)
READ_BLOB = Endpoint(
    "files.blob.read",
    ReadBlob,
    bytes,
    "A chunk of a content. A node may read only what it has pinned.",
    repeatable=True,
    timeout_s=30,
)

SCANS = JobQueue("metadata", Content, "Contents to be scanned.", attempts=SCAN_ATTEMPTS + 1)
CLAIM_SCAN = Endpoint("files.scan.claim", Content, Claim, "A worker is about to scan a content.")
REPORT_SCAN = Endpoint(
    "files.scan.report", ScanReport, Empty, "Store what a worker found.", timeout_s=DISK_S
)


@dataclass(frozen=True)
class RootEndpoints:
    """The endpoints of whoever serves a root."""

    list: Endpoint[ListFolder, Listing]
    stat: Endpoint[Place, Entry]
    read: Endpoint[ReadChunk, bytes]
    begin: Endpoint[BeginUpload, Upload]
    write: Endpoint[Attached[WriteChunk], Empty]
    abort: Endpoint[Upload, Empty]
    commit: Endpoint[CommitUpload, Change]
    make_folder: Endpoint[Place, Change]
    delete: Endpoint[Delete, Change]
    move: Endpoint[Relocate, Change]
    copy: Endpoint[Relocate, Change]


LIBRARY = RootEndpoints(
    LIST, STAT, READ, BEGIN, WRITE, ABORT, COMMIT, MAKE_FOLDER, DELETE, MOVE, COPY
)


def node_endpoints(printer: str) -> RootEndpoints:
    return RootEndpoints(
        NODE_LIST.of(printer),
        NODE_STAT.of(printer),
        NODE_READ.of(printer),
        NODE_BEGIN.of(printer),
        NODE_WRITE.of(printer),
        NODE_ABORT.of(printer),
        NODE_COMMIT.of(printer),
        NODE_MAKE_FOLDER.of(printer),
        NODE_DELETE.of(printer),
        NODE_MOVE.of(printer),
        NODE_COPY.of(printer),
    )


def _on_farm(like: Endpoint[Any, Any]) -> Endpoint[Any, Any]:
    doc = f"Like `{like.subject}`, but for the timelapse's roots."
    return replace(like, subject=f"farm.videos.{like.subject.rpartition('.')[2]}", doc=doc)


_TIMELAPSES = RootEndpoints(*map(_on_farm, vars(LIBRARY).values()))


def endpoints_for(place: Place) -> RootEndpoints:
    if place.root in _TIMELAPSE_ROOTS:
        return _TIMELAPSES
    if place.root not in ROOTS:
        raise NotFound(f'there is no root "{place.root[:80]}"; the roots are {", ".join(ROOTS)}')
    return LIBRARY if place.root == GCODES else node_endpoints(place.printer)
