"""The printer's `config`, `config_examples` and `logs` roots on the bus."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hotbed_proto.errors import HotbedError, NotFound
from hotbed_proto.files import node_endpoints
from hotbed_proto.kit._folder_root import Root
from hotbed_proto.kit._folder_service import FolderService
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.spool import Spool
from hotbed_proto.roots import (
    Action,
    Change,
    Entry,
    Place,
    clean_path,
)

# Laid out as Moonraker expects of `klipper_path`, with `config` and `docs` in it.
SHARE = Path(__file__).resolve().parent / "share"
MAX_UPLOAD_BYTES = 256 * 2**20


class Roots(FolderService):
    def __init__(
        self,
        printer: str,
        data_dir: Path,
        config_folder: Path,
        log_folder: Path,
        uploads: Path,
        announce: Callable[[Change], None],
    ) -> None:
        super().__init__(Spool(uploads, MAX_UPLOAD_BYTES))
        self._data_dir = data_dir.resolve()
        roots = [
            self._root("config", config_folder),
            Root("config_examples", SHARE / "config", read_only=True),
            self._root("logs", log_folder, read_only=True),
        ]
        self._roots = {root.name: root for root in roots}
        self._printer = printer
        self._announce = announce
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
        await self._serve_at(bus, node_endpoints(self._printer))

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
