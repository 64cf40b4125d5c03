"""The `name = value` comments of a file, whatever their spelling.

A name is reduced to its letters, so `;Material#2 Used: 4` and `; material used = 4` both state
`material_used`, and what is stated once for each extruder becomes a list.
"""

import re
from collections.abc import Iterator
from itertools import islice

from hotbed_proto.kit.text import decode

MAX_VALUE_CHARS = 4096
MAX_NOTES = 50_000
MAX_SLOTS = 64

# The first group of names annotates single moves, thousands of times in a file.
STATEMENT = re.compile(
    rb"\n[ \t]*+;[; \t-]*+"
    rb"(?!(?:TYPE|WIDTH|HEIGHT|MESH|FEATURE|LINE_WIDTH|Z):|(?:stop )?printing obj)"
    rb"([A-Za-z][^=:,;\n]{0,79}+)([=:,])([^\n]*+)"
)
SETTINGS_START = re.compile(rb"\n; (?:CONFIG_BLOCK_START|\w{1,40}_config = begin)")
SETTINGS_END = re.compile(rb"\n; (?:CONFIG_BLOCK_END|\w{1,40}_config = end)")
NOT_LETTERS = re.compile(rb"[^a-z]+")
NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d{1,3})?")
SLOT = re.compile(r'\s*+(?:"((?:[^"\\]|\\.)*+)"\s*+|([^;]*+))(?:;|$)')
# CuraEngine leaves a start code's {names} as they are when it does not know them.
PLACEHOLDER = re.compile(r"\{\w+\}")


def leading_number(text: str) -> float | None:
    number = NUMBER.match(text.lstrip(" \t["))
    return float(number[0]) if number else None


class Notes:
    def __init__(self, text: bytes) -> None:
        # A start code or a post-processor may repeat a setting, in part or wrongly. So the block
        # of settings counts first, then other `=` statements, then those with `:` or `,`.
        self._assigned: dict[str, list[bytes]] = {}
        self._remarked: dict[str, list[bytes]] = {}
        if (start := SETTINGS_START.search(text)) and (
            end := SETTINGS_END.search(text, start.end())
        ):
            self._read(text[start.start() : end.start()])
            text = text[: start.start()] + text[end.start() :]
        self._read(text)

    def _read(self, text: bytes) -> None:
        names: dict[bytes, str] = {}
        for _, statement in zip(range(MAX_NOTES), STATEMENT.finditer(text), strict=False):
            spelling, separator, value = statement.groups()
            if spelling not in names:
                names[spelling] = NOT_LETTERS.sub(b"_", spelling.lower()).strip(b"_").decode()
            kind = self._assigned if separator == b"=" else self._remarked
            kind.setdefault(names[spelling], []).append(value[:MAX_VALUE_CHARS])

    def __contains__(self, name: str) -> bool:
        return name in self._assigned or name in self._remarked

    def is_assigned(self, name: str) -> bool:
        return name in self._assigned

    def all(self, name: str) -> list[str]:
        """Each value stated under this name."""
        return list(self._each(name))

    def _each(self, name: str) -> Iterator[str]:
        values = self._assigned.get(name) or self._remarked.get(name, [])
        return (decode(value).strip() for value in values)

    def _firsts(self, names: tuple[str, ...]) -> Iterator[str]:
        for name in names:
            for value in islice(self._each(name), 1):
                if not PLACEHOLDER.search(value):
                    yield value

    def text(self, *names: str) -> str | None:
        """The value of the first of these names that has one."""
        return next((value for value in self._firsts(names) if value.strip('"')), None)

    def number(self, *names: str, above: float = 0, below: float = 1e9) -> float | None:
        """The first slot's value, under the first name that has a believable one."""
        numbers = map(leading_number, self._firsts(names))
        return next((n for n in numbers if n is not None and above < n < below), None)

    def numbers(self, *names: str) -> list[float]:
        """One number for each slot, from a list such as `215,230`."""
        return number_list(self.text(*names) or "")

    def slots(self, *names: str) -> list[str]:
        """One text for each slot, from a list such as `PLA;"Blue; matt"`."""
        value = self.text(*names) or ""
        slots: list[str] = []
        position = 0
        while position < len(value) and (slot := SLOT.match(value, position)):
            slots.append(
                re.sub(r"\\(.)", r"\1", slot[1]) if slot[1] is not None else slot[2].strip()
            )
            position = slot.end()
        return slots[:MAX_SLOTS] if any(slots) else []


def number_list(text: str) -> list[float]:
    numbers = [leading_number(item) for item in text.split(",")[:MAX_SLOTS]]
    believable = [number for number in numbers if number is not None and 0 <= number < 1e9]
    return believable if len(believable) == len(numbers) else []
