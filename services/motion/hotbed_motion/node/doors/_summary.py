"""Decides when a printer's summary is sent, and with what. No I/O and no clock."""

import math
from collections.abc import Mapping
from typing import Any

from hotbed_motion.node.status import REFRESH_S, Refresh
from hotbed_proto._summary import HEARTBEAT_S, may_wait_s, summary_of
from hotbed_proto.printer import Snapshot, Status, StatusUpdate, changed_fields


class Summariser:
    def __init__(self, boot: str) -> None:
        self._boot = boot
        self._sequence = 0
        self._told: Status = {}
        self._unsent: Status = {}
        self._sent_at = self._changes_sent_at = -math.inf

    def update(
        self, refresh: Refresh, objects: Mapping[str, Mapping[str, Any]], running: list[str]
    ) -> StatusUpdate | None:
        """What to send after a refresh. A change that can't wait takes all the others with it."""
        removed = [name for name in refresh.removed if self._told.pop(name, None) is not None]
        for name in refresh.removed:
            self._unsent.pop(name, None)
        is_urgent = bool(removed)
        for name in refresh.changes if self._sequence else objects:
            if (fields := summary_of(name, objects[name])) is not None:
                is_urgent |= self._note(name, fields)
        soon = refresh.eventtime + REFRESH_S / 2
        if not is_urgent and soon < self._sent_at + HEARTBEAT_S:
            return None
        changes: Status = {}
        if is_urgent or any(
            self._patience_s(name) <= soon - self._changes_sent_at for name in self._unsent
        ):
            changes, self._unsent, self._changes_sent_at = self._unsent, {}, refresh.eventtime
            for name, fields in changes.items():
                self._told[name] = self._told.get(name, {}) | fields
        self._sequence += 1
        self._sent_at = refresh.eventtime
        return StatusUpdate(self._boot, self._sequence, self._sent_at, changes, removed, running)

    def snapshot(self, eventtime: float) -> Snapshot:
        return Snapshot(eventtime, dict(self._told), self._boot, self._sequence, is_summary=True)

    def _note(self, name: str, fields: dict[str, Any]) -> bool:
        """True if the change can't wait."""
        if name not in self._told:
            self._unsent[name] = fields
            return True
        if changed := changed_fields(self._told[name], fields):
            self._unsent[name] = changed
            return not self._patience_s(name)
        self._unsent.pop(name, None)
        return False

    def _patience_s(self, name: str) -> float:
        told = self._told[name]
        return min(
            may_wait_s(name, field, told.get(field), value)
            for field, value in self._unsent[name].items()
        )
