"""What a print needs of the machine under it, whichever firmware moves that.

`Machine.head()` and similar methods return the parts. Devices that use nothing else run on every
driver.
"""

from typing import Protocol

from hotbed_kernel.planning.reports import Stop
from hotbed_motion.core.device import Signal


class Feed(Protocol):
    """The moves on their way to the motors."""

    is_fed: bool  # a print is feeding it, so running out of moves is a stall
    woke: Signal[[]]

    @property
    def is_busy(self) -> bool: ...

    def feed(self, data: bytes, offset: int, is_last: bool, /) -> tuple[Stop, int, int]:
        """Take a batch of plain moves: why it ended, and the start and end of its last line."""

    def flush(self) -> object:
        """No move will follow for a while."""

    async def room(self) -> None: ...

    async def wait_for_moves(self) -> None: ...


class Head(Protocol):
    @property
    def queue(self) -> Feed: ...

    @property
    def homed_axes(self) -> str: ...

    @property
    def can_extrude(self) -> bool: ...

    @property
    def filament_fed_mm(self) -> float: ...

    def exclude_moves(self, excluding: bool) -> None: ...


class MotorSwitch(Protocol):
    def turn_all_off(self) -> None: ...
