"""run/up-v1.sock, through which a command asks `hotbed up` to move to other code.

`hotbed up` itself stays on the version that it was started with, so both these messages and those
of `_lineup` pass between versions. They may only gain fields that have defaults.
"""

import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec import Struct

from hotbed.supervision._local_nodes import short_address
from hotbed.supervision.supervisor import Child, Stage
from hotbed_proto.errors import CommandFailed, OutcomeUnknown

SOCKET = "up-v1.sock"
MAX_LINE_BYTES = 64 * 1024
HEALTHY_WITHIN_S = 120
CLIENT_WAIT_S = 2.0


class Switch(Struct):
    python: str = ""  # of the version to run; empty only asks whether everything has started
    version: str = ""  # its folder, if that is to become the current one
    wait_s: float = HEALTHY_WITHIN_S


class Report(Struct):
    text: str
    outcome: Literal["going on", "done", "failed"] = "going on"


class Order(Struct):
    """What a version is told when it is asked for its lineup."""

    data_dir: str
    flags: dict[str, dict[str, Any]]
    runs_bus: bool


class Planned(Struct):
    name: str
    command: list[str]
    stage: Stage
    identities: list[str]

    def child(self) -> Child:
        return Child(self.name, self.command, self.stage, self.identities)


class Lineup(Struct):
    """The processes that a version wants to run, but for the bus."""

    python: str
    children: list[Planned]
    environ: dict[str, str]
    gateway_url: str  # empty where only printers run
    printers: list[str]
    version: str = ""


@contextmanager
def listen(data_dir: Path) -> Iterator[list[socket.socket]]:
    """Yields no socket on a file system that cannot hold one, since printing needs none."""
    path = data_dir / "run" / SOCKET
    listeners = []
    with socket.socket(socket.AF_UNIX) as listener:
        with suppress(OSError), short_address(path) as address:
            listener.bind(address)
            path.chmod(0o600)  # whoever can connect chooses the code that runs
            listener.listen()
            listener.setblocking(False)
            listeners.append(listener)
        yield listeners


def answer(listener: socket.socket, act: Callable[[Switch, Callable[[str], None]], Report]) -> None:
    """Serve one waiting command, if there is one. The work goes on if that command is ended."""
    try:
        client, _ = listener.accept()
    except OSError:
        return

    def send(report: Report) -> None:
        with suppress(OSError):
            client.sendall(msgspec.json.encode(report) + b"\n")

    with client, client.makefile("rb") as lines:
        client.settimeout(CLIENT_WAIT_S)
        try:
            request = msgspec.json.decode(lines.readline(MAX_LINE_BYTES), type=Switch)
        except (OSError, ValueError, msgspec.DecodeError) as error:
            send(Report(f"the request cannot be read: {error}", "failed"))
        else:
            send(act(request, lambda text: send(Report(text))))


def connect(data_dir: Path) -> socket.socket | None:
    """None unless a `hotbed up` that can reload runs on this folder."""
    link = socket.socket(socket.AF_UNIX)
    try:
        with short_address(data_dir / "run" / SOCKET) as address:
            link.connect(address)
    except (FileNotFoundError, ConnectionRefusedError):
        link.close()
        return None
    return link


def ask(link: socket.socket, request: Switch, tell: Callable[[str], None]) -> str:
    with link, link.makefile("rb") as lines, suppress(ConnectionError):
        link.sendall(msgspec.json.encode(request) + b"\n")
        for line in lines:
            report = msgspec.json.decode(line, type=Report)
            if report.outcome == "failed":
                raise CommandFailed(report.text)
            if report.outcome == "done":
                return report.text
            tell(report.text)
    raise OutcomeUnknown("hotbed stopped half-way. It will start on its last healthy version")
