"""What a node and the process that checks or compares its configs tell each other."""

from typing import Any

from msgspec import Struct

from hotbed_kernel.config.problems import Problem


class Recording(Struct):
    """What the disk answered while a config was read. It can stand in for that disk."""

    config_file: str
    files: dict[str, bytes] = {}
    failures: dict[str, str] = {}
    matches: dict[str, dict[str, list[str]]] = {}  # by folder and pattern

    def read(self, path: str, limit: int) -> bytes:
        if path not in self.files:
            raise OSError(self.failures.get(path, "it was not there when the config was read"))
        return self.files[path][:limit]

    def glob(self, folder: str, pattern: str) -> list[str]:
        return self.matches.get(folder, {}).get(pattern, [])


class Check(Struct, tag=True):
    firmware: str  # `klipper` or `marlin`
    config: Recording
    replaces: Recording | None = None


class Checked(Struct):
    errors: list[Problem]
    warnings: list[Problem]
    losses: list[str]  # what belongs to this one printer in `replaces`, and would change
    configfile: dict[str, Any]  # the status object that the config would have


class Diff(Struct, tag=True):
    files: list[tuple[str, bytes, str, bytes]]  # the old name and content, then the new
