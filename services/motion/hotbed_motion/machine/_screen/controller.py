"""What all controllers share: they are sent only the bytes of their memory that have changed."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from hotbed_kernel.config.options import Options
from hotbed_kernel.config.sections import Section
from hotbed_motion.board.board import Board
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine._screen.frame import Frame, Kind
from hotbed_motion.machine._screen.line import Step

LONGEST_RUN = 24  # bytes: short enough for a block, and not to keep a slow board busy


class Controller(ABC):
    KIND: ClassVar[Kind]
    WIRING: ClassVar[type[Options]]  # without these options it can't be driven
    WORD = 1  # bytes at each address
    BRIDGED = 6  # so many unchanged bytes cost less to send than a new address
    columns = 16
    board: Board

    def __init__(self, section: Section, machine: Machine) -> None:
        self._shown: Frame | None = None
        self._memory: dict[int, bytes] = {}  # what is not here is unknown

    @abstractmethod
    def set_up(self) -> Iterator[Step]: ...

    @abstractmethod
    def banks(self, frame: Frame) -> dict[int, bytes]:
        """The memory that shows a frame, in stretches of consecutive addresses."""

    @abstractmethod
    def store(self, bank: int, offset: int, data: bytes) -> Iterator[Step]: ...

    def changes(self, frame: Frame) -> Iterator[Step]:
        if self._shown and frame.looks_like(self._shown):
            return
        self._shown = frame
        for bank, new in self.banks(frame).items():
            if (old := self._memory.get(bank, b"")) != new:
                self._memory[bank] = new
                for start, end in changed_runs(old, new, self.WORD, self.BRIDGED):
                    yield from self.store(bank, start, new[start:end])


def changed_runs(old: bytes, new: bytes, word: int, bridged: int) -> list[tuple[int, int]]:
    """The start and end of each stretch to write, in whole words."""
    runs: list[tuple[int, int]] = []
    for at in range(0, len(new), word):
        if old[at : (end := at + word)] == new[at:end]:
            continue
        if runs and at - runs[-1][1] <= bridged and end - runs[-1][0] <= LONGEST_RUN:
            runs[-1] = runs[-1][0], end
        else:
            runs.append((at, end))
    return runs
