from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from hotbed_kernel.mcu.link import Link
from hotbed_kernel.mcu.relay import Relay

_Result = TypeVar("_Result")
_Arguments = TypeVarTuple("_Arguments")

class Pump:
    """While `run` runs, reach links and all but the first three methods here through `call`."""

    news_fd: int  # an eventfd: a link has events, or a wire has failed
    relay_count: int

    def run(self) -> None:
        """Exchange bytes in real time until `stop`. Releases the GIL."""

    def call(self, method: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
        """Call a compiled method under the lock."""

    def wake(self) -> None:
        """Have `run` look at the links again."""

    def stop(self) -> None: ...
    def add_wire(self, link: Link, fd: int, can_id: int) -> None:
        """`fd` is non-blocking: a byte stream if `can_id` is 0, else a raw CAN socket."""

    def remove_wire(self, link: Link) -> None: ...
    def wire_error(self, link: Link) -> int:
        """The errno that ended the link's wire, or 0."""

    def add_relay(self, relay: Relay) -> None: ...
    def remove_relay(self, relay: Relay) -> None: ...
    def turn(self, earliest: float, latest: float) -> None:
        """Exchange bytes once, for a caller that knows the time to lie between these two."""

    def is_idle(self) -> bool:
        """Whether all that was sent has been acknowledged."""
