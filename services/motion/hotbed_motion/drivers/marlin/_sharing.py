"""Decides which lines may be in flight together.

After an error, Marlin 2 empties its receive buffer. If that cuts a later line just behind its
number, the rest of that line runs unchecked and too early, and runs again when it is resent. A link
that has shown an error keeps one line in flight, so only its first error can do this.

To make even that harmless, lines share the wire only if their order hardly matters. `G92 E0`, a
relative move, a retraction, a tool change and the like always travel alone.
"""

import re

# A straight move to a place in X or Y, a feed rate, and settings that are safe to repeat.
_HARMLESS = re.compile(rb"G[01](?![\d.])(?:[^XY]*[XY]| *F[\d.]+$)|M(?:73|10[567]|117|20[45])\b")


class Sharing:
    """Call it for each line in order, so that it can follow G90 and G91."""

    def __init__(self) -> None:
        self._is_relative = False

    def __call__(self, command: bytes) -> bool:
        if command in (b"G90", b"G91"):
            self._is_relative = command == b"G91"
        return not self._is_relative and _HARMLESS.match(command) is not None
