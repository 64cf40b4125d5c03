from collections.abc import Iterable

from hotbed_kernel.planning.lookahead import LookAhead
from hotbed_kernel.planning.reports import Stop
from hotbed_kernel.planning.settings import Position
from hotbed_kernel.planning.transforms import Transforms

BUILT_INS: frozenset[str]
"""G0 G1 G2 G3 G17 G18 G19 G21 G90 G91 G92 M82 M83 M204 M220 M221"""

class Interpreter:
    """The G-code state, and the commands that are run without Python."""

    absolute_coordinates: bool
    absolute_extrude: bool
    _longest_command: int
    """If above 0, the caller gets each command that has more bytes than this."""
    reads_as_klipper: bool
    """Then only plain lines are run here. The caller gets `G01`, brackets, a word with no number
    and the like, which Klipper and Marlin read differently."""
    position: Position
    """Where the last move ended: after offsets, before transforms."""
    base_position: Position
    """`position` less this is what the file sees (E is also divided by `extrude_factor`)."""
    homing_origin: Position
    """The offsets of SET_GCODE_OFFSET. Only kept here: they act through `base_position`."""
    feed_rate: float
    """The last F, in mm/min. Moves run at `feed_rate / 60 * speed_factor`."""
    speed_factor: float
    extrude_factor: float
    arc_resolution: float
    def __init__(self, transforms: Transforms) -> None: ...
    def _use(self, lookahead: LookAhead) -> None:
        """From now on, this and the toolhead queue their moves there."""

    @property
    def gcode_position(self) -> Position: ...
    def override(self, commands: Iterable[str]) -> None:
        """From now on `feed` leaves just these built-ins to the caller. Other names are ignored."""

    def feed(
        self, data: bytes, offset: int = 0, until: float = ..., final: bool = False
    ) -> tuple[Stop, int, int]:
        """Runs lines from `offset` on, and returns (why it stopped, start, end).

        Go on from `end`. For OTHER_COMMAND, `data[start:end]` is a line for the caller to run,
        with its line break; otherwise the two are equal. TIME_REACHED: `planned_time` is at
        `until` or later. END_OF_DATA: a last line with no line break is left, unless `final`.
        A line that fails raises MoveError, and has no effect.
        """

    def run(self, line: bytes) -> bool:
        """Runs one built-in, overridden or not. False if the line is another command."""

    def move(self, position: Position, speed: float) -> None:
        """Moves through the transforms to a new `position`, at `speed` mm/s."""

    def sync_position(self) -> None:
        """Takes `position` from where the toolhead is. The planner's own methods call this."""
