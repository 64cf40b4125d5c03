"""`hotbed node ACTION`: commands over the node's API socket. They work without the server."""

import json
import os
import socket
from pathlib import Path
from typing import Any

from hotbed.display import printable
from hotbed_proto import printer
from hotbed_proto.errors import CommandFailed, Unavailable

END = b"\x03"
METHODS = {
    "pause": printer.PAUSE.name,
    "resume": printer.RESUME.name,
    "cancel": printer.CANCEL.name,
    "stop": printer.EMERGENCY_STOP.name,
}


def act(folder: Path, action: str, file: str | None) -> None:
    from hotbed import status

    if action == "print":
        _ask(folder, printer.PRINT_START.name, {"filename": file})
    elif action != "status":
        _ask(folder, METHODS[action], {})
    now = _ask(folder, printer.OBJECTS_QUERY.name, {"objects": dict.fromkeys(status.OBJECTS)})
    print(printable("  ".join(filter(None, [folder.name, *status.describe(now["status"])]))))


def _ask(folder: Path, method: str, params: dict[str, Any]) -> Any:
    received = b""
    with socket.socket(socket.AF_UNIX) as link:
        try:
            os.chdir(folder)  # the whole path may be too long for a socket's address
            link.connect("klippy.sock")
        except (FileNotFoundError, ConnectionRefusedError):
            raise Unavailable(f"the node of {folder.name} is not running") from None
        link.sendall(json.dumps({"id": 1, "method": method, "params": params}).encode() + END)
        while not received.endswith(END):
            if not (chunk := link.recv(65536)):
                raise Unavailable("the node hung up before it answered")
            received += chunk
    reply = json.loads(received[:-1])
    if "error" in reply:
        raise CommandFailed(printable(reply["error"]["message"]))
    return reply["result"]
