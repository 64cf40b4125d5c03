"""The journal, for a printer whose prints end with the node's process."""

from pathlib import Path

from hotbed_motion.node.printing import _journal
from hotbed_proto.bus import Bus

VERSION = _journal.VERSION
REMEMBERED_IDS = _journal.REMEMBERED_IDS
RETRY_S = _journal.RETRY_S
FAREWELL_S = _journal.FAREWELL_S


class Outbox(_journal.Journal):
    def __init__(self, path: Path, bus: Bus) -> None:
        super().__init__(path, bus)
        self.interrupt()
