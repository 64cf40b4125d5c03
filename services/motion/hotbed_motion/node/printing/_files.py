"""The files of prints: each pinned in the library, and kept in the cache, while it is needed."""

import asyncio
import math
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from hotbed_motion._abilities import Described
from hotbed_motion.driver import Driver, PrintFile
from hotbed_motion.node.history import Console
from hotbed_motion.node.storage.cache import Cache
from hotbed_proto.errors import HotbedError, NotFound, Unavailable, Unsupported
from hotbed_proto.farm import PrintEnding, PrintFact
from hotbed_proto.files import PIN, FileRef, Pin, Pinned
from hotbed_proto.kit.bus import Bus
from hotbed_proto.printer import ContentChanged
from hotbed_proto.roots import clean_path

_ASK_AGAIN_S = 15.0


def new_id() -> str:
    return secrets.token_hex(16)


@dataclass(eq=False)
class Job:
    file: PrintFile
    source: FileRef
    pin: str = ""
    pinned_until: float = math.inf
    id: str = field(default_factory=new_id)
    user: str | None = None
    start_time: float = 0.0
    resumes: int = 0

    def fact(self, end: PrintEnding | None = None) -> PrintFact:
        return PrintFact(self.id, self.source, self.start_time, self.user, end, self.resumes)


def outside_library(file: PrintFile) -> Job:
    """Makes a job, with no hash, for a file on a card or in the driver's own folder."""
    return Job(file, FileRef(file.name, "", file.size, time.time()))


def on_card(driver: Driver, name: str) -> Job:
    for listed in (driver.status("board_sd") or {}).get("files", ()):
        if listed["name"].lower() == name.lower():
            return outside_library(PrintFile(listed["name"], Path(), listed["size"] or 0))
    raise NotFound(f'the printer\'s card has no file "{name[:80]}"')


def _needs_wrapping(pinned: Pinned, containers: list[str]) -> bool:
    if not containers or pinned.container in containers:
        return False
    if "3mf" not in containers:
        suffixes = " or ".join(f".{each}" for each in containers)
        raise Unsupported(f"this printer takes only {suffixes} files: export one from your slicer")
    return True


class PrintFiles:
    def __init__(
        self, bus: Bus, cache: Cache, console: Console, driver: Driver | None = None
    ) -> None:
        self._described = driver if isinstance(driver, Described) else None
        self._bus = bus
        self._cache = cache
        self._console = console
        self._jobs: list[Job] = []
        self._pins_in_transit: set[str] = set()
        # The cache does not evict these. A print may evict a preflight's file, but not the reverse.
        self._needed: list[Path] = []
        self._in_use: list[Path] = []
        self._looking = asyncio.Lock()  # a print's copy waits behind at most one preflight's

    def held_pins(self) -> list[str]:
        now = time.monotonic()
        pins = (job.pin for job in self._jobs if job.pin and job.pinned_until > now)
        return [*self._pins_in_transit, *pins]

    async def take(self, name: str, sha256: str | None = None, plate: int | None = None) -> Job:
        """Copies and pins a file for a print, as the printer wants it, until `release`."""
        job = await self._fetch(name, sha256, plate, self._needed, (self._needed, self._in_use))
        self._jobs.append(job)
        return job

    def release(self, job: Job | None) -> None:
        if job in self._jobs:
            self._jobs.remove(job)
            self._needed.remove(job.file.path)
            self._in_use.remove(job.file.path)

    async def borrow(
        self, name: str, sha256: str | None, plate: int | None = None
    ) -> tuple[Job, Callable[[], None]]:
        """Copies a file for a preflight. Returns it, and a function that gives it back."""
        async with self._looking:
            job = await self._fetch(name, sha256, plate, self._in_use, (self._in_use,))
        return job, lambda: self._in_use.remove(job.file.path)

    async def look_up(self, name: str) -> FileRef:
        return (await self._bus.call(PIN, Pin(new_id(), clean_path(name)))).file

    async def describe(self, name: str, sha256: str | None, plate: int | None) -> FileRef:
        """Finds a file for a preflight that does not read it."""
        pin = Pin(new_id(), clean_path(name), sha256 or "", False, plate, self._containers())
        pinned = await self._bus.call(PIN, pin)
        _needs_wrapping(pinned, pin.containers)
        return pinned.file

    def _containers(self) -> list[str]:
        """Empty for a printer that takes only plain G-code."""
        taken = self._described.containers() if self._described else ()
        return list(taken) if set(taken) - {"gcode"} else []

    def keep(self, job: Job) -> None:
        """Hold the pin of a print that was found running."""
        job.pin = new_id()
        self._jobs.append(job)
        self._needed.append(job.file.path)
        self._in_use.append(job.file.path)

    async def pin_again(self, job: Job) -> None:
        await self._bus.wait_connected()
        with suppress(HotbedError):  # the print has its own copy, and goes on regardless
            await self._bus.call(PIN, Pin(job.pin, job.source.path, job.source.sha256))

    async def _pin(self, pin: Pin) -> Pinned:
        """The reply may take minutes if the file is being unpacked, but it may also be lost."""
        calls = []
        try:
            while True:
                calls.append(asyncio.create_task(self._bus.call(PIN, pin)))
                done, _ = await asyncio.wait(
                    calls, timeout=_ASK_AGAIN_S, return_when=asyncio.FIRST_COMPLETED
                )
                if done:
                    return done.pop().result()
        finally:
            for call in calls:
                if not call.cancel() and not call.cancelled():
                    call.exception()  # or asyncio would log it

    async def _fetch(
        self,
        name: str,
        sha256: str | None,
        plate: int | None,
        spared: list[Path],
        noted_in: tuple[list[Path], ...],
    ) -> Job:
        name, pin, is_online = clean_path(name), new_id(), self._bus.connected
        locks = spared is self._needed  # only a print keeps people from changing the file
        containers = self._containers() if locks else []
        self._pins_in_transit.add(pin)
        try:
            if is_online:
                pinned = await self._pin(Pin(pin, name, sha256 or "", locks, plate, containers))
            elif plate or containers:
                raise Unavailable(f"the server is away, so {name} can't be fetched")
            else:
                pinned = await self._find_in_cache(name)
            if sha256 and pinned.file.sha256 != sha256:
                raise ContentChanged(f"{name} has been replaced by other content")
            is_wrapped = _needs_wrapping(pinned, containers)
            path = fetched = self._cache.path_of(pinned.gcode)
            if is_wrapped:
                path = self._cache._wrapped_path(pinned.gcode)
            for paths in noted_in:
                paths.append(path)
            file = PrintFile(pinned.file.path, path, pinned.gcode.size, container=pinned.container)
            try:
                if is_online:
                    await self._cache.fetch(self._bus, pinned, spared)
                if is_wrapped:
                    size = await self._cache._wrap(pinned, [*spared, fetched])
                    file = replace(file, size=size, container="3mf", plate=1)
                elif pinned.container == "3mf":
                    file = replace(file, plate=pinned.file.plate)
            except BaseException:
                for paths in noted_in:
                    paths.remove(path)
                raise
        finally:
            self._pins_in_transit.discard(pin)
        return Job(file, pinned.file, pin if is_online else "")

    async def _find_in_cache(self, name: str) -> Pinned:
        pinned = await self._cache.find(name)
        if pinned is None:
            raise Unavailable(f"the server is away, and the printer has no copy of {name}")
        self._console.respond(f"// The server is away: using the last printed copy of {name}")
        return pinned
