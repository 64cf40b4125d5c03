"""What every section of printer.cfg becomes."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TYPE_CHECKING, ClassVar, Generic, ParamSpec

from hotbed_kernel.config.sections import Section
from hotbed_motion._offline_error import _OfflineError
from hotbed_motion.driver import Status

if TYPE_CHECKING:
    from hotbed_motion.core.machine import Machine

P = ParamSpec("P")


class Device:
    """A section's options, commands and status.

    The module `devices/KIND.py`, or an entry point KIND in the group `hotbed.devices`, gives
    `load`: a Device class, or a function that takes the same arguments and picks one. Methods
    marked with `@command` become G-code.

    A device lives from one restart to the next, in four steps:

    1. `__init__` reads the options, first of all, then takes its pins and the devices that it
       needs. No board is connected; `hotbed check` ends after step 2.
    2. `wire` runs once every device exists, for what may be declared later in the config.
    3. `start` runs once the boards are configured. It must not move or heat anything.
    4. `stop` runs on a shutdown or a restart. The firmware has made the outputs safe by then.
    """

    # for a device that exists only once, so that `Machine.part` can find it
    SECTION: ClassVar[str] = ""
    _absent_commands: tuple[str, ...] = ()  # those of its commands that this printer does not offer

    def __init__(self, section: Section, machine: "Machine") -> None:
        self.section = section
        self.machine = machine

    @property
    def name(self) -> str:
        """The name of its status object."""
        return self.section.name

    def wire(self) -> None:
        pass

    async def start(self) -> None:
        pass

    def stop(self) -> None:
        pass

    def status(self) -> Status | None:
        """Fields fit for JSON. Never change a list or dict that was returned: replace it."""
        return None


class Signal(Generic[P]):
    """Lets one device listen to another, without the sender knowing about it."""

    def __init__(self) -> None:
        self._listeners: list[Callable[P, object]] = []

    def listen(self, listener: Callable[P, object]) -> None:
        self._listeners.append(listener)

    def send(self, *args: P.args, **kwargs: P.kwargs) -> None:
        for listener in self._listeners:
            listener(*args, **kwargs)

    async def send_and_wait(self, *args: P.args, **kwargs: P.kwargs) -> None:
        """For signals whose listeners may be coroutines, which then run one after another."""
        for listener in self._listeners:
            if isinstance(result := listener(*args, **kwargs), Awaitable):
                with suppress(_OfflineError):
                    await result


class Coord(list[float]):
    """A position: a list to clients, with the attributes `.x` to `.e` for macros."""

    x = property(lambda self: self[0])
    y = property(lambda self: self[1])
    z = property(lambda self: self[2])
    e = property(lambda self: self[3] if len(self) > 3 else 0.0)
