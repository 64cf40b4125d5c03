"""Reads the driver's status objects, and tells listeners what changed.

Reading them is most of an idle node's work. So while the printer is idle, an object that has not
changed for a while is read only once a second, and at the next refresh after any script or
response.
"""

import asyncio
import logging
import time
from collections.abc import Callable

import msgspec

from hotbed_motion.driver import Driver, Status as ObjectStatus
from hotbed_motion.node.background import Listeners
from hotbed_proto.printer import Selection, Status, changed_fields, select_fields
from hotbed_proto.status_objects import Host, IdleTimeout

REFRESH_S = 0.25
STILL_AFTER_S = 10.0
STILL_REFRESH_S = 1.0
# Clocks and statistics, whose changes do not mean that more is about to happen.
_ALWAYS_CHANGING = {"estimated_print_time", "last_stats", "sysload", "cputime", "memavail"}

log = logging.getLogger(__name__)


class Refresh(msgspec.Struct, frozen=True):
    """One look at the status, which may have found no change."""

    eventtime: float
    changes: Status
    removed: list[str]

    @property
    def state(self) -> str | None:
        """The printer's new state, if it has changed."""
        return Host(self.changes).state if Host.NAME in self.changes else None


class StatusTracker:
    def __init__(self, driver: Driver) -> None:
        self.objects: dict[str, ObjectStatus] = {}  # as listeners last heard of them
        self.listeners = Listeners[Refresh]()
        self._driver = driver
        self._own: dict[str, Callable[[], ObjectStatus]] = {}
        self._refresh_is_due = False
        self._changed_at: dict[str, float] = {}
        self._read_all_at = 0.0  # when the unchanging objects are next read

    def add(self, name: str, read: Callable[[], ObjectStatus]) -> None:
        """Add one of the node's own objects.

        `read` must not modify a value that it has returned.
        """
        self._own[name] = read

    def names(self) -> list[str]:
        return [*self._driver.objects(), *self._own]

    def beat(self) -> None:
        now = time.monotonic()
        if now >= self._read_all_at or IdleTimeout(self.objects).state != "Idle":
            self.refresh()
        else:
            since = now - STILL_AFTER_S
            self._look_at([name for name, at in self._changed_at.items() if at > since], [])

    def expect_changes(self) -> None:
        self._read_all_at = 0.0

    def refresh_soon(self) -> None:
        """Refresh once the driver, which may be half-way through a change, has yielded."""
        if not self._refresh_is_due:
            self._refresh_is_due = True
            asyncio.get_running_loop().call_soon(self.refresh)

    def refresh(self) -> Refresh:
        self._refresh_is_due = False
        self._read_all_at = time.monotonic() + STILL_REFRESH_S - REFRESH_S / 2
        names = self.names()
        removed = list(self.objects.keys() - names)
        for name in removed:
            del self.objects[name], self._changed_at[name]
        return self._look_at(names, removed)

    def _look_at(self, names: list[str], removed: list[str]) -> Refresh:
        now = time.monotonic()
        changes: Status = {}
        for name in names:
            old, new = self.objects.get(name), self._read(name)
            if new is not old and new != old:
                changes[name] = changed_fields(old or {}, new)
                self.objects[name] = new
                if old is None or changes[name].keys() - _ALWAYS_CHANGING:
                    self._changed_at[name] = now
        refresh = Refresh(
            now, changes if _fits_json(changes) else _without_misfits(changes), removed
        )
        self.listeners.tell(refresh)
        return refresh

    def published(self, selection: Selection | None) -> Status:
        """The status that the next changes will build on."""
        if selection is None:
            selection = dict.fromkeys(self.objects)
        return _select(lambda name: self.objects.get(name, {}), selection)

    def query(self, selection: Selection) -> Status:
        """The status as it is now. It costs only the objects that are asked for."""
        return _select(self._read, selection)

    def _read(self, name: str) -> ObjectStatus:
        try:
            return self._own[name]() if name in self._own else self._driver.status(name) or {}
        except Exception:
            log.exception("the status of %s could not be read", name)
            return {}


def _select(read: Callable[[str], ObjectStatus], selection: Selection) -> Status:
    status = {name: select_fields(read(name), names) for name, names in selection.items()}
    return status if _fits_json(status) else _without_misfits(status)


def _fits_json(value: object) -> bool:
    try:
        msgspec.json.encode(value)
    except (TypeError, ValueError, OverflowError, RecursionError):
        return False
    return True


def _without_misfits(status: Status) -> Status:
    """Replace values that JSON cannot hold, so that one macro variable can't break clients."""
    log.warning("the status has a value that JSON cannot hold; it is shown as null")
    return {
        name: {field: value if _fits_json(value) else None for field, value in fields.items()}
        for name, fields in status.items()
    }
