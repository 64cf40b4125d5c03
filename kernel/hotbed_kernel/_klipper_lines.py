"""Reads a line of G-code with the meaning that it has to Klipper, which is not Marlin's.

A word is a run of letters and underscores, and its value is all that follows, up to the next
word. The first word with its value is the command. So `M104 110`, `G01` and `G28 (home)` name
commands that don't exist, `X1e2` is X1 and E2, and `Z10a` is Z10 and an A that nothing reads.
"""

import re
from typing import NamedTuple

_WORD = re.compile(r"([A-Z_]+|\*)([^A-Z_*]*)")
_COMMAND = re.compile(r"(N(?![A-Z_])[^A-Z_*]*)?([^A-Z_*]*(?:[A-Z_]+|\*)?[^A-Z_*]*)")
_CHECKSUM = re.compile(r"\*\d+\Z")
_TAKE_TEXT = ("M23", "M117", "M118")
_BLANKS = re.compile(r"[ \t\r\n]*")
_PIECE = re.compile(r"""(?s)'([^']*)'|"((?:[^"\\]+|\\.)*+)"|\\(.)|([^ \t\r\n'"\\;#]+)""")
_NAME = re.compile(r"(?i)(?<!\S)NAME=(.*?)(?=(?<!\s)\s+[A-Z_]\w*=|(?<!\s)\s*;|\Z)")


class Reading(NamedTuple):
    name: str  # in upper case; empty for a blank line or a comment
    arguments: str  # as written, with any comment: a macro's `rawparams`
    line: str


def read_line(text: str) -> Reading:
    line = text.removeprefix("\ufeff").strip()
    found = _COMMAND.match(line.partition(";")[0].upper())
    assert found  # every part of it is optional
    name = found[2].strip()
    if (first := name.partition(" ")[0].rstrip()) in _TAKE_TEXT:
        name = first
    arguments = line[found.start(2) + len(name) :]
    if found[1]:
        arguments = _CHECKSUM.sub("", arguments)
    return Reading(name, arguments[1:] if arguments[:1].isspace() else arguments, line)


def words(text: str) -> dict[str, str]:
    """Split text into words.

    A whole line also yields its command, `N` and `*`. If a letter is repeated, its last value
    counts.
    """
    found = _WORD.findall(text.partition(";")[0].upper())
    return {word: value.strip() for word, value in found}


def assignments(arguments: str) -> dict[str, str]:
    """`A=1 b="two words"`, quoted as in a shell. Raises ValueError."""
    found: dict[str, str] = {}
    at = 0
    while True:
        at = blanks.end() if (blanks := _BLANKS.match(arguments, at)) else at
        if arguments[at : at + 1] in ("", ";", "#"):
            return found
        pieces = []
        while piece := _PIECE.match(arguments, at):
            quoted, at = piece[2], piece.end()
            pieces.append(
                re.sub(r'\\(["\\])', r"\1", quoted) if quoted else "".join(piece.groups(""))
            )
        if arguments[at : at + 1] in ("'", '"', "\\"):
            raise ValueError("a quote is not closed, or the line ends in a backslash")
        key, equals, value = "".join(pieces).partition("=")
        if not equals:
            raise ValueError("parameters are written as NAME=value, with quotes around any spaces")
        found[key.upper()] = value


def with_unquoted_name(arguments: str) -> dict[str, str]:
    """Slicers write objects' names unquoted, spaces and apostrophes included."""
    if not (name := _NAME.search(arguments)) or not name[1][:1].strip():
        return assignments(arguments)
    rest = assignments(f"{arguments[: name.start()]} {arguments[name.end() :]}")
    return {"NAME": name[1], **rest}
