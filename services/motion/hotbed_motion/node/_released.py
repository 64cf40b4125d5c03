"""Adapters that keep released classes working on today's parts. `_moved.py` points here."""

from collections.abc import Awaitable, Callable
from pathlib import Path

from hotbed_motion.driver import Driver
from hotbed_motion.node.background import Background
from hotbed_motion.node.history import Console
from hotbed_motion.node.printing import _journal, _life
from hotbed_motion.node.printing._files import Job, PrintFiles
from hotbed_motion.node.printing._presence import Presence
from hotbed_motion.node.printing._states import Event, Phase
from hotbed_motion.node.storage.cache import Cache
from hotbed_proto.files import FileRef
from hotbed_proto.kit.bus import Bus
from hotbed_proto.preflight import Unchecked
from hotbed_proto.printer import StartPrint


class Outbox(_journal.Journal):
    """The journal, for a printer whose prints end with the node's process."""

    def __init__(self, path: Path, bus: Bus) -> None:
        super().__init__(path, bus)
        self.interrupt()


class Prints(_life.PrintLife):
    """A print's life with its checks as attributes, for programs that build their own node."""

    def __init__(
        self,
        bus: Bus,
        driver: Driver,
        cache: Cache,
        outbox: Outbox,
        console: Console,
        background: Background,
    ) -> None:
        self.power_up: Callable[[], bool] = lambda: False  # true if the printer was switched on
        self.bed_mark: Callable[[], str] = lambda: super(Prints, self).mark
        self.before_start: Callable[[Path, FileRef, bool], Awaitable[None]] | None = None
        files = PrintFiles(bus, cache, console)
        checks = _life.StartChecks(lambda: self.power_up(), self._check_file)
        super().__init__(driver, files, outbox, Presence(driver), checks, console, background)

    @property
    def mark(self) -> str:
        return self.bed_mark()

    @property
    def is_ejecting(self) -> bool:
        return self.phase is Phase.EJECTING

    @is_ejecting.setter
    def is_ejecting(self, is_ejecting: bool) -> None:
        if is_ejecting != self.is_ejecting:
            self._apply(Event.EJECT if is_ejecting else Event.ADVANCE)

    async def copy(self, name: str) -> tuple[Path, FileRef]:
        """Bring a file into the cache, and hold no pin."""
        job, give_back = await self.files.borrow(name, None)
        give_back()
        return job.file.path, job.source

    async def _check_file(self, job: Job, request: StartPrint) -> None:
        if request.strict and not request.force:
            raise Unchecked("this node cannot tell whether a file is clean")
        if self.before_start and job.file.path != Path():
            await self.before_start(job.file.path, job.source, request.force)
