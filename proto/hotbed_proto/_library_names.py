"""How an upload is named when it must not replace another file."""

import posixpath
import re

_NAME = re.compile(r"(.*?)((?:\.gcode)?(?:\.\w+)?)", re.DOTALL | re.IGNORECASE)


def names_for(path: str, sha256: str) -> list[str]:
    """The paths to try in turn: its own, and then with some and with all of its hash."""
    folder, name = posixpath.split(path)
    stem, suffix = _NAME.fullmatch(name).groups()  # type: ignore[union-attr]
    return [path, *(posixpath.join(folder, f"{stem[:150]}-{sha256[:n]}{suffix}") for n in (8, 64))]
