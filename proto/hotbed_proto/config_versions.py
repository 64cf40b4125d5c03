"""A printer's config over time: its versions, a restart that waits, and a file that is pushed."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, PrinterEndpoint
from hotbed_proto.printer import Command

CONFIG_VERSIONS = "config_versions"  # the status object, with the fields of `ConfigState`
RESTORE_COMMAND = "RESTORE_CONFIG"
MAX_PUSH_BYTES = 256 * 1024
MAX_REHEARSED_FILES = 20
TRIAL_S = 600.0

Number = Annotated[int, Meta(ge=1, lt=2**53)]
Content = Annotated[bytes, Meta(max_length=MAX_PUSH_BYTES)]
Verdict = Literal["unchecked", "checking", "passed", "failed"]
PushState = Literal["unchanged", "passed", "refused", "waiting", "applied", "failed"]


class ConfigProblem(Struct, frozen=True):
    file: str
    line: int
    message: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line} {self.message}"


class ConfigVersion(Struct, frozen=True):
    """printer.cfg and all that it includes, as they were at one time."""

    number: int
    time: float  # seconds since 1970
    cause: str
    files: list[str]
    changed: list[str]  # since the version before
    check: Verdict = "unchecked"
    errors: list[ConfigProblem] = []
    warnings: list[ConfigProblem] = []
    has_run: bool = False  # the printer became ready on it


class ConfigState(Struct):
    """The status object. Each number is that of a version."""

    current: int | None = None  # on the disk
    loaded: int | None = None  # read at the last restart
    last_good: int | None = None
    offer: int | None = None  # the printer has failed on a changed config, and this one worked
    check: Verdict = "unchecked"  # of the current version
    errors: list[str] = []
    pending: Literal["restart", "push"] | None = None
    pending_file: str = ""
    waits_because: str = ""
    failure: str = ""  # why the last pending restart or push was given up


class ConfigHistory(Struct):
    state: ConfigState
    versions: list[ConfigVersion]  # newest first


class VersionFile(Struct):
    version: Number
    path: str = ""  # printer.cfg, unless given


class Compare(Struct):
    old: Number | None = None  # the last good version if that differs, or else the one before `new`
    new: Number | None = None  # the current version


class Difference(Struct):
    old: int
    new: int
    text: str  # a unified diff


class Restore(Struct):
    version: Number | None = None  # the last good one
    restart: bool = True  # at once, or when the running print has ended


class Restored(Struct):
    restored: int
    current: int  # going back makes a new version, so it can be undone too
    restart: Literal["no", "now", "after_print"]
    notes: list[str]  # of files that were set aside, or that could not be put back


class RestartLater(Struct):
    firmware: bool = False


class WaitingFile(Struct, frozen=True):
    path: str
    sha256: str | None = None


class TryFile(Struct):
    path: str  # within the `config` root
    content: Content
    jobs: Annotated[list[WaitingFile], Meta(max_length=MAX_REHEARSED_FILES)] = []


class PushFile(Struct):
    path: str
    content: Content


class Trial(Struct):
    errors: list[str] = []  # the config would not run
    objections: list[str] = []  # it would run, but `force` is needed
    notes: list[str] = []
    rehearsed: int = 0  # files of waiting jobs
    unchanged: bool = False  # the printer has the file already, and has loaded it


class Pushed(Struct):
    state: PushState
    message: str = ""


class PrinterPush(Struct):
    """`passed` is a printer that was left alone, in a dry run or because another one refused."""

    printer: str
    state: PushState
    trial: Trial
    message: str = ""


LIST_VERSIONS = PrinterEndpoint(
    "config/versions", Empty, ConfigHistory, "The config's kept versions.", repeatable=True
)
READ_VERSION = PrinterEndpoint(
    "config/read", VersionFile, bytes, "One file, as it was in a version.", repeatable=True
)
COMPARE_VERSIONS = PrinterEndpoint(
    "config/diff",
    Compare,
    Difference,
    "What changed from one version to another.",
    repeatable=True,
    timeout_s=150.0,
)
RESTORE_VERSION = Command("config/restore", Restore, Restored, "Put a version's files back.")
RESTART_AFTER_PRINT = Command(
    "config/restart", RestartLater, Empty, "Restart when the print has ended, or now if none runs."
)
CANCEL_PENDING = Command("config/cancel", Empty, Empty, "Drop the restart or push that waits.")
TRY_FILE = PrinterEndpoint(
    "config/try",
    TryFile,
    Trial,
    "Check the config as it would be with this file, and rehearse jobs on it. Nothing changes.",
    repeatable=True,
    timeout_s=TRIAL_S + 300,
)
PUSH_FILE = Command("config/push", PushFile, Pushed, "Write a file and restart, between prints.")
