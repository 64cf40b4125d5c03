"""Each printer's `timelapse` and `timelapse_frames` roots, which are folders of the farm."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from hotbed_proto.contract import check_name
from hotbed_proto.errors import NotFound
from hotbed_proto.files import _TIMELAPSES
from hotbed_proto.kit._folder_root import Root
from hotbed_proto.kit._folder_service import FolderService
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.spool import Spool
from hotbed_proto.roots import _FRAMES, _VIDEOS, Action, Change, Entry, Place, clean_path

MAX_UPLOAD_BYTES = 4 * 2**30


class TimelapseRoots(FolderService):
    def __init__(self, folder: Path, announce: Callable[[Change], None]) -> None:
        super().__init__(Spool(folder / ".uploads", MAX_UPLOAD_BYTES))
        self._folder = folder.resolve()
        self._announce = announce
        self._owners: dict[Path, str] = {}

    async def serve(self, bus: Bus) -> None:
        await self._serve_at(bus, _TIMELAPSES)

    def videos(self, printer: str) -> Path:
        return self._folder / check_name(printer) / "videos"

    def frames(self, printer: str) -> Path:
        return self._folder / check_name(printer) / "frames"

    def exist(self, printer: str) -> bool:
        """An empty name asks about any printer."""
        return self.frames(printer).is_dir() if printer else any(self._folder.glob("*/frames"))

    def create(self, printer: str) -> None:
        self.videos(printer).mkdir(parents=True, exist_ok=True)
        self.frames(printer).mkdir(exist_ok=True)

    async def announce(self, printer: str, name: str) -> None:
        root, path = self._find(Place(printer, _VIDEOS, name))
        self._changed("create_file", root, await asyncio.to_thread(root.entry, path))

    def _find(self, place: Place) -> tuple[Root, str]:
        if place.root not in (_VIDEOS, _FRAMES) or not self.videos(place.printer).is_dir():
            raise NotFound("this printer has no timelapse, because it has never had timelapse.cfg")
        # An owner may link `videos` to a larger disk.
        folder = (self.videos if place.root == _VIDEOS else self.frames)(place.printer).resolve()
        self._owners[folder] = place.printer
        return Root(place.root, folder, read_only=place.root == _FRAMES), clean_path(place.path)

    def _changed(
        self, action: Action, root: Root, entry: Entry, source: Place | None = None
    ) -> Change:
        change = Change(action, self._owners[root.folder], root.name, entry, source)
        self._announce(change)
        return change
