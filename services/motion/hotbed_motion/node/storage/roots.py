"""The printer's `config`, `config_examples` and `logs` roots on the bus."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path

from hotbed_motion.node.storage.root import Root
from hotbed_proto.errors import HotbedError, NotFound
from hotbed_proto.files import node_endpoints
from hotbed_proto.kit.bus import Bus, Call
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
    clean_path,
)

# Laid out as Moonraker expects of `klipper_path`, with `config` and `docs` in it.
SHARE = Path(__file__).resolve().parent / "share"
MAX_UPLOAD_BYTES = 256 * 2**20


class Roots:
    def __init__(
        self,
        printer: str,
        data_dir: Path,
        config_folder: Path,
        log_folder: Path,
        uploads: Path,
        announce: Callable[[Change], None],
    ) -> None:
        self._data_dir = data_dir.resolve()
        roots = [
            self._root("config", config_folder),
            Root("config_examples", SHARE / "config", read_only=True),
            self._root("logs", log_folder, read_only=True),
        ]
        self._roots = {root.name: root for root in roots}
        # It wraps each write, and is told its cause.
        self._keeping: Callable[[str], AbstractAsyncContextManager[None]] = lambda _: nullcontext()
        self._printer = printer
        self._announce = announce
        self._spool = Spool(uploads, MAX_UPLOAD_BYTES)
        self._changing = asyncio.Lock()
        self._config_versions: dict[str, str] | None = None

    @property
    def _config(self) -> Root:
        return self._roots["config"]

    def _root(self, name: str, folder: Path, *, read_only: bool = False, prefix: str = "") -> Root:
        folder = folder.resolve()
        # The data folder has the admin key, and may well lie beside printer.cfg.
        private = self._data_dir if self._data_dir.is_relative_to(folder) else None
        return Root(name, folder, read_only, private, prefix)

    def _show_config(self, folder: Path) -> None:
        self._roots["config"] = self._root("config", folder)
        self._config_versions = None

    def _show_log(self, file: Path) -> None:
        """Of a shared folder such as /tmp, only the log and its older parts are shown."""
        prefix = "" if file.parent.name in ("logs", "klipper_logs") else file.name
        self._roots["logs"] = self._root("logs", file.parent, read_only=True, prefix=prefix)

    async def serve(self, bus: Bus) -> None:
        endpoints = node_endpoints(self._printer)
        await self._spool.serve(bus, endpoints)
        await bus.serve(endpoints.list, self._list)
        await bus.serve(endpoints.stat, self._stat)
        await bus.serve(endpoints.read, self._read)
        await bus.serve(endpoints.commit, self._commit)
        await bus.serve(endpoints.make_folder, self._make_folder)
        await bus.serve(endpoints.delete, self._delete)
        await bus.serve(endpoints.move, partial(self._relocate, move=True))
        await bus.serve(endpoints.copy, partial(self._relocate, move=False))

    def close(self) -> None:
        self._spool.close()

    async def notice_saved_config(self) -> None:
        """Announce files that are new since the last look: SAVE_CONFIG writes, then restarts."""
        root = self._config
        async with self._changing:
            with suppress(HotbedError):  # the driver reports a config folder that is missing
                listing = await asyncio.to_thread(root.listing, "", recursive=False)
                files = [entry for entry in listing.entries if not entry.is_folder]
                known = self._config_versions
                self._config_versions = {entry.path: entry.version for entry in files}
                for entry in files:
                    if known is not None and known.get(entry.path) != entry.version:
                        action: Action = "modify_file" if entry.path in known else "create_file"
                        self._changed(action, root, entry)

    async def _notice(self, paths: list[str]) -> None:
        """Announce files of the config that the node itself has written or removed."""
        for path in paths:
            with suppress(HotbedError):  # a link that leads out of the root is not shown
                try:
                    entry = await asyncio.to_thread(self._config.entry, path)
                except NotFound:
                    self._changed("delete_file", self._config, Entry(path, 0, 0.0))
                else:
                    self._changed("create_file", self._config, entry)

    def _find(self, place: Place) -> tuple[Root, str]:
        if place.root not in self._roots or place.printer != self._printer:
            raise NotFound(f"the roots of this node are {', '.join(self._roots)}")
        return self._roots[place.root], clean_path(place.path)

    def _changed(
        self, action: Action, root: Root, entry: Entry, source: Place | None = None
    ) -> Change:
        if self._config_versions is not None:
            self._config_versions[entry.path] = entry.version
        change = Change(action, self._printer, root.name, entry, source)
        self._announce(change)
        return change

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
        return self._changed(action, root, entry, Place(self._printer, origin.name, source))
