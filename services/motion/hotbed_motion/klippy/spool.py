"""Puts a file where Klipper's [virtual_sdcard] reads, under a name that its parser can take."""

import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from hotbed_motion.driver import CommandError, PrintFile

FOLDER = "hotbed-printing"
REAL_NAME = "name.txt"


def place(card: Path, file: PrintFile) -> str:
    """Replaces the last print's copy, and gives the name for Klipper. It may block."""
    if not card.is_dir():
        raise CommandError(f"Klipper's [virtual_sdcard] path, {card}, is no folder on this machine")
    folder, name = card / FOLDER, f"{secrets.token_hex(8)}.gcode"
    try:
        folder.mkdir(exist_ok=True)
        for old in folder.glob(f"{'[0-9a-f]' * 16}.gcode"):
            old.unlink()
        shutil.copyfile(file.path, folder / name)
        (folder / REAL_NAME).write_bytes(f"{name}\n{file.name}".encode(errors="replace"))
    except OSError as error:
        with suppress(OSError):
            (folder / name).unlink()
        raise CommandError(f"Cannot put the file into {folder}: {error.strerror}") from None
    return f"{FOLDER}/{name}"


def real_name(card: Path, given: str) -> str:
    """The user's name for the file that Klipper knows as `given`, also after our own restart."""
    with suppress(OSError):
        name, _, real = (card / FOLDER / REAL_NAME).read_bytes().decode().partition("\n")
        if given == f"{FOLDER}/{name}":
            return real
    return given
