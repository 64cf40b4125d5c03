"""What earlier runs have brought, which tells the owner's later changes from the source's."""

import hashlib
import json
from enum import Enum, auto
from itertools import islice
from typing import Any

from hotbed_proto._imports import MARK, MAX_MARKS, Marks
from hotbed_proto.kit.bus import Bus

ABSENT = object()

Name = tuple[str, ...]


class Verdict(Enum):
    BRING = auto()
    DONE = auto()  # it is here, or was brought as it is now and is the owner's since
    KEEP_OURS = auto()  # both sides have something of their own


class Ledger:
    def __init__(self, marks: dict[str, str]) -> None:
        self._marks = marks
        self._unsaved: dict[str, str] = {}

    def judge(self, name: Name, theirs: Any, ours: Any) -> Verdict:
        """`ours` is ABSENT if hotbed has nothing of that name."""
        brought = self._marks.get(_digest(name))
        now = None if ours is ABSENT else _digest(ours)
        if _digest(theirs) in (brought, now):
            self.note(name, theirs)
            return Verdict.DONE
        return Verdict.BRING if now == brought else Verdict.KEEP_OURS

    def knows(self, name: Name) -> bool:
        return _digest(name) in self._marks

    def note(self, name: Name, theirs: Any) -> None:
        """Call it once the value is stored. If the run is cut off before `save`, the next one
        finds the value there, and notes it then."""
        if self._marks.get(key := _digest(name)) != (value := _digest(theirs)):
            self._marks[key] = self._unsaved[key] = value

    async def save(self, bus: Bus, printer: str) -> None:
        while batch := dict(islice(self._unsaved.items(), MAX_MARKS)):
            await bus.call(MARK, Marks(printer, batch))
            self._unsaved = dict(islice(self._unsaved.items(), MAX_MARKS, None))


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:32]
