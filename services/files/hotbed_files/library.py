"""The `gcodes` root on the bus."""

import asyncio
import re
from collections.abc import Callable
from sqlite3 import Connection
from typing import TypeVar

from hotbed_files.contents import Contents
from hotbed_files.pins import Pins
from hotbed_files.scans import Scans
from hotbed_files.tree import Tree
from hotbed_proto import files
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Forbidden, Invalid, NotFound, NotReady
from hotbed_proto.files import Browse, Described, Find, GetMetadata, Page, ReadUpload
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.spool import Spool
from hotbed_proto.roots import (
    GCODES,
    Change,
    CommitUpload,
    Delete,
    Entry,
    FileInUse,
    ListFolder,
    Listing,
    Place,
    ReadChunk,
    Relocate,
    clean_path,
)

T = TypeVar("T")


class Library:
    def __init__(
        self, bus: Bus, db: Database, spool: Spool, contents: Contents, scans: Scans, pins: Pins
    ) -> None:
        self._bus = bus
        self._db = db
        self._spool = spool
        self._contents = contents
        self._scans = scans
        self._pins = pins

    async def listing(self, request: ListFolder, _call: Call) -> Listing:
        folder = _path(request.place)
        entries = await self._look(
            request.place.printer, lambda tree: tree.outline(folder, request)
        )
        return Listing(entries, await asyncio.to_thread(self._contents.store.usage))

    async def _own_listing(self, _request: Empty, call: Call) -> Listing:
        if call.printer is None:
            raise Forbidden("only a node has a folder of its own")
        return await self.listing(ListFolder(Place(call.printer, GCODES, "")), call)

    async def browse(self, request: Browse, _call: Call) -> Page:
        folder = _path(request.place)
        entries, total = await self._look(
            request.place.printer, lambda tree: tree.page(folder, request)
        )
        return Page(entries, total, await asyncio.to_thread(self._contents.store.usage))

    async def stat(self, place: Place, _call: Call) -> Entry:
        entry = await self._look(place.printer, lambda tree: tree.get(_path(place)))
        self._contents.lease(entry.version)  # a download starts with this call
        return entry

    async def find(self, request: Find, _call: Call) -> list[Entry]:
        paths = {clean_path(path) for path in request.paths}
        found = await self._look(
            request.printer, lambda tree: [*map(tree.find, paths), *map(tree.find_id, request.ids)]
        )
        return [entry for entry in found if entry]

    async def read(self, request: ReadChunk, _call: Call) -> bytes:
        if not re.fullmatch("[0-9a-f]{64}", request.version):
            raise Invalid("a file's version is its SHA-256")
        self._contents.lease(request.version)
        return await self._contents.read(request.version, request.offset, request.length)

    async def read_upload(self, request: ReadUpload, call: Call) -> bytes:
        return await self._spool.read(request.upload, request.offset, request.length, call)

    async def metadata(self, request: GetMetadata, _call: Call) -> Described:
        place, path = request.place, _path(request.place)
        entry = await self._look(place.printer, lambda tree: tree.get(path, is_folder=False))
        if not files.is_gcode_name(path):
            raise NotFound(f'"{path}" is not G-code, so it has no metadata')
        if request.rescan:
            await self._scans.repeat(entry.version)
            if not await self._scans.wait(entry.version, request.wait_s):
                raise NotReady(f'the scan of "{path}" has not ended yet')
        entry.metadata = await self._scans.fields(entry.version, request.wait_s, with_objects=True)
        return Described(place.printer, entry)

    async def commit(self, request: CommitUpload, call: Call) -> Change:
        async with self._spool.take(request.upload, call) as staged:
            path = _path(request.place)
            staged.check(request.size, request.sha256)
            async with self._contents.keep(staged) as sha256:
                change = await self._change(
                    request.place.printer,
                    lambda tree: tree.put(
                        path, sha256, request.modified, request.overwrite, request.userdata
                    ),
                )
        await self._scans.announce(change.printer, change.entry)
        return change

    async def make_folder(self, place: Place, _call: Call) -> Change:
        return await self._change(place.printer, lambda tree: tree.make_folder(_path(place)))

    async def delete(self, request: Delete, _call: Call) -> Change:
        path = _path(request.place)
        return await self._change(
            request.place.printer, lambda tree: tree.delete(path, request.is_folder, request.force)
        )

    async def move(self, request: Relocate, _call: Call) -> Change:
        return await self._change(request.source.printer, lambda tree: tree.move(*_ends(request)))

    async def copy(self, request: Relocate, _call: Call) -> Change:
        return await self._change(request.source.printer, lambda tree: tree.copy(*_ends(request)))

    async def _look(self, printer: str, work: Callable[[Tree], T]) -> T:
        return await self._db.transaction(lambda db: work(Tree(db, printer)))

    async def _change(self, printer: str, work: Callable[[Tree], Change]) -> Change:
        def attempt(db: Connection) -> tuple[Change, Tree]:
            tree = Tree(db, printer)
            return work(tree), tree

        try:
            reply, tree = await self._db.transaction(attempt)
        except FileInUse as error:
            await self._pins.review(error.details["printers"])
            reply, tree = await self._db.transaction(attempt)
        for event in tree.changes:
            await self._bus.publish(files.CHANGED, event)
        self._scans.feed_soon()
        if tree.dropped_content:
            self._contents.sweep_soon()
        return reply


def _path(place: Place) -> str:
    if place.root != GCODES:
        raise Invalid(f'nothing can be moved or copied between "{GCODES}" and "{place.root[:80]}"')
    return clean_path(place.path)


def _ends(request: Relocate) -> tuple[str, str]:
    if request.source.printer != request.destination.printer:
        raise Invalid(f'files pass between printers through "{files.SHARED_FOLDER}"')
    return _path(request.source), _path(request.destination)
