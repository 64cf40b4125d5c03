"""Reads a line as the firmware will. Its parser refuses nothing: it takes what it can."""

import re

from hotbed_motion.gcode.commands import Command
from hotbed_motion.gcode.dispatcher import Dispatcher
from hotbed_motion.marlin.text import sendable

MAX_VALUE = 1e9
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_WORD = re.compile(rf"([A-Z]) *({NUMBER})?")
_SPACED_CODE = re.compile(r"^(\s*[GMT]) +(?=\d)", re.IGNORECASE)
# A comment in brackets, the `%` around a program, and what is meant for OctoPrint's plugins.
_FOR_NOBODY = re.compile(r"\s*(?:[(%]|@(?!(?:pause|resume|cancel|abort)\b))", re.IGNORECASE)

Words = dict[str, float | None]


def words_of(arguments: str) -> Words:
    """`X1,5 Y{depth}` is X1, and a Y with no value. Of two equal letters the last counts."""
    return {letter: float(text) if text else None for letter, text in _WORD.findall(arguments)}


def read(line: Command) -> Words:
    """The words of the text that the firmware gets for this line."""
    words = words_of(sendable("", line.arguments))
    if any(value and abs(value) >= MAX_VALUE for value in words.values()):
        raise line.error("a number must be below 10^9")
    return words


def whole(words: Words, letter: str) -> int | None:
    value = words.get(letter)
    return None if value is None else int(value)


class Reader(Dispatcher):
    depth = 0  # 1 for a line of the file or the console, and more within macros

    async def run_line(self, text: str) -> None:
        if not _FOR_NOBODY.match(text):
            self.depth += 1
            try:
                await super().run_line(_SPACED_CODE.sub(r"\1", text))
            finally:
                self.depth -= 1
