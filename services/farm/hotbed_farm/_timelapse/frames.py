"""The frames of a printer's latest print. Every method blocks, so it is called in a thread."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

import msgspec

from hotbed_farm._timelapse.settings import TimelapseSettings
from hotbed_proto.errors import NoSpace, TooLarge
from hotbed_proto.kit._disk import UNFINISHED_PREFIX, replacing

PATTERN = "frame%06d.jpg"
MIB = 2**20


class _Print(msgspec.Struct):
    id: str = ""
    filename: str = ""


def spare_bytes(folder: Path, limits: TimelapseSettings) -> int:
    """What a timelapse may still write. The farm's database needs the rest of the disk."""
    spare = shutil.disk_usage(folder).free - limits.keep_free_mib * MIB
    if spare <= 0:
        raise NoSpace(f"the server's disk has under {limits.keep_free_mib} MiB free")
    return spare


class Frames:
    """They are numbered from 1 with no gap, as ffmpeg wants them."""

    def __init__(self, folder: Path, limits: TimelapseSettings) -> None:
        self.folder = folder
        self.count = self._bytes = 0
        self.print = _Print()
        self._note = folder.with_name("print.json")
        self._limits = limits
        with suppress(FileNotFoundError, msgspec.DecodeError):
            self.print = msgspec.json.decode(self._note.read_bytes(), type=_Print)
        with suppress(FileNotFoundError):
            while True:
                self._bytes += (folder / (PATTERN % (self.count + 1))).stat().st_size
                self.count += 1
        for unfinished in folder.glob(f"{UNFINISHED_PREFIX}*"):
            unfinished.unlink()

    @property
    def last(self) -> str:
        return PATTERN % self.count if self.count else ""

    def begin(self, print_id: str, filename: str) -> None:
        """A print that is resumed has its old id, and so keeps its frames."""
        if print_id == self.print.id:
            return
        self.count = self._bytes = 0
        for frame in self.folder.iterdir():
            frame.unlink()
        with replacing(self._note) as file:
            file.write(msgspec.json.encode(_Print(print_id, filename)))
        self.print = _Print(print_id, filename)

    def add(self, picture: bytes) -> None:
        limits = self._limits
        if self.count >= limits.max_frames:
            raise TooLarge(f"a print may have {limits.max_frames} frames")
        if self._bytes + len(picture) > limits.frames_mib * MIB:
            raise TooLarge(f"a print's frames may take {limits.frames_mib} MiB")
        spare_bytes(self.folder, limits)
        with replacing(self.folder / (PATTERN % (self.count + 1))) as file:
            file.write(picture)
        self.count += 1
        self._bytes += len(picture)

    def lend(self, folder: Path, repeats: int) -> None:
        """Put them into another folder too, where the next print does not drop them."""
        for number in range(1, self.count + repeats + 1):
            frame = self.folder / (PATTERN % min(number, self.count))
            try:
                os.link(frame, folder / (PATTERN % number))
            except OSError:  # a file system with no hard links
                spare_bytes(folder, self._limits)
                shutil.copyfile(frame, folder / (PATTERN % number))
