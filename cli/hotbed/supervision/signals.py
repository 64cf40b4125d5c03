"""Lets the supervisor sleep until a child dies, or until it is told to stop."""

import os
import select
import signal
import socket
from collections.abc import Sequence


class Signals:
    """Takes over the process's signal handlers, and never restores them."""

    def __init__(self) -> None:
        self.told_to_stop = False
        # A signal that comes just before a wait must end that wait too, so each signal writes a
        # byte here.
        self._heard, bell = os.pipe()
        os.set_blocking(bell, False)
        signal.set_wakeup_fd(bell, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._stop)

    def wait(self, longest_s: float) -> None:
        self._wait_also_for([], longest_s)

    def _wait_also_for(self, sockets: Sequence[socket.socket], longest_s: float) -> None:
        sources = [self._heard, *(each.fileno() for each in sockets)]
        if self._heard in select.select(sources, [], [], longest_s)[0]:
            os.read(self._heard, 4096)

    def _stop(self, *_: object) -> None:
        self.told_to_stop = True
