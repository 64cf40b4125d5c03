"""What the network driver must still know after a restart. It holds no key."""

import asyncio
import logging
from pathlib import Path

import msgspec
from msgspec import Struct

from hotbed_motion.disk import replacing

FILE_NAME = "remote-v1.json"

log = logging.getLogger(__name__)


class Sighting(Struct, frozen=True):
    """A job that has ended, as the printer showed it."""

    name: str
    id: str
    state: str
    elapsed_s: int


class Run(Struct):
    """A print, from just before the printer is told to start it until it has ended."""

    id: str  # in the history
    name: str  # as the user knows it
    given: str  # as the printer does
    size: int
    is_seen: bool = False  # a report has shown it
    job_id: str = ""
    elapsed_s: float = 0.0
    seen_at: float = 0.0  # first, in Unix time
    progress: float = 0.0


class Stored(Struct):
    address: str = ""  # to which the certificate belongs
    certificate: str = ""
    run: Run | None = None
    last: Sighting | None = None
    earlier: list[tuple[str, str]] = []  # the names and ids of the jobs before it
    has_looked: bool = False  # until then, a job that has ended is from before our time
    uploads: dict[str, str] = {}  # the user's names by the printer's, oldest first


class Memory:
    def __init__(self, folder: Path) -> None:
        self.is_whole = True  # otherwise it proves nothing that a start is missing from it
        self._path = folder / FILE_NAME
        self._turn = asyncio.Lock()
        try:
            self.stored = msgspec.json.decode(self._path.read_bytes(), type=Stored)
        except (OSError, ValueError, msgspec.DecodeError) as error:
            self.stored, self.is_whole = Stored(), False
            if not isinstance(error, FileNotFoundError):
                log.error("%s is damaged, and is begun anew: %s", self._path, error)

    async def save(self) -> None:
        """Returns once it is on the disk, or raises OSError."""
        await asyncio.shield(self._save())

    async def _save(self) -> None:
        async with self._turn:
            await asyncio.to_thread(self._write, msgspec.json.encode(self.stored))

    def _write(self, content: bytes) -> None:
        with replacing(self._path) as file:
            file.write(content)
