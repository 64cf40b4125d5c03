"""Runs a program of the owner's, in a thread of its own, so that the event loop never waits."""

import os
import re
import select
import shlex
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

MAX_OUTPUT_BYTES = 64 << 10
MAX_OUTPUT_LINES = 500
MAX_LINE_BYTES = 2000
GRACE_S = 1.0  # between SIGTERM and SIGKILL
POLL_S = 0.02
NICENESS = 10  # steps must be planned first
# Only these are passed on, so a secret stays out whatever its variable is called.
_PASSED_ON = re.compile(
    r"PATH|HOME|USER|LOGNAME|SHELL|LANG|LANGUAGE|LC_\w+|TZ|TMPDIR|DISPLAY|XDG_\w+"
    r"|DBUS_SESSION_BUS_ADDRESS|SSH_AUTH_SOCK|(?i:https?_proxy|no_proxy)"
)
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)\})", re.ASCII)


def _environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if _PASSED_ON.fullmatch(name)}


def command_words(text: str) -> list[str]:
    """Expand a leading ~ and the variables that the program gets anyway. Raises ValueError."""
    known = _environment()
    expanded = _VARIABLE.sub(lambda m: known.get(m[1] or m[2], m[0]), os.path.expanduser(text))
    return shlex.split(expanded)


class _Output:
    """Passes on whole lines, up to the limits, and drops the rest."""

    def __init__(self, show: Callable[[str], object]) -> None:
        self._show = show
        self._unfinished = b""
        self._bytes_left, self._lines_left = MAX_OUTPUT_BYTES, MAX_OUTPUT_LINES
        self.is_cut = False

    def add(self, data: bytes) -> None:
        if self.is_cut:
            return
        *lines, self._unfinished = (self._unfinished + data[: self._bytes_left]).split(b"\n")
        self.is_cut = len(data) > self._bytes_left
        self._bytes_left -= len(data)
        self._pass_on(lines)

    def finish(self) -> None:
        self._pass_on([self._unfinished])

    def _pass_on(self, lines: list[bytes]) -> None:
        texts = [line[:MAX_LINE_BYTES].decode(errors="replace") for line in lines]
        parts = [part for text in texts for part in text.splitlines() if part.strip()]
        self.is_cut |= len(parts) > self._lines_left
        if shown := parts[: self._lines_left]:
            self._lines_left -= len(shown)
            self._show("\n".join(shown))


class Program:
    """`run` blocks. Another thread may set `unwanted` to end it."""

    def __init__(
        self, words: Sequence[str], folder: Path, show: Callable[[str], object] | None
    ) -> None:
        self.unwanted = threading.Event()
        self._words, self._folder = words, folder
        self._output = _Output(show) if show else None

    @property
    def was_cut(self) -> bool:
        return bool(self._output and self._output.is_cut)

    def run(self, timeout_s: float) -> int | None:
        """Its exit status, or None if it had to be ended. Raises OSError or ValueError."""
        if self.unwanted.is_set():
            return None
        process = subprocess.Popen(
            self._words,
            cwd=self._folder,
            env=_environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE if self._output else subprocess.DEVNULL,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        with suppress(OSError):
            os.setpriority(os.PRIO_PGRP, process.pid, NICENESS)
        try:
            status = self._follow(process, time.monotonic() + timeout_s)
        finally:
            if process.returncode is None:
                _end_group(process)
            if process.stdout:
                process.stdout.close()
        if self._output:
            self._output.finish()
        return status

    def _follow(self, process: "subprocess.Popen[bytes]", deadline: float) -> int | None:
        """Until it exits. What it has left in the background may keep the pipe open for ever."""
        while (status := process.poll()) is None:
            if time.monotonic() > deadline or self.unwanted.wait(POLL_S):
                break
            self._read(process.stdout)
        self._read(process.stdout)
        return status

    def _read(self, pipe: IO[bytes] | None) -> None:
        if pipe and self._output:
            poller = select.poll()
            poller.register(pipe, select.POLLIN)
            if poller.poll(0):
                self._output.add(os.read(pipe.fileno(), 1 << 20))


def _end_group(process: "subprocess.Popen[bytes]") -> None:
    """The leader is reaped last, so that the group's id can't have passed to another."""
    with suppress(OSError):  # it may have become root
        os.killpg(process.pid, signal.SIGTERM)
        deadline, flags = time.monotonic() + GRACE_S, os.WEXITED | os.WNOHANG | os.WNOWAIT
        while time.monotonic() < deadline and not os.waitid(os.P_PID, process.pid, flags):
            time.sleep(POLL_S)
        os.killpg(process.pid, signal.SIGKILL)
    with suppress(subprocess.TimeoutExpired):
        process.wait(GRACE_S)
