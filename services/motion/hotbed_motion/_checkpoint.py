"""What a driver records of a running print, so that the print can go on after it was cut off."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

from msgspec import Struct

Xy = tuple[float, float]
Xyz = tuple[float, float, float]
Method = Literal["holds", "home", "probe"]
CELL_MM = 10.0


class Place(Struct):
    """A print's state just before a run of plain moves in its file."""

    start: int  # the bytes of that run
    end: int
    point: Xyz  # after the G-code's offsets, and before the mesh
    base: Xyz
    e: float  # as the file counts it
    modes: dict[str, Any]
    is_homed: bool
    tool: str
    targets: dict[str, float]
    nozzle_c: float  # the last target at which the tool could extrude
    commands: tuple[str, ...]  # the latest of each that sets something, such as a fan
    used: Xyz  # seconds of printing, seconds in all, and mm of filament
    layers: dict[str, int | None]
    parts: dict[str, Any]  # of devices whose state is small, and changes often
    retracted_mm: float = 0.0
    obstacle: str = ""  # why the print could not be resumed from here


class Checkpoint(Struct):
    """The motors have passed `place`, and have laid `fed_mm` of filament since."""

    place: Place
    fed_mm: float
    read_until: int  # the motors have not come further in the file than this
    # The nozzle is between these heights, wherever the motors stop before the next checkpoint.
    z_range: Xy | None
    z_doubt: str = ""  # why that range is missing, or may be wrong
    # Z at a count of 0 in the board's step counter, and the mm of each count.
    z_counter: Xy | None = None
    memory: dict[str, Any] = {}  # of devices whose state is large, and changes rarely

    @property
    def is_before_first_line(self) -> bool:
        """Whether the file must be run from its beginning, as it had not begun to print."""
        place = self.place
        return not (place.is_homed and place.nozzle_c and place.used[2] + self.fed_mm > 0)


class Part(Struct):
    """What is on the bed, as a rehearsal finds it."""

    top: float = 0.0
    layer: int = 0
    body: tuple[Xy, Xy] | None = None  # the corners of all that is taller than a first layer
    cells: list[tuple[int, int]] = []  # the squares of `CELL_MM` that hold a flat line
    layer_z: float = 0.0


class Way(NamedTuple):
    """How to find Z again."""

    method: Method
    part: Part
    spot: Xy | None = None  # where the probe touches the bed
    is_forced: bool = False  # accept that the nozzle may end up too high


class Checkpoints(Protocol):
    """Where a driver keeps its checkpoints. Only `written` waits for the disk."""

    @property
    def latest(self) -> Checkpoint | None: ...

    def write(self, checkpoint: Checkpoint) -> None: ...

    def clear(self) -> None: ...

    async def written(self) -> None: ...


@runtime_checkable
class Remembering(Protocol):
    """A device with state that a resumed print needs."""

    def _remember(self) -> Any:
        """A value fit for JSON, which is never changed later."""

    def _recall(self, remembered: Any) -> None: ...


class Refusal(NamedTuple):
    why: str
    can_be_forced: bool = False


class Outlook(NamedTuple):
    refusals: Mapping[Method, Refusal]  # a method that is not here is safe
    spot: Xy | None
    warnings: list[str]
