"""What a file leaves to its start macro."""

import re
from itertools import islice, pairwise

EXTRUSION_MODE = re.compile(rb"\n[ \t]*+(?:N\d++ *+)?M8[23](?!\d)", re.IGNORECASE)
PRINTING_MOVE = re.compile(rb"\nG1 [^\n;EXY]*+[XY][^\n;E]*+E(\d*+\.\d++)", re.IGNORECASE)


def extrusion_starts_relative(head: bytes) -> bool:
    """Where a start macro holds the M83, only the values show it: absolute ones keep rising."""
    if EXTRUSION_MODE.search(head):
        return False
    amounts = [float(move[1]) for move in islice(PRINTING_MOVE.finditer(head), 500)]
    return sum(after <= before for before, after in pairwise(amounts)) > len(amounts) / 3
