"""A ZIP archive of files from any roots, streamed from where they are to where it goes."""

import asyncio
import io
import time
import zipfile
from contextlib import aclosing
from typing import Annotated, Any

from msgspec import Meta

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.moonraker.places import item, locate, locate_to_write
from hotbed_gateway.moonraker.registry import method
from hotbed_proto.errors import Invalid, TooLarge
from hotbed_proto.files import endpoints_for
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.transfer import Sender, read_file
from hotbed_proto.roots import Entry, ListFolder, Place

MAX_FILES = 50_000
EARLIEST, LATEST = (1980, 1, 1, 0, 0, 0), (2107, 12, 31, 23, 59, 58)  # the dates that ZIP has

Members = dict[tuple[str, str], Entry]  # by root and path


class _Outlet(io.RawIOBase):
    """Takes what `zipfile` writes. It cannot seek, so `zipfile` never goes back."""

    def __init__(self) -> None:
        self._written = bytearray()

    def write(self, data: Any) -> int:
        self._written += data
        return len(data)

    def take(self) -> bytes:
        written, self._written = self._written, bytearray()
        return bytes(written)


@method("server.files.zip", http="POST", needs=Permission.OPERATE)
async def make_zip(
    call: Call,
    items: Annotated[list[str], Meta(max_length=MAX_FILES)] | str,
    dest: str = "",
    store_only: bool = False,
) -> dict[str, Any]:
    place = locate_to_write(call, dest or time.strftime("config/collection-%Y%m%d-%H%M%S.zip"))
    members = await _collect(call, items.split(",") if isinstance(items, str) else items)
    members.pop((place.root, place.path), None)
    if not members:
        raise Invalid("There is no file to put into the archive")
    async with Sender(call.bus, endpoints_for(place)) as upload:
        await _pack(call.bus, place.printer, members, store_only, upload)
        change = await upload.commit(place)
    return {"destination": item(change.root, change.entry), "action": "zip_files"}


async def _collect(call: Call, items: list[str]) -> Members:
    members: Members = {}
    for rooted_path in dict.fromkeys(items):
        place = locate(call, rooted_path)
        endpoints = endpoints_for(place)
        entries = [await call.bus.call(endpoints.stat, place)]
        if entries[0].is_folder:
            entries = (await call.bus.call(endpoints.list, ListFolder(place, True))).entries
        members |= {(place.root, entry.path): entry for entry in entries if not entry.is_folder}
        if len(members) > MAX_FILES:
            raise TooLarge(f"An archive may have {MAX_FILES} files")
    return members


async def _pack(bus: Bus, printer: str, members: Members, store_only: bool, upload: Sender) -> None:
    one_root = len({root for root, _ in members}) == 1
    outlet = _Outlet()
    with zipfile.ZipFile(outlet, "w") as archive:
        for (root, path), entry in members.items():
            date = min(max(time.localtime(entry.modified)[:6], EARLIEST), LATEST)
            info = zipfile.ZipInfo(path if one_root else f"{root}/{path}", date)
            info.file_size = entry.size
            info.compress_type = zipfile.ZIP_STORED if store_only else zipfile.ZIP_DEFLATED
            chunks = read_file(bus, Place(printer, root, path), entry, 0, entry.size)
            with archive.open(info, "w") as member:
                async with aclosing(chunks):
                    async for chunk in chunks:
                        await asyncio.to_thread(member.write, chunk)
                        await upload.write(outlet.take())
    await upload.write(outlet.take())
