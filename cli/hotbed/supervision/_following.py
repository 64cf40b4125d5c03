"""Moves each node to new code once its printer is idle, and back if it does not work there.

The node alone decides when it is idle, so a print can never start between the look and the end.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hotbed import _versions
from hotbed.supervision import _local_nodes, health
from hotbed.supervision._control import HEALTHY_WITHIN_S
from hotbed.supervision.supervisor import Child, Death, Supervisor
from hotbed_proto.contract import NODE_PREFIX
from hotbed_proto.kit._release import collect_request, restart_request
from hotbed_proto.status_objects import Host

LOOK_EVERY_S = 0.25
LEAST_LOOKS = 10  # time alone proves nothing, since this process may have been held up
ERROR_LASTS_S = 10.0  # a board that is being reset may fail a first attempt to connect


class Trial:
    """A node that has just started on a new version."""

    def __init__(self, data_dir: Path, identity: str, was_ready: bool) -> None:
        self.has_answered = False  # from then on it may be printing, so it must not be killed
        self._data_dir = data_dir
        self._identity = identity
        self._was_ready = was_ready
        self._looks = 0
        self._began_at = self._hopeful_at = time.monotonic()

    def verdict(self) -> str | None:
        """Why it has failed, or "" once it has passed. None until then."""
        now = time.monotonic()
        self._looks += 1
        is_late = now > self._began_at + HEALTHY_WITHIN_S and self._looks > LEAST_LOOKS
        monitor = self._data_dir / "run" / f"{self._identity}.monitor"
        self.has_answered = self.has_answered or health._problem(monitor) is not None
        if not self.has_answered:
            return f"it did not start within {HEALTHY_WITHIN_S} s" if is_late else None
        status = _local_nodes.status_of(self._data_dir, self._identity.removeprefix(NODE_PREFIX))
        host = Host(status or {})
        if not self._was_ready or host.state == "ready":
            return ""
        if host.state not in ("error", "shutdown"):
            self._hopeful_at = now
        if is_late or now > self._hopeful_at + ERROR_LASTS_S:
            return f"its printer did not become ready again: {host.state_message or 'no answer'}"
        return None


def held_back(data_dir: Path, child: Child) -> None:
    """A node that failed on the current version starts on the one that it last worked on."""
    if python := _versions.find(data_dir, child.name):
        child.command = [str(python), *child.command[1:]]


@dataclass
class _Move:
    child: Child
    last_good: Sequence[str]
    trial: Trial | None = None


class Following:
    def __init__(self, data_dir: Path, supervisor: Supervisor, say: Callable[[str], None]) -> None:
        self._data_dir = data_dir
        self._supervisor = supervisor
        self._say = say
        self._moves: dict[str, _Move] = {}
        self._removed: set[str] = set()

    @property
    def is_watching(self) -> bool:
        return any(move.trial for move in self._moves.values())

    def move(self, child: Child, command: Sequence[str]) -> None:
        self._removed.discard(child.name)
        last_good = self._moves.pop(child.name, _Move(child, child.command)).last_good
        if last_good[0] != command[0]:
            self._moves[child.name] = _Move(child, last_good)
        child.command = command
        _versions.dismiss(self._data_dir, child.name)
        restart_request(self._data_dir, child.name).touch()

    def remove(self, child: Child) -> None:
        self._moves.pop(child.name, None)
        self._removed.add(child.name)
        restart_request(self._data_dir, child.name).touch()

    def explains(self, death: Death) -> bool:
        """Act on the end of a node. True if it ended because it was asked to."""
        child, move = death.child, self._moves.get(death.child.name)
        state = collect_request(self._data_dir, child.name)
        if child.name in self._removed:
            self._supervisor._drop([child])
        elif move and move.trial:
            self._go_back(move, f"it ended with status {death.status}\n{death.last_words}")
        elif move:
            move.trial = Trial(self._data_dir, child.name, was_ready=state == "ready")
        if state:
            child.restart_at = 0.0
        return bool(state)

    def tend(self) -> None:
        for move in list(self._moves.values()):
            if not move.trial or (failure := move.trial.verdict()) is None:
                continue
            if not failure:
                del self._moves[move.child.name]
                self._say(f"{move.child.name} runs the new version")
                continue
            self._go_back(move, failure)
            if move.trial.has_answered:
                with suppress(OSError):
                    restart_request(self._data_dir, move.child.name).touch()
            else:
                self._supervisor._end([move.child])

    def _go_back(self, move: _Move, failure: str) -> None:
        child = self._moves.pop(move.child.name).child
        child.command, child.restart_at = move.last_good, 0.0
        self._say(f"{child.name} goes back to its old version, because {failure}".strip())
        with suppress(OSError):
            _versions.appoint(self._data_dir, child.name, Path(move.last_good[0]))
