"""Where the library's contents are, and their move from one store to the other."""

import asyncio

from hotbed_files.contents import Contents
from hotbed_files.settings import FilesSettings
from hotbed_files.stores import Stores
from hotbed_proto.contract import Empty
from hotbed_proto.errors import NotFound
from hotbed_proto.files import Blob, Content
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database
from hotbed_proto.library_stores import Survey

MAX_NAMED = 20


class Upkeep:
    def __init__(
        self, db: Database, contents: Contents, stores: Stores, settings: FilesSettings
    ) -> None:
        self._db = db
        self._contents = contents
        self._stores = stores
        self._store = settings.store

    async def survey(self, _request: Empty, _call: Call) -> Survey:
        before = await self._db.rows("SELECT sha256, size FROM blobs")
        stored = await asyncio.to_thread(self._stores.names)
        elsewhere = await asyncio.to_thread(self._stores.misplaced)
        absent = {sha256 for sha256, _ in before} - stored
        lost: list[str] = []
        for owner, path, sha256 in await self._db.rows("SELECT owner, path, blob FROM entries"):
            if len(lost) < MAX_NAMED and sha256 in absent and await self._is_gone(sha256):
                lost.append(f"{owner}: {path}" if owner else path)
        return Survey(self._store, [Blob(*row) for row in before if row[0] in elsewhere], lost)

    async def move(self, content: Content, _call: Call) -> Empty:
        async with self._contents.sparing(content.sha256):
            if await self._db.row("SELECT 1 FROM blobs WHERE sha256 = ?", (content.sha256,)):
                try:
                    await asyncio.to_thread(self._stores.move, content.sha256)
                except FileNotFoundError:
                    raise NotFound(f"the content {content.sha256} is in neither store") from None
        return Empty()

    async def _is_gone(self, sha256: str) -> bool:
        """Checks again, since the content may have been arriving while the stores were listed."""
        try:
            await self._contents.read(sha256, 0, 1)
        except NotFound:
            return True
        return False
