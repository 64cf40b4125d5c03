"""Answers the calls of file roots that are folders on the disk."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from functools import partial

from hotbed_proto.files import RootEndpoints
from hotbed_proto.kit._folder_root import Root
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.kit.spool import Spool
from hotbed_proto.roots import (
    Action,
    Change,
    CommitUpload,
    Delete,
    Entry,
    ListFolder,
    Listing,
    Place,
    ReadChunk,
    Relocate,
)


class FolderService(ABC):
    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._changing = asyncio.Lock()
        # It wraps each write, and is told its cause.
        self._keeping: Callable[[str], AbstractAsyncContextManager[None]] = lambda _: nullcontext()

    @abstractmethod
    def _find(self, place: Place) -> tuple[Root, str]:
        """A place's root, and its clean path there."""

    @abstractmethod
    def _changed(
        self, action: Action, root: Root, entry: Entry, source: Place | None = None
    ) -> Change:
        """Announce a change."""

    async def _serve_at(self, bus: Bus, endpoints: RootEndpoints) -> None:
        await self._spool.serve(bus, endpoints)
        await serve_to_services(bus, endpoints.list, self._list)
        await serve_to_services(bus, endpoints.stat, self._stat)
        await serve_to_services(bus, endpoints.read, self._read)
        await serve_to_services(bus, endpoints.commit, self._commit)
        await serve_to_services(bus, endpoints.make_folder, self._make_folder)
        await serve_to_services(bus, endpoints.delete, self._delete)
        await serve_to_services(bus, endpoints.move, partial(self._relocate, move=True))
        await serve_to_services(bus, endpoints.copy, partial(self._relocate, move=False))

    def close(self) -> None:
        self._spool.close()

    async def _list(self, request: ListFolder, _call: Call) -> Listing:
        root, path = self._find(request.place)
        return await asyncio.to_thread(root.listing, path, request.recursive)

    async def _stat(self, place: Place, _call: Call) -> Entry:
        root, path = self._find(place)
        return await asyncio.to_thread(root.entry, path)

    async def _read(self, request: ReadChunk, _call: Call) -> bytes:
        root, path = self._find(request.place)
        return await asyncio.to_thread(
            root.read, path, request.version, request.offset, request.length
        )

    async def _commit(self, request: CommitUpload, call: Call) -> Change:
        async with self._spool.take(request.upload, call) as staged, self._changing:
            staged.check(request.size, request.sha256)
            root, path = self._find(request.place)
            for folder in await asyncio.to_thread(root.make_parents, path):
                self._changed("create_dir", root, folder)
            async with self._keeping(f"upload of {path}"):
                entry = await asyncio.to_thread(
                    root.write, path, staged.path, request.modified, request.overwrite
                )
        return self._changed("create_file", root, entry)

    async def _make_folder(self, place: Place, _call: Call) -> Change:
        root, path = self._find(place)
        async with self._changing:
            entry = await asyncio.to_thread(root.make_folder, path)
        return self._changed("create_dir", root, entry)

    async def _delete(self, request: Delete, _call: Call) -> Change:
        root, path = self._find(request.place)
        async with self._changing, self._keeping(f"delete of {path}"):
            entry = await asyncio.to_thread(root.delete, path, request.is_folder, request.force)
        return self._changed("delete_dir" if entry.is_folder else "delete_file", root, entry)

    async def _relocate(self, request: Relocate, _call: Call, *, move: bool) -> Change:
        origin, source = self._find(request.source)
        root, path = self._find(request.destination)
        cause = f"{'move' if move else 'copy'} of {source} to {path}"
        async with self._changing, self._keeping(cause):
            entry = await asyncio.to_thread(root.receive, path, origin, source, move=move)
        action: Action
        if move:
            action = "move_dir" if entry.is_folder else "move_file"
        else:
            action = "create_dir" if entry.is_folder else "create_file"
        return self._changed(
            action, root, entry, Place(request.source.printer, origin.name, source)
        )
