"""Puts a file where Klipper's [virtual_sdcard] reads, under a name that its parser can take."""

import hashlib
import secrets
import shutil
import threading
from contextlib import suppress
from pathlib import Path

from hotbed_motion.driver import CommandError, PrintFile

FOLDER = "hotbed-printing"
REAL_NAME = "name.txt"

_placing = threading.Lock()  # the copy of a start that was withdrawn may still be under way


def _name_of(print_id: str) -> str:
    """The name comes from the print's id, so that a restarted node recognises its own print."""
    return f"{FOLDER}/{hashlib.sha256(print_id.encode()).hexdigest()[:16]}.gcode"


def place(card: Path, file: PrintFile) -> str:
    """Replaces the last print's copy, and gives the name for Klipper. It may block."""
    if not card.is_dir():
        raise CommandError(
            f"Klipper's [virtual_sdcard] path, {card}, is not a folder on this machine"
        )
    given = _name_of(file.id or secrets.token_hex(8))
    folder, copy = card / FOLDER, card / given
    try:
        with _placing:
            folder.mkdir(exist_ok=True)
            for old in folder.glob(f"{'[0-9a-f]' * 16}.gcode"):
                old.unlink()
            shutil.copyfile(file.path, copy)
            (folder / REAL_NAME).write_bytes(f"{copy.name}\n{file.name}".encode(errors="replace"))
    except OSError as error:
        with suppress(OSError):
            copy.unlink()
        raise CommandError(f"Cannot put the file into {folder}: {error.strerror}") from None
    return given


def real_name(card: Path, given: str) -> str:
    """The user's name for the file that Klipper knows as `given`, also after our own restart."""
    with suppress(OSError):
        name, _, real = (card / FOLDER / REAL_NAME).read_bytes().decode().partition("\n")
        if given == f"{FOLDER}/{name}":
            return real
    return given
