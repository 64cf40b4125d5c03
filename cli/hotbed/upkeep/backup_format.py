"""A backup is a zip file of a manifest, and of paths as they are in the data folder."""

import importlib.resources
import re

from msgspec import Struct

from hotbed_proto.kit.restoring import KEEPERS, REPLACED, RESTORED

MANIFEST = "backup.json"
BLOBS = "files/blobs/"
STAGING = ".restoring"

_STORED = re.compile(
    rf"[^/]+\.(toml|pem|crt|key)|({'|'.join(KEEPERS)}|printers/[\w-]+/config)/.+", re.DOTALL
)
_PASSING = re.compile(
    rf"\w+/({RESTORED}|{re.escape(STAGING)}|incoming)/.*|\w+/\w+\.backup-[\w-]+"
    r"|farm/timelapse/.*"
    rf"|.*(\.db-(wal|shm)|{re.escape(REPLACED)}.*)",
    re.DOTALL,
)


class Manifest(Struct):
    format: int
    made: float  # seconds since 1970
    schemas: dict[str, int]  # by service: how many migrations its database has had
    unreadable: list[str] = []  # contents that were lost or damaged before the backup


def belongs(path: str) -> bool:
    """Whether a backup may hold this path. Paths that leave the data folder are refused."""
    if "\0" in path or {"", ".", ".."} & set(path.split("/")):
        return False
    return bool(_STORED.fullmatch(path)) and not _PASSING.fullmatch(path)


def schemas() -> dict[str, int]:
    folders = {name: importlib.resources.files(f"hotbed_{name}") / "migrations" for name in KEEPERS}
    return {name: len(list(folder.iterdir())) for name, folder in folders.items()}
