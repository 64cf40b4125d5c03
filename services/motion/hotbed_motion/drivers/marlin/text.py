"""Writes a line in the form that the firmware can take."""

import re

from hotbed_kernel.gcode import without_comment
from hotbed_motion.drivers.marlin.link import MAX_COMMAND_BYTES

# their text may be shortened to fit
MESSAGES = frozenset(("M0", "M1", "M75", "M117", "M118", "M486"))
_TAKES_TEXT = MESSAGES | {"M16", "M23", "M28", "M30", "M32", "M33", "M115", "M550"}
# `*` starts the checksum and `\` escapes. Some builds drop what is in brackets before they check.
_UNSAFE = re.compile(r"[^ -~]|[*\\]")
_BRACKETS = str.maketrans("()", "[]")
# The firmware ignores lower case. So `x1` and `xy` are sent in capitals, but `{max_x}` and
# `all axes` are not, since their letters would become parameters.
_LOWER_WORD = re.compile(r"(?<!\S)(?:[xyze]+(?!\S)|[a-z](?![^-+.\d ]))")
_LOWER_PACKED = re.compile(r"(?<=[\d.])[a-z](?=[-+.\d])")
_NEEDLESS = re.compile(r"(?<=\d) (?=[A-Z])|(?<=\d)\.0+(?![\d.])")  # the firmware reads `X1Y2` too


def number(value: float) -> str:
    return f"{value:.5f}".rstrip("0").rstrip(".")


def sendable(name: str, arguments: str) -> str:
    text = without_comment(arguments)
    if name in _TAKES_TEXT or '"' in text:
        text = _UNSAFE.sub("?", text).translate(_BRACKETS)
    else:
        text = " ".join(_UNSAFE.sub(" ", re.sub(r"\([^()]*\)", "", text)).split())
        if text.islower():
            text = _LOWER_PACKED.sub(lambda found: found[0].upper(), text)
        text = _LOWER_WORD.sub(lambda found: found[0].upper(), text).translate(_BRACKETS)
        if len(name) + len(text) >= MAX_COMMAND_BYTES:
            text = _NEEDLESS.sub("", text)
    # Marlin looks for M110 anywhere in a line, and then takes a new line number from it.
    line = f"{name} {text.replace('M110', 'm110')}".strip()
    return line[:MAX_COMMAND_BYTES].rstrip() if name in MESSAGES else line
