"""`hotbed import`: copy a folder of G-code into the library. The folder is left as it is."""

import hashlib
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedReader
from pathlib import Path

from rich.progress import track

from hotbed import local_bus
from hotbed.display import printable
from hotbed_proto import files
from hotbed_proto.errors import CommandFailed, Conflict, Invalid, NotFound, TooLarge
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.text import decode
from hotbed_proto.kit.transfer import Sender
from hotbed_proto.roots import CHUNK_BYTES, GCODES, Entry, Place, clean_path


async def import_folder(
    data_dir: Path, folder: Path, printer: str | None, into: str, overwrite: bool
) -> None:
    """Copy the folder. Files that are already there are skipped, so it is safe to run again."""
    counts: Counter[str] = Counter()
    into = clean_path(into)
    async with local_bus.connect(data_dir) as bus:
        printer = await local_bus.choose_printer(bus, printer)
        for parent in reversed([Path(into), *Path(into).parents]):
            await _make_folder(bus, Place(printer, GCODES, str(parent)))
        sources = list(_walk(folder, never={_identity(data_dir)}))
        for source in track(sources, "importing", transient=True):
            place = Place(printer, GCODES, f"{into}/{_name(source.relative_to(folder))}")
            try:
                counts[await _import(bus, source, place, overwrite)] += 1
            except (OSError, Conflict, Invalid, NotFound, TooLarge) as error:
                counts["failed"] += 1
                reason = error.strerror if isinstance(error, OSError) else error.message
                print(printable(f"{source}: {reason}"), file=sys.stderr)
    print(f"{printer}: {counts['imported']} files imported, {counts['present']} there already")
    if counts["failed"]:
        raise CommandFailed(f"{counts['failed']} could not be imported")


async def _import(bus: Bus, source: Path, place: Place, overwrite: bool) -> str:
    file = _open(source)
    if file is None:
        await _make_folder(bus, place)
        return "folders"
    with file:
        if there := await _find(bus, place):
            if there.version == hashlib.file_digest(file, "sha256").hexdigest():
                return "present"
            if not overwrite:
                raise Conflict("another file has its name; --overwrite replaces it")
            file.seek(0)
        facts = os.fstat(file.fileno())
        async with Sender(bus, size_hint=facts.st_size) as upload:
            while chunk := file.read(CHUNK_BYTES):
                await upload.write(chunk)
            await upload.commit(place, modified=facts.st_mtime, overwrite=overwrite)
    return "imported"


async def _find(bus: Bus, place: Place) -> Entry | None:
    found = await bus.call(files.FIND, files.Find(place.printer, [place.path]))
    return found[0] if found else None


async def _make_folder(bus: Bus, place: Place) -> None:
    there = await _find(bus, place)
    if there is None or not there.is_folder:
        await bus.call(files.MAKE_FOLDER, place)


def _open(source: Path) -> BufferedReader | None:
    """Open a file, or return None for a folder."""
    if source.is_dir():
        os.listdir(source)  # the walk skips unreadable folders, so raise that error here
        return None
    if source.exists() and not source.is_file():
        raise Invalid("it is not a regular file")
    return source.open("rb")


def _walk(folder: Path, never: set[tuple[int, int]]) -> Iterator[Path]:
    """Yield each folder before its contents. Links are followed, unless they form a loop."""
    never = never | {_identity(folder)}
    with suppress(OSError):
        for path in sorted(folder.iterdir()):
            if not os.path.isdir(path):
                yield path
            # Moonraker's thumbnails are only a cache; the scans make them anew.
            elif path.name != files.THUMBNAIL_FOLDER and _identity(path) not in never:
                yield path
                yield from _walk(path, never)


def _identity(folder: Path) -> tuple[int, int]:
    facts = folder.stat()
    return facts.st_dev, facts.st_ino


def _name(path: Path) -> str:
    """Decode a file's name. One that is not UTF-8 is read as Latin-1."""
    return "/".join(decode(os.fsencode(part)) for part in path.parts)
