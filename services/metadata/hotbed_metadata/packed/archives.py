"""Zip archives: Cura's .ufp, the .gcode.3mf of Bambu Studio and its kin, or zipped G-code."""

import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from hotbed_metadata.errors import UnreadableFile
from hotbed_metadata.packed.common import Extras, check_expansion, damaged, read_chunks
from hotbed_metadata.thumbnails import MAX_ENCODED_BYTES

MAX_DIRECTORY_BYTES = 1024 * 1024
MAX_MATERIAL_BYTES = 256 * 1024
MAX_MATERIALS = 16
_MAX_PLATES = 64
# zipfile puts no bound on what one read of bzip2 or LZMA data expands to.
METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
ENCRYPTED = 0x41

GCODE_NAME = re.compile(r"(?!__macosx/)(.*)\.(?:gcode|gco|g)")
_PLATE_NAME = re.compile(r"metadata/plate_([1-9]\d{0,3})\.gcode")
MATERIAL_PROPERTIES = {
    b"filament_type": re.compile(rb"<material>([^<\n]{1,80})<"),
    b"filament_diameter": re.compile(rb"<diameter>([^<\n]{1,80})<"),
    b"filament_density": re.compile(rb"<density>([^<\n]{1,80})<"),
}

Members = dict[str, zipfile.ZipInfo]


def unpack_zip(source: BinaryIO, extras: Extras) -> Iterator[bytes]:
    try:
        with zipfile.ZipFile(_SmallReads(source)) as archive:
            members = {
                member.filename.replace("\\", "/").lstrip("/").lower(): member
                for member in archive.infolist()
            }
            name = _choose_gcode(members, extras)
            stem = name.rpartition(".")[0]
            previews = [f"{stem}.png", f"{stem}_small.png"]
            for preview in previews if previews[0] in members else ["metadata/thumbnail.png"]:
                if preview in members:
                    extras.images.append(_read_extra(archive, members[preview], MAX_ENCODED_BYTES))
            extras.comments += _material_comments(archive, members)
            checksum = members.get(f"{name}.md5")
            md5 = _read_extra(archive, checksum, 64).strip().lower() if checksum else b""
            yield from _read_gcode(archive, members[name], md5)
    except zipfile.BadZipFile as error:
        # The list of members is at the very end of an archive.
        cause = "it is cut short" if "not a zip file" in str(error) else str(error)
        raise damaged(cause) from None
    except NotImplementedError as error:
        raise UnreadableFile(f"The archive is of a kind that cannot be read: {error}.") from None


def _choose_gcode(members: Members, extras: Extras) -> str:
    # Shorter names first puts plate_2 before plate_10.
    names = sorted(filter(GCODE_NAME.fullmatch, members), key=lambda name: (len(name), name))
    if not names:
        raise UnreadableFile(
            "The archive holds no G-code. If it is a model or a project, slice it and export "
            "the sliced file."
        )
    plates = {int(found[1]): name for name in names if (found := _PLATE_NAME.fullmatch(name))}
    if len(plates) > _MAX_PLATES:
        raise UnreadableFile(f"The archive holds more than {_MAX_PLATES} plates.")
    if plates:
        sizes = [(members[name].compress_size, members[name].file_size) for name in plates.values()]
        check_expansion(*map(sum, zip(*sizes, strict=True)))
        extras._plates = list(plates)
        if len(plates) > 1:
            extras.warnings.append(
                f"The archive holds {len(plates)} plates. Plate {extras._plates[0]} is printed, "
                "unless you choose another."
            )
        return plates[extras._plate or extras._plates[0]]
    if len(names) > 1:
        extras.warnings.append(
            f"The archive holds {len(names)} plates, and only {members[names[0]].filename[:255]} "
            "is printed. Export each of the others by itself."
        )
    return names[0]


def _is_readable(member: zipfile.ZipInfo) -> bool:
    return member.compress_type in METHODS and not member.flag_bits & ENCRYPTED


def _read_gcode(archive: zipfile.ZipFile, member: zipfile.ZipInfo, md5: bytes) -> Iterator[bytes]:
    if not _is_readable(member):
        raise UnreadableFile("The archive is encrypted, or packed by a method other than deflate.")
    check_expansion(member.compress_size, member.file_size)
    digest = hashlib.md5(usedforsecurity=False)
    with archive.open(member) as text:
        for chunk in read_chunks(text):
            digest.update(chunk)
            yield chunk
    if len(md5) == 32 and md5 != digest.hexdigest().encode():
        raise damaged("its G-code does not match the MD5 sum stored beside it")


def _read_extra(archive: zipfile.ZipFile, member: zipfile.ZipInfo, limit: int) -> bytes:
    """Empty if it can't be read: the print does not depend on it."""
    if member.file_size > limit or not _is_readable(member):
        return b""
    try:
        with archive.open(member) as content:
            return b"".join(read_chunks(content))
    except (zipfile.BadZipFile, zlib.error, EOFError):
        return b""


def _material_comments(archive: zipfile.ZipFile, members: Members) -> bytes:
    """The values that all of a .ufp's materials share.

    The file doesn't always say which tool has which.
    """
    names = [name for name in members if name.endswith(".fdm_material")][:MAX_MATERIALS]
    materials = [_read_extra(archive, members[name], MAX_MATERIAL_BYTES) for name in names]
    comments = b""
    for key, pattern in MATERIAL_PROPERTIES.items():
        values = {found[1] if (found := pattern.search(xml)) else b"" for xml in materials}
        if len(values) == 1:
            comments += b"\n; %b: %b" % (key, values.pop())
    return comments


class _SmallReads(io.RawIOBase):
    """zipfile reads the list of members in one piece, however large the archive claims it is."""

    def __init__(self, source: BinaryIO) -> None:
        self._source = source

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_SET and offset < 0:
            raise zipfile.BadZipFile("a member lies outside the archive")
        return self._source.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        if size > MAX_DIRECTORY_BYTES:
            raise UnreadableFile("The archive lists too many files to be a sliced print.")
        return self._source.read(size)
