"""Keeps child processes running, and ends them in order."""

import ctypes
import fcntl
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import IO

from hotbed.data_folder import write_private
from hotbed_proto.errors import Conflict

FIRST_DELAY_S = 0.25
LONGEST_DELAY_S = 30.0
STEADY_S = 10.0  # a child that lived this long has its restart delay reset
GRACE_S = 8.0
POLL_S = 0.05
MAX_OUTPUT_BYTES = 1024 * 1024
PR_SET_PDEATHSIG = 1
_PR_SET_TIMERSLACK = 29
_ONE_THREAD = {"GOMAXPROCS": "1"}  # with so few messages, more would only wake each other


class Stage(IntEnum):
    """The order of stopping. A node needs its board to turn heaters off, and all need the bus."""

    NODE = 1
    SERVICE = 2
    BUS = 3


@dataclass
class Child:
    name: str
    command: Sequence[str]
    stage: Stage
    identities: Sequence[str] = ()  # the services in it; each gets a pid file too
    process: subprocess.Popen[bytes] | None = None
    started_at: float = 0.0
    restart_at: float = 0.0
    delay_s: float = FIRST_DELAY_S
    output_start: int = 0
    _is_small_bus: bool = False  # a nats-server that serves only this computer


@dataclass(frozen=True)
class Death:
    child: Child
    status: int
    last_words: str
    delay_s: float


@contextmanager
def claim(data_dir: Path) -> Iterator[IO[str]]:
    """Lock a data folder.

    Children inherit the lock that this yields, and hold it until they end.
    """
    run = data_dir / "run"
    with open(run / "up.lock", "a") as own, open(run / "children.lock", "a") as inherited:
        if not _lock(own, patience_s=0):
            raise Conflict(f"hotbed is already running on {data_dir}; its id is in {run}/up.pid")
        if not _lock(inherited, patience_s=GRACE_S):
            raise Conflict(f"an earlier hotbed still has processes; their ids are in {run}/*.pid")
        _clear(run)
        write_private(run / "up.pid", f"{os.getpid()}\n")
        try:
            yield inherited
        finally:
            _clear(run)


def _lock(file: IO[str], patience_s: float) -> bool:
    deadline = time.monotonic() + patience_s
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(POLL_S)


def _clear(run: Path) -> None:
    for file in run.iterdir():
        if file.suffix in (".pid", ".url", ".monitor", ".conf", ".sock", ".restart"):
            file.unlink()


class Supervisor:
    def __init__(
        self, data_dir: Path, children: Sequence[Child], environ: Mapping[str, str], lock: IO[str]
    ) -> None:
        self._data_dir = data_dir
        self._children = list(children)
        self._environ = environ
        self._lock = lock

    def tend(self) -> list[Death]:
        """Start each child that is due, and report those that have died since the last call."""
        deaths = []
        for child in self._children:
            try:
                if child.process is None:
                    if time.monotonic() >= child.restart_at:
                        self._start(child)
                elif (status := child.process.poll()) is not None:
                    deaths.append(self._bury(child, status, self._last_words(child)))
            except OSError as error:  # out of memory or of files: the others must go on
                deaths.append(self._bury(child, os.EX_OSERR, str(error)))
            self._cap_output(child)
        return deaths

    def next_start_in_s(self) -> float:
        waits = [c.restart_at - time.monotonic() for c in self._children if c.process is None]
        return max(0.0, min(waits, default=math.inf))

    def stop(self) -> None:
        for stage in Stage:
            _terminate([child for child in self._children if child.stage is stage])

    def _add(self, children: Sequence[Child]) -> None:
        self._children += children

    def _end(self, children: Sequence[Child]) -> None:
        """Stop some children. They start again, unless they are dropped."""
        _terminate(children)
        for child in children:
            self._bury(child, 0, "")

    def _drop(self, children: Sequence[Child]) -> None:
        self._end(children)
        self._children = [child for child in self._children if child not in children]

    def _start(self, child: Child) -> None:
        child.started_at = time.monotonic()
        # A file, because a terminal or a pipe that nobody reads would block a node in mid-print.
        file = self._output(child)
        with open(file if os.access(file.parent, os.W_OK) else os.devnull, "ab") as output:
            child.output_start = output.tell()
            child.process = subprocess.Popen(
                child.command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={**_ONE_THREAD, **self._environ} if child._is_small_bus else self._environ,
                pass_fds=[self._lock.fileno()],
                start_new_session=True,  # Ctrl-C is for us, so that they stop in order
                preexec_fn=_prepare_small_bus if child._is_small_bus else _end_with_parent,
            )
        with suppress(OSError):  # a full disk
            for file in self._pid_files(child):
                write_private(file, f"{child.process.pid}\n")

    def _bury(self, child: Child, status: int, last_words: str) -> Death:
        now = time.monotonic()
        delay_s = FIRST_DELAY_S if now - child.started_at >= STEADY_S else child.delay_s
        child.process = None
        child.restart_at = now + delay_s
        child.delay_s = min(2 * delay_s, LONGEST_DELAY_S)
        with suppress(OSError):
            for file in self._pid_files(child):
                file.unlink()
        return Death(child, status, last_words, delay_s)

    def _last_words(self, child: Child) -> str:
        with open(self._output(child), "rb") as output:
            output.seek(child.output_start)
            return "\n".join(output.read().decode(errors="replace").splitlines()[-6:])

    def _cap_output(self, child: Child) -> None:
        with suppress(OSError):
            if self._output(child).stat().st_size > MAX_OUTPUT_BYTES:
                os.truncate(self._output(child), 0)
                child.output_start = 0

    def _output(self, child: Child) -> Path:
        return self._data_dir / "logs" / f"{child.name}.out"

    def _pid_files(self, child: Child) -> list[Path]:
        return [self._data_dir / "run" / f"{name}.pid" for name in {child.name, *child.identities}]


def _terminate(children: Sequence[Child]) -> None:
    running = [child.process for child in children if child.process]
    for process in running:
        process.terminate()
    deadline = time.monotonic() + GRACE_S
    for process in running:
        try:
            process.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _prepare_small_bus() -> None:
    """Go's monitor thread wakes every 20 µs while any other runs. Its timers may wait 1 ms."""
    _end_with_parent()
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1_000_000))


def _end_with_parent() -> None:
    """Have the kernel stop the child if the supervisor is killed, so no printer runs unwatched."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
