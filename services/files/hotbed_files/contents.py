"""A blob's lifetime: it is stored before anything refers to it, and removed once nothing does."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from hotbed_files.blobs import BlobStore
from hotbed_proto.errors import HotbedError, NotFound
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.spool import Staged

LEASE_S = 60.0  # a download goes on after its file is deleted, unless it stalls for this long
SWEEP_BATCH = 200

# gzip, zip, binary G-code, FlashPrint's .gx, and text in UTF-16
_PACKED_STARTS = (b"\x1f\x8b", b"PK\x03\x04", b"GCDE", b"xgcode", b"\xff\xfe", b"\xfe\xff")
_UNUSED = """SELECT sha256 FROM blobs
    WHERE NOT EXISTS (SELECT 1 FROM entries WHERE blob = sha256)
      AND NOT EXISTS (SELECT 1 FROM scans WHERE gcode = sha256 AND blob != sha256)
      AND NOT EXISTS (SELECT 1 FROM plates WHERE gcode = sha256)
      AND NOT EXISTS (SELECT 1 FROM holds WHERE blob = sha256)
      AND sha256 NOT IN (SELECT gcode FROM pins)"""

log = logging.getLogger(__name__)


class Contents:
    def __init__(self, db: Database, store: BlobStore) -> None:
        self.store = store
        self._db = db
        self._arriving: Counter[str] = Counter()
        self._leases: dict[str, float] = {}
        self._sweeping = asyncio.Lock()
        self._wake = asyncio.Event()

    @asynccontextmanager
    async def keep(self, staged: Staged) -> AsyncIterator[str]:
        """Make an upload a durable blob.

        It is removed again unless the `with` block adds a reference.
        """
        sha256 = staged.sha256
        async with self.sparing(sha256):
            packed = staged.read(0, 8).startswith(_PACKED_STARTS)
            row = (sha256, staged.size, packed)
            await asyncio.gather(  # both wait for the disk, so let them wait together
                self._db.execute("INSERT OR IGNORE INTO blobs VALUES (?, ?, ?)", row),
                asyncio.to_thread(staged.make_durable),
            )
            await asyncio.to_thread(self.store.keep, sha256, staged.path)
            yield sha256

    @asynccontextmanager
    async def sparing(self, sha256: str) -> AsyncIterator[None]:
        """Protect a content from the clean-up while it is being written."""
        async with self._sweeping:
            self._arriving[sha256] += 1
        try:
            yield
        except Exception:
            self.sweep_soon()
            raise
        finally:
            self._arriving -= Counter([sha256])

    def lease(self, sha256: str) -> None:
        self._leases[sha256] = time.monotonic() + LEASE_S

    async def read(self, sha256: str, offset: int, length: int) -> bytes:
        try:
            return await asyncio.to_thread(self.store.read, sha256, offset, length)
        except FileNotFoundError:
            raise NotFound("the file's content is no longer stored") from None

    def sweep_soon(self) -> None:
        self._wake.set()

    async def sweep_for_ever(self) -> None:
        while True:
            self._wake.clear()
            try:
                while await self._sweep():  # removing a packed file frees its unpacked G-code
                    pass
            except (HotbedError, OSError) as error:
                log.warning("unused contents could not be removed: %s", error)
            await asyncio.sleep(0.25)  # one sweep for a burst of changes
            with suppress(TimeoutError):
                async with asyncio.timeout(LEASE_S):
                    await self._wake.wait()

    async def _sweep(self) -> bool:
        await self._db._require_sound()
        async with self._sweeping:
            # Read this before the query, because an upload that ends later is not in the query's
            # result.
            arriving = set(self._arriving)
            rows = await self._db.rows(_UNUSED)
            now = time.monotonic()
            self._leases = {blob: end for blob, end in self._leases.items() if end > now}
            spared = arriving | self._leases.keys()
            unused = [row["sha256"] for row in rows if row["sha256"] not in spared][:SWEEP_BATCH]
            if unused:
                await asyncio.to_thread(self._remove, unused)
                marks = ", ".join("?" * len(unused))
                await self._db.execute(f"DELETE FROM blobs WHERE sha256 IN ({marks})", unused)
            return bool(unused)

    def _remove(self, blobs: list[str]) -> None:
        for sha256 in blobs:
            self.store.remove(sha256)
