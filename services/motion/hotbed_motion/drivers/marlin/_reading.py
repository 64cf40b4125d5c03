"""Connects the driver's commands to the kernel's reader, which reads a line as Marlin does."""

import re
from collections.abc import Callable

from hotbed_kernel.gcode import split_line, with_code_joined
from hotbed_kernel.planning.marlin_lines import TOO_LARGE, words_of
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.gcode.dispatcher import Dispatcher
from hotbed_motion.drivers.marlin.text import sendable

# A comment in brackets, the `%` around a program, and the `@` lines of OctoPrint's plugins.
_IGNORED = re.compile(r"\s*(?:[(%]|@(?!(?:pause|resume|cancel|abort)\b))", re.IGNORECASE)

Words = dict[str, float | None]


def read(line: Command) -> Words:
    """The words that the firmware will find in this line, once we have sent it."""
    words = words_of(sendable("", line.arguments))
    if any(value and abs(value) >= TOO_LARGE for value in words.values()):
        raise line.error("a number must be below 10^9")
    return words


def whole(words: Words, letter: str) -> int | None:
    value = words.get(letter)
    return None if value is None else int(value)


class MarlinDispatcher(Dispatcher):
    depth = 0  # 1 for a line from the file or the console, and more inside macros
    is_from_file: Callable[[], bool] = staticmethod(lambda: False)

    async def run_line(self, text: str) -> None:
        if not _IGNORED.match(text):
            self.depth += 1
            try:
                await super().run_line(with_code_joined(text))
            finally:
                self.depth -= 1

    def _read(self, text: str) -> Command:
        """In a file, `M106 255` is the firmware's M106. It is an error only at the console."""
        if self.is_from_file():
            return Command(*split_line(text, self.entries))
        return super()._read(text)
