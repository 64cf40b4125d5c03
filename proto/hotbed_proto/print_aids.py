"""What a node offers around a print, whatever its driver: a filament swap, and a count of lines."""

from msgspec import Struct

from hotbed_proto.contract import Empty, PrinterEndpoint
from hotbed_proto.printer import Command

FILAMENT_SWAP = "filament_swap"  # a status object with the field `active`


class Lines(Struct):
    current: int = 0
    total: int = 0


BEGIN_SWAP = Command(
    "filament_swap/begin", Empty, Empty, "Pause any print, so that a person can change filament."
)
COMPLETE_SWAP = Command(
    "filament_swap/complete", Empty, Empty, "End the swap, and resume a paused print."
)
PRINT_LINES = PrinterEndpoint(
    "print/lines",
    Empty,
    Lines,
    "How many of the running print's lines are done. Both counts are zero if the node does not "
    "have its file.",
    repeatable=True,
)
