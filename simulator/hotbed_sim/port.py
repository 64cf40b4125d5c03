"""A board's serial port: a pseudo-terminal behind a symbolic link, on a line that may be noisy."""

import contextlib
import os
import random
import tty
from pathlib import Path

from hotbed_sim.firmware.board import Board

# A host that never stops writing must not keep the simulator from everything else.
_MAX_READS_AT_ONCE = 64


class Port:
    def __init__(self, board: Board, link: Path) -> None:
        self.has_host = False
        self.fd: int | None = None
        self._board, self._link = board, link
        self.set_noise(0, 0, 0)

    def set_noise(self, drop: float, corrupt: float, seed: int) -> None:
        self._drop, self._corrupt, self._random = drop, corrupt, random.Random(seed)

    def plug(self) -> None:
        if self.fd is not None:
            return
        self.fd, far_end = os.openpty()
        tty.setraw(far_end)
        os.set_blocking(self.fd, False)
        self._link.unlink(missing_ok=True)
        self._link.symlink_to(os.ttyname(far_end))
        os.close(far_end)

    def unplug(self) -> None:
        if self.fd is not None:
            self._link.unlink(missing_ok=True)
            os.close(self.fd)
        self.fd, self.has_host = None, False

    def read(self) -> None:
        """Gives the board what the host has written."""
        if self.fd is None:
            return
        for _ in range(_MAX_READS_AT_ONCE):
            try:
                data = os.read(self.fd, 4096)
            except BlockingIOError:
                self.has_host = True
                return
            except OSError:
                data = b""
            self.has_host = bool(data)
            if not data:
                return
            self._board.receive(self._through_line(data))

    def flush(self) -> None:
        outgoing = self._board.link.outgoing
        if outgoing and self.has_host and self.fd is not None:
            # Like a real board, it drops output while no host is there to read it.
            with contextlib.suppress(OSError):
                os.write(self.fd, self._through_line(bytes(outgoing)))
        outgoing.clear()

    def _through_line(self, data: bytes) -> bytes:
        if not (self._drop or self._corrupt):
            return data
        heard = bytearray()
        for byte in data:
            luck = self._random.random() - self._drop
            if luck >= self._corrupt:
                heard.append(byte)
            elif luck >= 0:
                heard.append(byte ^ 1 << self._random.randrange(8))
        return bytes(heard)
