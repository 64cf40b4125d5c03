"""A copy of one printer's status, kept by its updates. No I/O and no clock.

The mirror is in step while each update carries the boot id it knows and the next sequence number.
Anything else puts it out of step: it then holds the updates back until it is given a snapshot, and
applies those that are newer.
"""

from collections import deque
from dataclasses import dataclass

from hotbed_proto.printer import Snapshot, Status, StatusUpdate, changed_fields

MAX_HELD_UPDATES = 256


@dataclass(frozen=True)
class StatusChanged:
    delta: Status
    eventtime: float


@dataclass(frozen=True)
class Connected:
    """The whole status is new."""


@dataclass(frozen=True)
class Disconnected:
    """The status is empty: the node is silent, has stopped, or has started again."""


Change = StatusChanged | Connected | Disconnected


class Mirror:
    def __init__(self) -> None:
        self.status: Status = {}
        self.boot = ""  # empty while disconnected
        self.eventtime = 0.0
        self._sequence = 0
        self._held: deque[StatusUpdate] = deque(maxlen=MAX_HELD_UPDATES)

    @property
    def needs_snapshot(self) -> bool:
        return bool(self._held)

    def receive(self, update: StatusUpdate) -> list[Change]:
        if update.leaving:
            return self.disconnect() if self.boot in ("", update.boot) else []
        if update.boot != self.boot:
            changes = self.disconnect() if self.boot else []
            self._held.append(update)
            return changes
        if update.sequence <= self._sequence:  # the snapshot overtook it
            return []
        if update.sequence > self._sequence + 1:
            self._held.append(update)
            return []
        self._sequence, self.eventtime = update.sequence, update.eventtime
        for name in update.removed:
            self.status.pop(name, None)
        for name, fields in update.status.items():
            self.status.setdefault(name, {}).update(fields)
        return [StatusChanged(update.status, update.eventtime)] if update.status else []

    def load(self, snapshot: Snapshot) -> list[Change]:
        held = [update for update in self._held if update.boot == snapshot.boot]
        self._held.clear()
        changes: list[Change] = []
        if snapshot.boot != self.boot:
            changes += [*self.disconnect(), Connected()]
            self._adopt(snapshot)
        elif snapshot.sequence > self._sequence:
            missed = {
                name: changed
                for name, fields in snapshot.status.items()
                if (changed := changed_fields(self.status.get(name, {}), fields))
            }
            changes += [StatusChanged(missed, snapshot.eventtime)] if missed else []
            self._adopt(snapshot)
        for update in held:
            changes += self.receive(update)
        return changes

    def disconnect(self) -> list[Change]:
        was_connected = bool(self.boot)
        self.status, self.boot = {}, ""
        self._held.clear()
        return [Disconnected()] if was_connected else []

    def _adopt(self, snapshot: Snapshot) -> None:
        self.status, self.boot = snapshot.status, snapshot.boot
        self._sequence, self.eventtime = snapshot.sequence, snapshot.eventtime
