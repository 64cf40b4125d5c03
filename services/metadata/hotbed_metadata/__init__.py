"""Reads the metadata of G-code files."""

from pathlib import Path
from typing import Any

from hotbed_metadata import _moved
from hotbed_metadata.errors import UnreadableFile
from hotbed_proto import _old_names

_old_names.serve(_moved.MODULES, _moved.NAMES)

__all__ = ["UnreadableFile", "inspect_file", "unpack_file"]


def inspect_file(path: Path | str) -> dict[str, Any]:
    """A local file's metadata, ready for JSON. `UnreadableFile` has a message for users."""
    from hotbed_metadata.reader import Reader

    path = Path(path)
    try:
        with path.open("rb") as source:
            reader = Reader(source)
            report = reader.report()
        modified = path.stat().st_mtime
    except OSError as error:
        raise UnreadableFile(f"Cannot read {path}: {error.strerror or error}.") from None
    thumbnails = [
        {"width": width, "height": height, "size": len(png)}
        for width, height, png in report.thumbnails
    ]
    listing = {"filename": path.name, "size": reader.size, "modified": modified}
    return listing | report.fields() | ({"thumbnails": thumbnails} if thumbnails else {})


def unpack_file(path: Path, plain: Path) -> bool:
    """Write a packed local file's G-code to `plain`. False if the file is not packed."""
    from hotbed_metadata.packed import find_unpacker, unpack
    from hotbed_metadata.packed.common import Extras

    try:
        with path.open("rb") as source:
            if unpacker := find_unpacker(source.read(16)):
                source.seek(0)
                with plain.open("wb") as target:
                    target.writelines(unpack(unpacker, source, Extras()))
    except OSError as error:
        raise UnreadableFile(f"Cannot unpack {path}: {error.strerror or error}.") from None
    return unpacker is not None
