"""Reads the driver's status objects, and tells listeners what changed."""

import asyncio
import logging
import time
from dataclasses import dataclass
from typing import Any

import msgspec

from hotbed_motion.driver import Driver
from hotbed_motion.driver import Status as ObjectStatus
from hotbed_motion.node.background import Listeners
from hotbed_proto.printer import Selection, Status, changed_fields, select_fields

REFRESH_S = 0.25

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Refresh:
    """One look at the status, which may have found no change."""

    eventtime: float
    changes: Status
    removed: list[str]

    @property
    def state(self) -> str | None:
        """The printer's new state, if it has changed."""
        return self.changes.get("webhooks", {}).get("state")


class StatusTracker:
    def __init__(self, driver: Driver) -> None:
        self.objects: dict[str, ObjectStatus] = {}  # as listeners last heard of them
        self.listeners = Listeners[Refresh]()
        self._driver = driver
        self._refresh_is_due = False

    def refresh_soon(self) -> None:
        """Refresh once the driver, which may be half-way through a change, has yielded."""
        if not self._refresh_is_due:
            self._refresh_is_due = True
            asyncio.get_running_loop().call_soon(self.refresh)

    def refresh(self) -> Refresh:
        self._refresh_is_due = False
        before, self.objects = self.objects, {}
        changes: Status = {}
        for name in self._driver.objects():
            old = before.pop(name, None)
            new = self._read(name)
            if new is not old:
                changed = changed_fields(old or {}, new)
                if changed and not _fits_json(changed):
                    new = _without_misfits(name, new)
                    changed = changed_fields(old or {}, new)
                if changed or old is None:
                    changes[name] = changed
            self.objects[name] = new
        refresh = Refresh(time.monotonic(), changes, removed=list(before))
        self.listeners.tell(refresh)
        return refresh

    def published(self, selection: Selection | None) -> Status:
        """The status that the next changes will build on."""
        if selection is None:
            selection = dict.fromkeys(self.objects)
        return {
            name: select_fields(self.objects.get(name, {}), fields)
            for name, fields in selection.items()
        }

    def query(self, selection: Selection) -> Status:
        """The status as it is now. It costs only the objects that are asked for."""
        status = {name: select_fields(self._read(name), names) for name, names in selection.items()}
        if _fits_json(status):
            return status
        return {name: _without_misfits(name, fields) for name, fields in status.items()}

    def _read(self, name: str) -> ObjectStatus:
        try:
            return self._driver.status(name) or {}
        except Exception:
            log.exception("the status of %s could not be read", name)
            return {}


def _fits_json(value: object) -> bool:
    try:
        msgspec.json.encode(value)
    except (TypeError, ValueError, OverflowError, RecursionError):
        return False
    return True


def _without_misfits(name: str, fields: ObjectStatus) -> dict[str, Any]:
    """A macro can put anything into a variable, and one such value must not blind every client."""
    log.warning("the status of %s has a value that JSON cannot hold; it is shown as null", name)
    return {field: value if _fits_json(value) else None for field, value in fields.items()}
