"""Makes a version of each change to the config, has it checked, and knows the last good one."""

import asyncio
import math
import os
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

from msgspec.structs import replace

from hotbed_kernel.config.problems import Problem
from hotbed_kernel.config.sections import Config
from hotbed_motion._abilities import Configured
from hotbed_motion.driver import Driver, State
from hotbed_motion.node.background import Background, Listeners
from hotbed_motion.node.config._capture import Capture, Contents, Folder
from hotbed_motion.node.config._store import Kept, Store
from hotbed_motion.node.config._worker import Worker
from hotbed_motion.node.config._writing import Writing
from hotbed_motion.node.history import Console
from hotbed_motion.rehearsal._config_messages import Check, Checked, Diff
from hotbed_proto.config_versions import (
    RESTORE_COMMAND,
    Compare,
    ConfigProblem,
    ConfigState,
    ConfigVersion,
    Difference,
    VersionFile,
)
from hotbed_proto.errors import DiskFailed, HotbedError, NotFound, Unsupported
from hotbed_proto.roots import clean_path

BY_HAND = "edited on the disk"
GATHER_S = 0.3  # a folder arrives one file at a time, and a restart checks the config itself
PROBATION_S = 3.0  # a wrong sensor shuts the printer down just after it has become ready
MAX_PROBLEMS = 20
MAX_MESSAGE_LENGTH = 500
SHOWN_ERRORS = 5


