"""What each switch was last set to since the computer started.

A node also restarts for an upgrade, or after a crash. That must not apply `initial_state` again,
and so cut the power of a printer that is hot.
"""

import logging
from pathlib import Path

import msgspec

from hotbed_motion.disk import replacing

BOOT_ID = Path("/proc/sys/kernel/random/boot_id")

log = logging.getLogger(__name__)


class _Stored(msgspec.Struct):
    boot_id: str
    is_on: dict[str, bool]


class SinceBoot:
    """Both methods block."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> dict[str, bool]:
        try:
            stored = msgspec.json.decode(self._path.read_bytes(), type=_Stored)
            return stored.is_on if stored.boot_id == BOOT_ID.read_text() else {}
        except (OSError, msgspec.DecodeError):
            return {}

    def note(self, name: str, is_on: bool) -> None:
        try:
            stored = _Stored(BOOT_ID.read_text(), self.read() | {name: is_on})
            with replacing(self._path) as file:
                file.write(msgspec.json.encode(stored))
        except OSError as error:
            log.warning("the state of the power device %s was not saved: %s", name, error)
