"""Questions to this machine's nodes, over their API sockets. They need neither bus nor server."""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hotbed_proto._network import RemotePrinter
from hotbed_proto.printer import AVAILABILITY, OBJECTS_QUERY, Status

ANSWER_S = 3.0
END = b"\x03"


@contextmanager
def short_address(path: Path) -> Iterator[str]:
    """An address for a socket whose path may be longer than the 107 bytes that one can hold."""
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def status_of(data_dir: Path, printer: str) -> Status | None:
    """None if its node is not running, and empty if it runs but gives no answer."""
    objects = dict.fromkeys(["webhooks", "print_stats", AVAILABILITY, RemotePrinter.NAME])
    request = {"id": 1, "method": OBJECTS_QUERY.name, "params": {"objects": objects}}
    received = b""
    try:
        with (
            short_address(data_dir / "printers" / printer / "klippy.sock") as address,
            socket.socket(socket.AF_UNIX) as link,
        ):
            link.settimeout(ANSWER_S)
            link.connect(address)
            link.sendall(json.dumps(request).encode() + END)
            while END not in received and (chunk := link.recv(65536)):
                received += chunk
        return dict(json.loads(received.partition(END)[0])["result"]["status"])
    except (FileNotFoundError, ConnectionRefusedError):
        return None
    except (OSError, ValueError, KeyError):
        return {}


def printing(data_dir: Path) -> list[str]:
    """The printers whose print a stop would end, or that cannot say that they have none."""
    names = sorted(path.parent.name for path in data_dir.glob("printers/*/klippy.sock"))
    return [name for name in names if _may_be_printing(status_of(data_dir, name))]


def _may_be_printing(status: Status | None) -> bool:
    if status and RemotePrinter(status):  # it prints on without us
        return False
    return status is not None and (
        not status
        or status.get("print_stats", {}).get("state") in ("printing", "paused")
        or status.get(AVAILABILITY, {}).get("reason") in ("printing", "ejecting")
    )