class Versions:
    def __init__(
        self, driver: Driver, folder: Folder, store: Store, console: Console, background: Background
    ) -> None:
        self.folder = folder
        self.worker = Worker()
        self.changes = Listeners[None]()
        self.written = Listeners[list[str]]()  # the files that a restore or a push has changed
        self._driver = driver
        self._configured = driver if isinstance(driver, Configured) else None
        self._store = store
        self._console = console
        self._background = background
        self._lock = asyncio.Lock()
        self._read: Config | None = None
        self._loaded: int | None = None
        self._proven_at = -math.inf
        self._checking: tuple[int, asyncio.Task[None]] | None = None

    @property
    def firmware(self) -> str:
        if self._configured is None:
            raise Unsupported("hotbed does not read this printer's config, so it keeps no versions")
        return self._configured._firmware_kind

    @property
    def is_loaded(self) -> bool:
        """Whether the printer has read the files as they are now."""
        newest = self._store.newest
        return bool(newest and self._loaded and newest.contents == self._running().contents)

    @property
    def failed_to_load(self) -> bool:
        return bool(self._read and self._read.problems.errors)

    def state(self) -> ConfigState:
        good, offer = self._store.last_good, self._offer()
        state = ConfigState(loaded=self._loaded, last_good=good.number if good else None)
        state.offer = offer.number if offer else None
        if newest := self._store.newest:
            state.current, state.check = newest.number, self._describe(newest).check
            state.errors = [str(error) for error in newest.about.errors[:SHOWN_ERRORS]]
        return state

    async def listing(self) -> list[ConfigVersion]:
        await self.look()
        return [self._describe(kept) for kept in reversed(self._store.versions)]

    async def look(self) -> None:
        """Notice an edit by hand."""
        self._require_config()
        async with self._lock:
            await self._keep_or_warn(BY_HAND)

    async def verdict(self) -> ConfigState:
        """The state, once the files as they are now have been checked."""
        if self._configured:
            await self.look()
        while self._checking and not self._checking[1].done():
            await asyncio.wait([self._checking[1]])
        return self.state()

    async def read(self, request: VersionFile) -> bytes:
        await self.look()
        kept = self._store.get(request.version)
        name = clean_path(request.path) or kept.contents.main
        name = kept.contents.main if name == self.folder.config_file.name else name
        return await asyncio.to_thread(self._store.read, kept, name)

    async def compare(self, request: Compare) -> Difference:
        await self.look()
        store = self._store
        new = store.get(request.new or (store.newest.number if store.newest else 1))
        earlier = [each for each in store.versions if each.number < new.number] or [new]
        good = None if request.new else store.last_good
        default = good if good and good.contents != new.contents else earlier[-1]
        old = store.get(request.old) if request.old else default
        files = await asyncio.to_thread(self._differing_files, old, new)
        text = await self.worker.diff(Diff(files)) if files else ""
        return Difference(old.number, new.number, text + "".join(_other_changes(old, new)))

    @asynccontextmanager
    async def changing(self, cause: str) -> AsyncIterator[None]:
        """Wraps a write through a door. It goes ahead on a full disk, which a delete may cure."""
        if self._configured is None:
            yield
            return
        async with self._lock:
            await self._keep_or_warn(BY_HAND)
            try:
                yield
            finally:
                await self._keep_or_warn(cause)

    async def rewrite(self, cause: str, change: Callable[[Writing], None]) -> list[str]:
        """Runs `change` in a thread, and only if the present files are safe. Returns its notes."""
        self._require_config()
        async with self._lock:
            with _disk_errors("nothing was changed, because the present config cannot be kept"):
                writing = Writing(self.folder, (await self._keep(BY_HAND)).contents)
            try:
                with _disk_errors("the config could not be written in full"):
                    await asyncio.to_thread(change, writing)
            finally:
                await self._keep_or_warn(cause)
                self.written.tell(writing.touched)
        return writing.notes

    async def restore(self, number: int | None) -> tuple[int, list[str]]:
        await self.look()
        if (kept := self._store.get(number) if number else self._store.last_good) is None:
            raise NotFound("the printer has not run on any version yet: name the one to go back to")
        contents = kept.contents
        if contents.main not in contents.files:
            raise NotFound(f"version {kept.number} had no {self.folder.config_file.name}")
        files = await asyncio.to_thread(
            lambda: {name: self._store.read(kept, name) for name in contents.files}
        )
        cause = f"back to version {kept.number}"
        return kept.number, await self.rewrite(cause, lambda to: to.put_back(contents, files))

    async def adopt(self, contents: Contents, checked: Checked) -> None:
        """Take a check that was made before the write, in place of another one."""
        async with self._lock:
            if kept := self._store.find(contents):
                self._stop_checking(kept.number)
                with self._warning():
                    await self._judge(kept.number, checked.errors, checked.warnings)

    def _stop_checking(self, number: int) -> None:
        if self._checking and self._checking[0] == number:
            self._checking[1].cancel()

    def follow_driver(self) -> None:
        state = self._driver.state
        if self._configured and state != "startup" and (read := self._configured._config_read()):
            self._background.spawn(self._note_state(state, read))

    async def _note_state(self, state: State, read: Config) -> None:
        async with self._lock:
            with self._warning():
                if read is not self._read:
                    self._read, self._loaded, self._proven_at = read, None, -math.inf
                    await self._note_reading(read)
                if self._loaded and state == "ready" and not self._running().about.has_run:
                    self._proven_at = time.monotonic()
                    await self._amend(self._loaded, has_run=True)
                elif self._loaded and state != "ready" and self._is_on_probation():
                    await self._amend(self._loaded, has_run=False)
        assert self._configured
        self._configured._advise(_advice(offer.number) if (offer := self._offer()) else "")
        self.changes.tell(None)

    def _is_on_probation(self) -> bool:
        return time.monotonic() < self._proven_at + PROBATION_S

    async def _note_reading(self, read: Config) -> None:
        """The files may have changed again since the driver read them."""
        await asyncio.to_thread(self._store.load)
        capture = await asyncio.to_thread(self.folder.capture, read._sources)
        found = self._store.find(capture.contents)
        found = found or await asyncio.to_thread(self._store.keep, capture, BY_HAND)
        self._loaded = found.number  # so that it is spared
        newest = await self._keep(BY_HAND)
        self._loaded = newest.number if newest.contents == capture.contents else found.number
        self._stop_checking(self._loaded)
        await self._judge(self._loaded, read.problems.errors, read.problems.warnings)

    def _running(self) -> Kept:
        return self._store.get(self._loaded or 0)

    def _offer(self) -> Kept | None:
        good = self._store.last_good
        if not (good and self._loaded and self._driver.state in ("error", "shutdown")):
            return None
        old, new = good.contents, self._running().contents
        return good if (old.files, old.links) != (new.files, new.links) else None

    def _require_config(self) -> None:
        _ = self.firmware

    def _describe(self, kept: Kept) -> ConfigVersion:
        number, task = self._checking or (0, None)
        is_checking = number == kept.number and task and not task.done()
        is_open = is_checking and kept.about.check == "unchecked"
        return replace(kept.about, check="checking") if is_open else kept.about

    async def _keep_or_warn(self, cause: str) -> None:
        with self._warning():
            await self._keep(cause)

    async def _keep(self, cause: str) -> Kept:
        capture = await asyncio.to_thread(self.folder.capture)
        kept = await asyncio.to_thread(self._store.keep, capture, cause, [self._loaded])
        if kept.about.check == "unchecked" and self._describe(kept).check != "checking":
            if self._checking:
                self._checking[1].cancel()
            task = self._background.spawn(self._check(kept.number, capture))
            task.add_done_callback(lambda _: self.changes.tell(None))
            self._checking = kept.number, task
            self.changes.tell(None)
        return kept

    async def _check(self, number: int, capture: Capture) -> None:
        await asyncio.sleep(GATHER_S)
        try:
            checked = await self.worker.check(Check(self.firmware, capture.recording))
        except HotbedError as error:
            self._console.respond(f"!! Config version {number}: {error.message}")
            return
        async with self._lock:
            with self._warning():
                await self._judge(number, checked.errors, checked.warnings)
        if errors := self._problems(checked.errors)[:SHOWN_ERRORS]:
            self._console.respond(f"!! Config version {number} would not run: {errors[0]}")
            for another in errors[1:]:
                self._console.respond(f"// {another}")
        else:
            self._console.respond(f"// Config version {number} has passed its check")

    async def _judge(self, number: int, errors: list[Problem], warnings: list[Problem]) -> None:
        problems = {"errors": self._problems(errors), "warnings": self._problems(warnings)}
        await self._amend(number, check="failed" if errors else "passed", **problems)

    async def _amend(self, number: int, **fields: object) -> None:
        await asyncio.to_thread(self._store.amend, number, **fields)

    def _problems(self, problems: list[Problem]) -> list[ConfigProblem]:
        folder = self.folder.config_file.parent
        return [
            ConfigProblem(os.path.relpath(file, folder), line, message[:MAX_MESSAGE_LENGTH])
            for (file, line), message in problems[:MAX_PROBLEMS]
        ]

    def _differing_files(self, old: Kept, new: Kept) -> list[tuple[str, bytes, str, bytes]]:
        def side(kept: Kept, name: str) -> tuple[str, bytes]:
            if name not in kept.contents.files:
                return "/dev/null", b""
            return f"{kept.number}/{name}", self._store.read(kept, name)

        names = {name for name, _ in old.contents.files.items() ^ new.contents.files.items()}
        return [(*side(old, name), *side(new, name)) for name in sorted(names)]

    @contextmanager
    def _warning(self) -> Iterator[None]:
        try:
            yield
        except (OSError, HotbedError) as error:
            self._console.respond(f"!! The config's version could not be kept: {error}")


def _advice(number: int) -> str:
    return (
        f"The config has changed since it last worked. To go back to version {number},"
        f" send {RESTORE_COMMAND} in the console. Your changes are kept as a version too."
    )


def _other_changes(old: Kept, new: Kept) -> Iterator[str]:
    before, after = old.contents, new.contents
    for name in sorted({name for name, _ in before.links.items() ^ after.links.items()}):
        was, now = (each.links.get(name, "nothing") for each in (before, after))
        yield f"The link {name} led to {was}, and leads to {now}\n"
    for name in sorted({name for name, _ in before.outside.items() ^ after.outside.items()}):
        yield f"{name} differs, but is outside the config folder\n"


@contextmanager
def _disk_errors(outcome: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DiskFailed(f"{outcome}: {error}") from None
