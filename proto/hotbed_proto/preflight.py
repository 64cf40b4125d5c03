"""What a file will do on a given printer: how long it takes, and what will go wrong."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from hotbed_proto._harmless import HARMLESS_COMMANDS
from hotbed_proto._plates import Plate
from hotbed_proto.contract import Endpoint, PrinterEndpoint
from hotbed_proto.errors import CommandFailed, NotReady
from hotbed_proto.files import Sha256
from hotbed_proto.printer import Status

MAX_WAIT_S = 120.0
PRINT_ESTIMATE = "print_estimate"  # the status object, with the fields of `PrintEstimate`

Kind = Literal[
    "out_of_range",
    "over_temperature",
    "over_extrusion",
    "cold_extrusion",
    "not_homed",
    "unknown_command",
    "bad_command",
    "wrong_nozzle",
    "wrong_material",
    "cut_short",
    "not_gcode",
]
Basis = Literal["plan", "estimate"]  # `estimate` where the firmware plans the moves itself
Wait = Annotated[float, Meta(ge=0, le=MAX_WAIT_S)]


class PreflightFailed(CommandFailed):
    """The file is certain to fail on this printer. `details.findings` lists why."""

    code = "preflight_failed"


class NotClean(PreflightFailed):
    """A strict start found a problem that is not harmless. `details.findings` lists it."""

    code = "not_clean"


class Unchecked(NotReady):
    """A strict start could not finish its check. Nothing has started, so it may be tried again."""

    code = "unchecked"


class Finding(Struct):
    kind: Kind
    line: int  # of the plain G-code, from 1; the first, if there are several
    message: str
    certain: bool  # the print would fail there, so this blocks the start; otherwise it is a warning
    count: int = 1  # how many lines have this fault
    harmless: bool = False  # the part comes out the same, so even a strict start goes ahead

    def __str__(self) -> str:
        more = f" (and {self.count - 1} more like it)" if self.count > 1 else ""
        return f"line {self.line}: {self.message}{more}"


class Estimate(Struct):
    """In seconds."""

    total: float
    motion: float
    heating: float
    homing: float
    probing: float
    basis: Basis
    learned_from: int  # how many past prints the last three fields were learned from


class BlendingGain(Struct):
    """What `[path_blending]` would do for a file, on a printer that does not use it."""

    tolerance: float  # in mm
    saved: float | None  # seconds of motion; None if that is not known yet: ask again


class Preflight(Struct):
    blocked: bool  # at least one finding is certain to fail the print
    findings: list[Finding]
    estimate: Estimate | None  # None until the whole file has been read
    complete: bool  # False if the wait ran out. The reading goes on: ask again
    # whether a strict start would go ahead; None from a node without strict starts
    clean: bool | None = None
    # what could not be checked, and why. Then it is `clean` only if it could never be `rehearsed`
    unchecked: str = ""
    # None unless it was asked for, and the printer could blend but does not
    blending: BlendingGain | None = None
    rehearsed: bool = True  # False where only the file's metadata is checked


class CheckFile(Struct):
    path: str  # within the printer's `gcodes` root
    wait_s: Wait = 10.0
    sha256: Sha256 | None = None  # refuse if the file has other content
    blending: bool = False  # also time the file with path blending, in a second rehearsal
    plate: Plate | None = None


class PrintEstimate(Struct):
    """The status object. Times are in seconds, never negative, and None where not known."""

    remaining: float | None = None  # with the speed override; 0 once the print is complete
    total: float | None = None  # `print_duration` so far, and what remains
    progress: float | None = None  # from 0 to 1, by time of motion
    motion: float | None = None  # this and the next three are the parts of `remaining`
    heating: float | None = None
    homing: float | None = None
    probing: float | None = None
    basis: Basis | Literal["progress"] | None = None  # `progress`: a guess, with no plan


class AskFit(Struct):
    sha256: Sha256
    nozzle: float | None  # from the printer's config; the printer's record takes precedence
    strict: bool = False  # raise if the content has not been scanned, rather than find nothing
    plate: Plate | None = None


class _AskSuitability(Struct):
    """A content, and what the printer says of itself."""

    sha256: Sha256
    plate: Plate | None = None
    model: str = ""
    volume: tuple[float, float, float] | None = None
    nozzle: float | None = None
    materials: list[str] = []
    driver: str = ""  # it tells the maker of a printer that names no model


PREFLIGHT = PrinterEndpoint(
    "print/preflight",
    CheckFile,
    Preflight,
    "The time and the faults of a file on this printer, which must be ready or printing.",
    repeatable=True,
    timeout_s=MAX_WAIT_S + 300,
)
FIT = Endpoint(
    "farm.print.fit",
    AskFit,
    list[Finding],
    "A node asks whether a content was sliced for its nozzle and material.",
    repeatable=True,
    timeout_s=3.0,
)
_SUITABILITY = Endpoint(
    "farm.print.suitability",
    _AskSuitability,
    Preflight,
    "A node that can't rehearse asks what a content's metadata says against its printer.",
    repeatable=True,
    timeout_s=3.0,
)


def is_harmless(command: str) -> bool:
    """Whether a printer that lacks this command makes the same part."""
    return command in HARMLESS_COMMANDS


def objections(preflight: Preflight) -> list[Finding]:
    """The findings that keep a file from being clean.

    Older nodes mark none as harmless, so this works it out for them.
    """

    def is_passed_over(finding: Finding) -> bool:
        return finding.kind == "unknown_command" and is_harmless(finding.message.partition(" ")[0])

    return [each for each in preflight.findings if not (each.harmless or is_passed_over(each))]


def estimate_of(status: Status) -> PrintEstimate:
    return PrintEstimate(*map(status.get(PRINT_ESTIMATE, {}).get, PrintEstimate.__struct_fields__))
