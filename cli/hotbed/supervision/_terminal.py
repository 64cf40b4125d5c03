"""Keeps Ctrl-C and a closed terminal from ending a print by accident.

Both are decided on a thread, so that the process goes on working. If it is to stop, it sends itself
SIGTERM.
"""

import os
import signal
import termios
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hotbed.supervision._local_nodes import printing

STDIN, STDOUT, STDERR = 0, 1, 2


def guard(data_dir: Path) -> None:
    asking = threading.Lock()

    def interrupted() -> None:
        if not _is_at_terminal():
            _stop()
        elif asking.acquire(blocking=False):  # a second Ctrl-C is no answer
            try:
                if not (names := printing(data_dir)) or _confirms(names):
                    _stop()
            finally:
                asking.release()

    def hung_up() -> None:
        if not printing(data_dir):
            _stop()
        with open(os.devnull, "r+b") as nothing:
            for stream in (STDIN, STDOUT, STDERR):
                if not os.path.isfile(f"/proc/self/fd/{stream}"):
                    os.dup2(nothing.fileno(), stream)

    _on(signal.SIGINT, interrupted)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        _on(signal.SIGHUP, hung_up)


def _on(number: signal.Signals, decide: Callable[[], None]) -> None:
    signal.signal(number, lambda *_: threading.Thread(target=decide, daemon=True).start())


def _is_at_terminal() -> bool:
    """False in the background too, where reading an answer would freeze the process."""
    try:
        return os.tcgetpgrp(STDIN) == os.getpgrp()
    except OSError:
        return False


def _confirms(names: list[str]) -> bool:
    question = f"\nA print is under way on {', '.join(names)}. End it, and stop hotbed? [y/N] "
    with suppress(OSError, termios.error):
        termios.tcflush(STDIN, termios.TCIFLUSH)  # what was typed earlier is no answer
        # Our output may go to a file or a pipe.
        with open("/dev/tty", "wb", buffering=0) as terminal:
            terminal.write(question.encode())
            if os.read(STDIN, 1024).strip().lower() in (b"y", b"yes"):
                return True
            terminal.write(b"hotbed goes on.\n")
    return False


def _stop() -> None:
    os.kill(os.getpid(), signal.SIGTERM)
