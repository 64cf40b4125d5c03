"""The files that hotbed puts on a printer's card. It keeps the last few, and removes no others."""

from collections.abc import Callable
from contextlib import suppress

from hotbed_motion.driver import CommandError, PrintFile, Status
from hotbed_motion.drivers.network._faults import CardFull
from hotbed_motion.drivers.network._link import Link
from hotbed_motion.drivers.network._memory import Stored
from hotbed_motion.drivers.network._remote import Remote, StartOptions

KEPT_UPLOADS = 5


class Uploads:
    def __init__(self, link: Link, stored: Stored, on_progress: Callable[[], None]) -> None:
        self.progress: Status | None = None
        self._link = link
        self._stored = stored
        self._on_progress = on_progress

    async def put(self, file: PrintFile, options: StartOptions) -> str:
        """Returns the name that the printer has given the file."""

        def note(sent: int, size: int) -> None:
            self.progress = {"name": file.name, "sent": sent, "size": size}
            self._on_progress()

        async def upload(remote: Remote) -> str:
            remote.is_uploading = True
            try:
                return await remote.upload(file, options, note)
            finally:
                remote.is_uploading = False

        note(0, file.size)
        try:
            given = await self._link.ask(upload)
        except CardFull:
            if not await self._remove(keep=0):
                raise
            given = await self._link.ask(upload)
        uploads = self._stored.uploads
        uploads.pop(given, None)
        uploads[given] = file.name
        await self._remove(keep=KEPT_UPLOADS)
        return given

    async def _remove(self, keep: int) -> bool:
        """Only files that hotbed has put there. True if one was removed."""
        uploads, has_removed = self._stored.uploads, False
        for given in list(uploads)[: max(len(uploads) - keep, 0)]:
            del uploads[given]
            with suppress(CommandError):
                await self._link.guarded((await self._link.remote()).remove(given))
                has_removed = True
        return has_removed
