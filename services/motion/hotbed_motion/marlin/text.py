"""Makes a line fit for the firmware."""

import re

from hotbed_kernel.gcode import without_comment
from hotbed_motion.marlin.link import MAX_COMMAND_BYTES

MESSAGES = frozenset(("M0", "M1", "M117", "M118"))
_TAKES_TEXT = MESSAGES | {"M16", "M23", "M28", "M30", "M32", "M33", "M115", "M486", "M550"}
# `*` starts the checksum and `\` escapes. Some builds drop what is in brackets before they check.
_UNSAFE = re.compile(r"[^ -~]|[*\\]")
_BRACKETS = str.maketrans("()", "[]")


def number(value: float) -> str:
    return f"{value:.5f}".rstrip("0").rstrip(".")


def sendable(name: str, arguments: str) -> str:
    text = without_comment(arguments)
    if name in _TAKES_TEXT or '"' in text:
        # Marlin looks for M110 anywhere in a line, and then takes a new line number from it.
        text = _UNSAFE.sub("?", text).translate(_BRACKETS).replace("M110", "m110")
    else:
        text = " ".join(_UNSAFE.sub(" ", re.sub(r"\(.*?\)", "", text)).upper().split())
    line = f"{name} {text}".strip()
    return line[:MAX_COMMAND_BYTES].rstrip() if name in MESSAGES else line
