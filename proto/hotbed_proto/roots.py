"""The messages of a file root. The files service answers them for `gcodes`, a node for the rest.

A path is relative to its root, with `/` between names; the root itself is "".
"""

import unicodedata
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hotbed_proto.errors import Conflict, Invalid

GCODES = "gcodes"
NODE_ROOTS = ("config", "config_examples", "logs")
ROOTS = (GCODES, *NODE_ROOTS)
# The farm serves these, for printers that have a timelapse.
_VIDEOS, _FRAMES = "timelapse", "timelapse_frames"
_TIMELAPSE_ROOTS = (_VIDEOS, _FRAMES)

MAX_NAME_LENGTH = 255  # in characters, as Windows and macOS count; Linux allows as many bytes
MAX_PATH_LENGTH = 4096
MAX_DEPTH = 32
MAX_USERDATA_LENGTH = 65_536
CHUNK_BYTES = 480 * 1024

Offset = Annotated[int, Meta(ge=0, lt=2**62)]
ChunkLength = Annotated[int, Meta(ge=0, le=CHUNK_BYTES)]
Action = Literal[
    "create_file", "modify_file", "delete_file", "move_file", "create_dir", "delete_dir", "move_dir"
]


class FileInUse(Conflict):
    """The file, or one in the folder, is being printed."""

    code = "file_in_use"


class ChecksumMismatch(Invalid):
    """What arrived is not what was sent."""

    code = "checksum_mismatch"


class Place(Struct):
    printer: str
    root: str
    path: str


class Entry(Struct, omit_defaults=True, gc=False):
    """A file or a folder."""

    path: str
    size: int
    modified: float
    is_folder: bool = False
    read_only: bool = False
    version: str = ""  # changes whenever a file's content does; in `gcodes` it is the SHA-256
    metadata: dict[str, Any] | None = None  # only in `gcodes`, and only when asked for
    id: int = 0  # only in `gcodes`; it stays through moves and overwrites, and is never used again
    userdata: str | None = None  # only in `gcodes`: JSON that a client stored with the file


class DiskUsage(Struct):
    total: int
    used: int
    free: int


class ListFolder(Struct):
    place: Place
    recursive: bool = False
    with_metadata: bool = False
    # Only in `gcodes`: how many levels `recursive` lists, and which files make up a folder's size.
    levels: Annotated[int, Meta(ge=1)] | None = None
    sized_by: Annotated[list[str], Meta(max_length=100)] = []  # suffixes, in lower case


class Listing(Struct):
    entries: list[Entry]
    disk: DiskUsage
    root_path: str = ""  # of the root's folder on its machine; `gcodes` has none
    read_only: bool = False


class ReadChunk(Struct):
    place: Place
    version: str  # from the file's Entry; `gcodes` gives that content even after an overwrite
    offset: Offset
    length: ChunkLength


class BeginUpload(Struct):
    size_hint: Offset = 0  # so that a full disk is reported before anything is sent


class Upload(Struct):
    id: str


class WriteChunk(Struct):
    upload: str
    offset: Offset


class CommitUpload(Struct):
    """Turns the upload into a file atomically, and creates any missing parent folders."""

    upload: str
    place: Place
    size: int
    sha256: str = ""  # checked if given
    modified: float | None = None  # now, unless given
    overwrite: bool = True
    userdata: Annotated[str, Meta(max_length=MAX_USERDATA_LENGTH)] | None = None


class Delete(Struct):
    place: Place
    is_folder: bool = False
    force: bool = False  # also a folder that is not empty


class Relocate(Struct):
    """A move or a copy. If the destination is a folder, the source is put inside it."""

    source: Place
    destination: Place


class Change(Struct):
    """What was done to a root: both the reply to a request, and an event."""

    action: Action
    printer: str  # "" where every printer sees it
    root: str
    entry: Entry
    source: Place | None = None  # of a move or a copy


def clean_path(path: str) -> str:
    """The path without empty and `.` parts. Raises Invalid if it could leave its root."""
    if len(path) > MAX_PATH_LENGTH:
        raise Invalid(f"a path may have up to {MAX_PATH_LENGTH} characters")
    names = [name for name in path.split("/") if name not in ("", ".")]
    if ".." in names:
        raise Invalid(f'"{path}" has ".." in it, which no path may have')
    if "\0" in path:
        raise Invalid("a name may not hold a NUL character")
    if any(len(name) > MAX_NAME_LENGTH for name in names):
        raise Invalid(f"a name may have up to {MAX_NAME_LENGTH} characters")
    if len(names) > MAX_DEPTH:
        raise Invalid(f"a path may be up to {MAX_DEPTH} names deep")
    return "/".join(names)


def check_new_name(path: str) -> str:
    """Check a clean path that is about to be created.

    Existing names that fail this check can still be read and renamed.
    """
    name = path.rpartition("/")[2]
    if name and all(each.isspace() or unicodedata.category(each) == "Cf" for each in name):
        raise Invalid("a name may not be only spaces")
    return path
