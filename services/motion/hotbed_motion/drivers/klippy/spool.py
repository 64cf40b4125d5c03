"""Puts a file where Klipper's [virtual_sdcard] reads, under the name that the user gave it."""

import hashlib
import re
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from posixpath import basename
from typing import BinaryIO

import msgspec

from hotbed_motion._container import why_unseen
from hotbed_motion.disk import replacing
from hotbed_motion.driver import CommandError, PrintFile

FOLDER = "hotbed-printing"
REAL_NAME = "name.txt"  # version 0.1.0 wrote this, beside a copy with a generated name
_NOTE = ".print-v1.json"
_ENDINGS = (".gcode", ".g", ".gco")  # Klipper opens no other file
_MAX_STEM_BYTES = 240

_Copier = Callable[[BinaryIO, BinaryIO], None]
_placing = threading.Lock()  # the copy of a start that was withdrawn may still be under way


class _Note(msgspec.Struct):
    """What the copy is, for a node that has restarted."""

    given: str = ""  # Klipper's name for it
    name: str = ""
    print_id: str = ""
    # The same name may have been printed before. Its total duration tells the two apart.
    earlier_total_s: float | None = None
    size: int = 0  # of the original, since the copy may have commands for objects added


def _name_of(print_id: str) -> str:
    """The name that earlier versions gave the copy."""
    return f"{FOLDER}/{hashlib.sha256(print_id.encode()).hexdigest()[:16]}.gcode"


def _names(real: str) -> list[str]:
    """The names to try. Klipper before 0.13 ends a parameter at any of `#*;`, even in quotes."""
    name = "".join(each if each.isprintable() else "_" for each in basename(real))
    ending = next((each for each in _ENDINGS if name.endswith(each)), ".gcode")
    stem = name.removesuffix(ending).lstrip(".").encode()[:_MAX_STEM_BYTES].decode(errors="ignore")
    stems = stem, re.sub(r"[^\w .+-]", "_", stem, flags=re.ASCII)
    return [f"{FOLDER}/{each or 'print'}{ending}" for each in dict.fromkeys(stems)]


def place(card: Path, file: PrintFile) -> str:
    """Replaces the last print's copy, and gives the name for Klipper. It may block."""
    note = _Note(_names(file.name)[0], file.name, file.id)
    _place(card, file.path, note)
    return note.given


def _place(card: Path, content: Path, note: _Note, copy_to: _Copier = shutil.copyfileobj) -> None:
    if not card.is_dir():
        raise CommandError(
            f"Klipper's [virtual_sdcard] path, {card}, is not a folder on this machine"
            + (f": {why}" if (why := why_unseen(str(card), is_folder=True)) else "")
        )
    folder = card / FOLDER
    try:
        with _placing:
            folder.mkdir(exist_ok=True)
            if last := _read_note(card).given:
                (folder / basename(last)).unlink(missing_ok=True)
            (folder / REAL_NAME).unlink(missing_ok=True)
            with replacing(folder / _NOTE) as file:
                file.write(msgspec.json.encode(note))
            with content.open("rb") as source, replacing(card / note.given) as copy:
                copy_to(source, copy)
                # Moonraker's object processing must not rewrite it while Klipper reads it.
                Path(copy.name).chmod(0o444)
    except OSError as error:
        raise CommandError(f"Cannot put the file into {folder}: {error.strerror}") from None


def _read_note(card: Path) -> _Note:
    with suppress(OSError, msgspec.MsgspecError):
        return msgspec.json.decode((card / FOLDER / _NOTE).read_bytes(), type=_Note)
    with suppress(OSError):
        name, _, real = (card / FOLDER / REAL_NAME).read_bytes().decode().partition("\n")
        return _Note(f"{FOLDER}/{name}", real)
    return _Note()


def _is_of_print(card: Path, print_id: str, given: str, total_s: float) -> bool:
    """Whether the print that Klipper shows is the one that was handed over with that id."""
    note = _read_note(card)
    is_noted = (note.given, note.print_id) == (given, print_id) and note.earlier_total_s != total_s
    return bool(print_id) and (is_noted or given == _name_of(print_id))


def real_name(card: Path, given: str) -> str:
    """The user's name for the file that Klipper knows as `given`, also after our own restart."""
    return _note_on(card, given).name


def _note_on(card: Path | None, given: str) -> _Note:
    note = _read_note(card) if card else _Note()
    return note if given == note.given else _Note(given, given)
