"""`hotbed print`: upload a file, start it, and follow it to its end."""

import asyncio
import hashlib
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from hotbed import local_bus, status
from hotbed.display import duration, printable
from hotbed_proto._library_names import names_for
from hotbed_proto.errors import CommandFailed, Conflict, HotbedError
from hotbed_proto.files import FIND, SHARED_FOLDER, Find
from hotbed_proto.kit._watched import WatchedPrinters
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.transfer import Sender
from hotbed_proto.printer import PRINT_START, StartPrint, Status
from hotbed_proto.roots import CHUNK_BYTES, Place
from hotbed_proto.status_objects import Host, PrintStats, VirtualSdcard

REFRESH_S = 0.25


class Bar:
    """One line that shows each step in turn."""

    def __init__(self) -> None:
        self.progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[detail]}", markup=False),
        )
        self._line = self.progress.add_task("", total=1, detail="")

    def show(self, step: str, fraction: float | None = None, detail: str = "") -> None:
        self.progress.update(self._line, description=step, completed=fraction, detail=detail)


async def print_file(
    data_dir: Path, file: Path, source: BinaryIO, name: str | None, force: bool = False
) -> None:
    bar = Bar()
    async with local_bus.connect(data_dir) as bus, WatchedPrinters(bus) as printers:
        printer = await local_bus.choose_printer(bus, name)
        with bar.progress:
            await _upload(bus, source, Place(printer, "gcodes", file.name), bar)
            bar.show("starting", 0)
            try:
                await printers[printer].call(PRINT_START, StartPrint(file.name, force=force))
            except HotbedError as error:
                raise type(error)(f"the file is uploaded, but: {error}") from None
            last = await _follow(bus, printer, bar)
    job = PrintStats(last)
    if job.state != "complete":
        raise CommandFailed(f"the print did not finish: {printable(_cause(last))}")
    print(f"{printer} printed {printable(file.name)} in {duration(job.total_duration)}")


async def upload_to_library(data_dir: Path, file: Path) -> str:
    """Upload a file and return its library path.

    If the name is taken by other content, part of the hash is added to it.
    """
    with file.open("rb") as source:
        sha256 = hashlib.file_digest(source, "sha256").hexdigest()
        async with local_bus.connect(data_dir) as bus:
            for name in names_for(file.name, sha256):
                place = Place(SHARED_FOLDER, "gcodes", f"{SHARED_FOLDER}/{name}")
                if await _content_at(bus, place) is None:
                    with suppress(Conflict):  # someone else has just taken the name
                        await _upload(bus, source, place, Bar(), overwrite=False)
                if await _content_at(bus, place) == sha256:
                    return place.path
    raise Conflict(f"{file} changed while it was being read, or its name is taken in the library")


async def _content_at(bus: Bus, place: Place) -> str | None:
    found = await bus.call(FIND, Find(place.printer, [place.path]))
    return found[0].version if found else None


async def _upload(
    bus: Bus, source: BinaryIO, place: Place, bar: Bar, overwrite: bool = True
) -> None:
    size = source.seek(0, 2)
    source.seek(0)
    digest = hashlib.sha256()
    async with Sender(bus, size_hint=size) as upload:
        while chunk := source.read(CHUNK_BYTES):
            digest.update(chunk)
            await upload.write(chunk)
            bar.show("uploading", source.tell() / size)
        await upload.commit(place, digest.hexdigest(), overwrite=overwrite)


async def _follow(bus: Bus, printer: str, bar: Bar) -> Status:
    try:
        while True:
            now = await status.query(bus, printer)
            if now is None:
                bar.show("disconnected")
            else:
                state = status.describe(now)[0]
                heat = (status.temperature(now, name) for name in ("extruder", "heater_bed"))
                card = VirtualSdcard(now)
                bar.show(state, card.progress if card else None, "  ".join(heat))
                if state not in ("printing", "paused"):
                    return now
            await asyncio.sleep(REFRESH_S)
    except asyncio.CancelledError:
        print(f"{printer} goes on printing", file=sys.stderr)
        raise


def _cause(last: Status) -> str:
    host, job = Host(last), PrintStats(last)
    if host.state != "ready":
        return " ".join(host.state_message.split())
    if job.state == "standby":
        return "the printer was restarted"
    return job.message or str(job.state)
