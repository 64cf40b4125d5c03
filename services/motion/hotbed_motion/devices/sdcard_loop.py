"""[sdcard_loop]: repeats a part of the file that is printing."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    CommandError,
    Device,
    Machine,
    PrintStats,
    Section,
    Source,
    VirtualSdcard,
    command,
)

MAX_DEPTH = 100


@dataclass
class _Loop:
    start: int
    passes_left: int  # 0 is for ever


class SdcardLoop(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._card = machine.part(VirtualSdcard)
        self._loops: list[_Loop] = []
        machine.part(PrintStats).started.listen(self._loops.clear)

    @property
    def _source(self) -> Source:
        if not (self._card.source and self._card.is_calling):
            raise CommandError("A loop can only be part of a file that is printing")
        return self._card.source

    @command("SDCARD_LOOP_BEGIN", "Begin a part of the file that runs COUNT times; 0 is for ever")
    def begin(self, count: Annotated[int, Meta(ge=0)]) -> None:
        if len(self._loops) >= MAX_DEPTH:
            raise CommandError(f"Loops are nested more than {MAX_DEPTH} deep")
        if not count:
            self._card._check_endless_loop()
        self._loops.append(_Loop(self._source.position, count))

    @command("SDCARD_LOOP_END", "End a part of the file that repeats")
    def end(self) -> None:
        source = self._source
        if self._loops and self._loops[-1].passes_left == 1:
            self._loops.pop()
        elif self._loops:
            self._loops[-1].passes_left = max(self._loops[-1].passes_left - 1, 0)
            source.seek(self._loops[-1].start)

    @command("SDCARD_LOOP_DESIST", "Let the running loops finish, and not repeat")
    def desist(self) -> None:
        if self._card.is_calling:
            raise CommandError("SDCARD_LOOP_DESIST can't be part of the file that is printing")
        self._loops.clear()


load = SdcardLoop
