"""Notices a file that prints without homing, on a stand-in that allows unhomed moves.

Marlin goes wherever it is told, and start code often lifts the nozzle before its G28. So the
fault is not a move, but filament that is laid down before every axis has been homed.
"""

import re

from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.rehearsal.stand_in import StandIn

_MOVE_ACROSS = re.compile(rb"(?im)^[ \t]*(?:N\d+ *)?G0*[0-3](?!\d)[^;\n]*[XY]")


class HomingWatch:
    def __init__(self, machine: StandIn) -> None:
        self._machine = machine
        self._toolhead = machine.part(Toolhead)
        self._place, self._fed_mm = self._now()

    def printed_blind(self) -> str:
        """Returns the unhomed axes, the first time that filament is laid down without them."""
        machine, before, fed_before_mm = self._machine, self._place, self._fed_mm
        if not machine.unhomed_axes:
            return ""
        self._place, self._fed_mm = self._now()
        if self._place == before or self._fed_mm <= fed_before_mm:
            return ""
        lacking, machine.unhomed_axes = machine.unhomed_axes, ""
        return lacking

    def _now(self) -> tuple[tuple[float, ...], float]:
        return self._toolhead.planner.position[:2], self._toolhead.filament_fed_mm


def first_move_across(data: bytes, start: int, end: int) -> int:
    """The offset of the first line that moves in X or Y."""
    move = _MOVE_ACROSS.search(data, start, end)
    return move.start() if move else start
