"""The control socket's client: `python -m hotbed_sim.control DIR VERB [KEY=VALUE]...`."""

import base64
import json
import socket
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hotbed_sim.sockets import short_address

_TIMEOUT_S = 30.0


class ControlError(Exception):
    """The simulator refused a request."""


def ask(folder: Path | str, do: str, **arguments: object) -> dict[str, Any]:
    """Sends one request to the simulator that runs in `folder`, and returns its answer."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_TIMEOUT_S)
        with short_address(Path(folder) / "control") as address:
            connection.connect(address)
        connection.sendall(json.dumps({"do": do, **arguments}).encode() + b"\n")
        with connection.makefile("rb") as reader:
            line = reader.readline()
    if not line:
        raise ConnectionError("the simulator closed its control socket without an answer")
    answer: dict[str, Any] = json.loads(line)
    if "error" in answer:
        raise ControlError(answer["error"])
    return answer


def parse_request(words: Sequence[str]) -> dict[str, Any]:
    """Turns `noise drop=0.001` into a request. The simulator converts the values."""
    if not words or not all("=" in word for word in words[1:]):
        raise ControlError("expected VERB [KEY=VALUE]...")
    return {**dict(word.split("=", 1) for word in words[1:]), "do": words[0]}


def _save(picture: Path, encoded: str) -> None:
    try:
        picture.write_bytes(base64.b64decode(encoded))
    except OSError as error:
        raise ControlError(f"cannot write {picture}: {error.strerror}") from None


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit("usage: python -m hotbed_sim.control DIR VERB [KEY=VALUE]...")
    try:
        request = parse_request(sys.argv[2:])
        picture = request.pop("file", None) if request["do"] == "screen" else None
        answer = ask(sys.argv[1], **request)
        if picture:
            _save(Path(picture), answer["png"])
        else:
            print(json.dumps(answer, indent=2))
    except ControlError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"no simulator answers in {sys.argv[1]}: {error}")


if __name__ == "__main__":
    main()
