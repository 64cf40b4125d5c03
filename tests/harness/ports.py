"""Ports for the servers that tests start."""

import itertools
import os
import socket
from contextlib import suppress

# Below the range that the kernel hands out by itself, where any new connection could take a port
# between our choosing it and a server binding it. Parallel workers start far apart.
FIRST, COUNT = 10_000, 20_000
_worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_offsets = itertools.count(1000 * _worker + os.getppid() * 100)


def free_port():
    while True:
        port = FIRST + next(_offsets) % COUNT
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
