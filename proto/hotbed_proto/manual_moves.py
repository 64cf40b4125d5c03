"""Moves that a person asks for with a client's buttons."""

from msgspec import Struct

from hotbed_proto.contract import Empty
from hotbed_proto.printer import Command


class ManualMove(Struct):
    script: str
    keep_state: bool = True  # put G-code's modes, feed rate and E back, even if the script fails
    print_id: str | None = None  # as in `RunScript`


MANUAL_MOVE = Command(
    "gcode/by_hand", ManualMove, Empty, "Run G-code that moves, unless a print is under way."
)
