"""Files that G-code opens, as `M23` and `SDCARD_PRINT_FILE` do, until their print begins."""

import asyncio
import time
from pathlib import Path

from hotbed_motion.driver import CommandError, PrintFile, StateError
from hotbed_motion.node.printing._files import Job, PrintFiles, outside_library
from hotbed_proto.errors import HotbedError
from hotbed_proto.files import FileRef

UNSTARTED_PIN_S = 10.0  # M23 fetches a file that M24 may never start


class Openings:
    def __init__(self, files: PrintFiles) -> None:
        self._files = files
        self._fetching: set[asyncio.Task[Job]] = set()
        self._opened: Job | None = None

    @property
    def is_fetching(self) -> bool:
        return bool(self._fetching)

    async def open(self, name: str) -> PrintFile:
        fetching = asyncio.create_task(self._fetch(name))
        self._fetching.add(fetching)
        try:
            await asyncio.wait([fetching])
            if fetching not in self._fetching:
                raise StateError("The print was cancelled before it started")
            return fetching.result().file
        except HotbedError as error:
            raise CommandError(error.message) from None
        finally:
            fetching.cancel()
            self._fetching.discard(fetching)

    def cancel(self) -> None:
        while self._fetching:
            self._fetching.pop().cancel()

    def source_of(self, name: str, size: int) -> FileRef:
        if self._opened and self._opened.file.name == name:
            return self._opened.source
        return outside_library(PrintFile(name, Path(), size)).source

    def take(self, file: PrintFile) -> Job | None:
        """Returns the open file's job if that is `file`. Any other open file is released."""
        opened, self._opened = self._opened, None
        if opened and opened.file == file:
            return opened
        self._files.release(opened)
        return None

    async def _fetch(self, name: str) -> Job:
        job = await self._files.take(name)
        job.pinned_until = time.monotonic() + UNSTARTED_PIN_S
        self._files.release(self._opened)
        self._opened = job
        return job
