"""Splits a line of G-code into its command and parameters. Plain moves never come this way."""

import re
from collections.abc import Container
from typing import NamedTuple

MAX_LINE_CHARACTERS = 1 << 20

_NUMBERED = re.compile(r"[Nn]\d+\s*(.*?)(?:\*\d+\s*(?:;.*)?)?")
_CLASSIC = re.compile(r"([A-Za-z])0*(\d+(?:\.\d+)?)(?![\d_])")
_SPACED_CODE = re.compile(r"^(\s*[GMT]) +(?=\d)", re.IGNORECASE)
_WORD = re.compile(r"[^\s;]+")
_LETTERS = re.compile(r"([A-Z_]+)([^A-Z_]*)")
_KEY = re.compile(r"\s*([^\s=;#'\"]+)=")
_PIECE = re.compile(r"""'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\;#]+)""")
_LOOSE_KEY = re.compile(r"(?:^|(?<!\s)\s+)([A-Za-z_]\w*)=")


class Line(NamedTuple):
    name: str  # in upper case; empty for a blank line or a comment
    arguments: str  # as written, with any comment


def split_line(text: str, known: Container[str] = ()) -> Line:
    """Split off the command. `G01` becomes `G1`, unless a command is `known` by that spelling."""
    text = text.strip()
    if numbered := _NUMBERED.fullmatch(text):
        text = numbered[1]
    if match := _CLASSIC.match(text):
        name = match[0] if match[0].upper() in known else match[1] + match[2]
        return Line(name.upper(), text[match.end() :].strip())
    if not text.startswith("#") and (match := _WORD.match(text)):
        return Line(match[0].upper(), text[match.end() :].strip())
    return Line("", "")


def with_code_joined(text: str) -> str:
    """Turns `G 1 X5` into `G1 X5`. Marlin allows spaces between a code's letter and its number."""
    return _SPACED_CODE.sub(r"\1", text)


def is_classic(name: str) -> bool:
    """True of `G1` and `M117.1`, whose parameters are letters, and false of `SET_PIN`."""
    return _CLASSIC.fullmatch(name) is not None


def without_comment(arguments: str) -> str:
    return arguments.partition(";")[0].strip()


def letter_parameters(arguments: str) -> dict[str, str]:
    """Parse classic parameters: `X1 y2Z` gives X, Y and an empty Z."""
    found = _LETTERS.findall(without_comment(arguments).upper())
    return {letter: value.strip() for letter, value in found}


def named_parameters(arguments: str) -> dict[str, str]:
    """Parse `A=1 b="two words"`, quoted as in a shell. Raises ValueError if there is no `KEY=`."""
    parameters, at = {}, 0
    while key := _KEY.match(arguments, at):
        value, at = "", key.end()
        while piece := _PIECE.match(arguments, at):
            value += (
                re.sub(r'\\(["\\])', r"\1", piece[2]) if piece[2] else "".join(piece.groups(""))
            )
            at = piece.end()
        parameters[key[1].upper()] = value
    if arguments[at:].lstrip()[:1] in ("", ";", "#"):
        return parameters
    return _loose_parameters(without_comment(arguments))


def _loose_parameters(arguments: str) -> dict[str, str]:
    # Slicers write objects' names unquoted, spaces and apostrophes included.
    before, *pairs = _LOOSE_KEY.split(arguments)
    if before:
        raise ValueError("parameters are written as NAME=value")
    return {key.upper(): value for key, value in zip(pairs[::2], pairs[1::2], strict=True)}
