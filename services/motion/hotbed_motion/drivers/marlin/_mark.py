"""A file that exists while the host prints, so that a node can tell that a print was cut off."""

import asyncio
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

log = logging.getLogger(__name__)


class PrintMark:
    def __init__(self, folder: Path) -> None:
        self._path = folder / ".marlin-printing"
        self._disk = ThreadPoolExecutor(1)  # one thread, so that the changes keep their order
        self.is_set = os.path.exists(self._path)

    def set(self, is_set: bool) -> None:
        if is_set != self.is_set:
            self.is_set = is_set
            self._disk.submit(self._store, is_set)

    async def stored(self) -> None:
        await asyncio.wrap_future(self._disk.submit(lambda: None))

    def _store(self, is_set: bool) -> None:
        try:
            if is_set:
                self._path.touch()
            else:
                self._path.unlink(missing_ok=True)
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:  # a full disk must not stop a print
            log.warning("%s could not be changed: %s", self._path, error)
