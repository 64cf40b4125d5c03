"""The metadata of a printer's selected file, for dialects that show it with every status."""

import asyncio
import posixpath
from contextlib import suppress
from typing import Any

from hotbed_gateway.kit.call import Gateway
from hotbed_proto import files
from hotbed_proto.errors import HotbedError
from hotbed_proto.printer import Status
from hotbed_proto.selection import selected

MAX_KEPT = 1024
ASK_AGAIN_S = 2.0


class Scanned:
    """Metadata cached by content hash, so it is never out of date. A poll never waits for it."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._kept: dict[tuple[str, int | None], dict[str, Any]] = {}

    def of_selected(self, status: Status) -> dict[str, Any]:
        file = selected(status).file
        if file is None or not file.sha256:
            return {}
        if (key := (file.sha256, file.plate)) not in self._kept:
            if len(self._kept) >= MAX_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = {}
            self._gateway.spawn(self._fetch(key))
        return self._kept[key]

    async def _fetch(self, key: tuple[str, int | None]) -> None:
        with suppress(HotbedError):
            self._kept[key] = await self._gateway.bus.call(
                files.CONTENT_METADATA, files.Content(*key)
            )
            return
        await asyncio.sleep(ASK_AGAIN_S)
        self._kept.pop(key, None)


def filament_lengths(metadata: dict[str, Any]) -> list[float]:
    """In mm, for each tool."""
    total = metadata.get("filament_total")
    return metadata.get("filament_lengths") or ([total] if total else [])


def slicer_name(metadata: dict[str, Any]) -> str:
    return " ".join(filter(None, (metadata.get("slicer"), metadata.get("slicer_version"))))


def thumbnail_name(metadata: dict[str, Any] | None) -> str | None:
    """The name of the largest thumbnail."""
    pictures = (metadata or {}).get("thumbnails")
    if not pictures:
        return None
    largest = max(pictures, key=lambda picture: picture["width"] * picture["height"])
    return str(posixpath.basename(largest["relative_path"]))
