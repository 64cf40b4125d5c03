"""Which version a process runs, and how a node is asked to restart on another."""

import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

# A row of an installation's RECORD that has the same hash on every machine.
_SOURCE_ROW = re.compile(r"(?m)^hotbed\w*/[^,\n]*(?<!\.so)(?<!\.c),sha256=[^,]+")


@cache
def version() -> str:
    """The version's number, and a digest that tells two builds with the same number apart."""
    from importlib import metadata  # slow to import

    installed = metadata.distribution("hotbed")
    rows = sorted(_SOURCE_ROW.findall(installed.read_text("RECORD") or ""))
    digest = hashlib.sha256("\n".join(rows).encode()).hexdigest()[:7]
    return f"{installed.version}+{digest if rows else 'checkout'}"


def restart_request(data_dir: Path, identity: str) -> Path:
    """While this file exists, the node ends as soon as its printer is idle.

    It writes the printer's state into the file as it goes. Whoever starts it again removes the
    file.
    """
    return data_dir / "run" / f"{identity}.restart"


def collect_request(data_dir: Path, identity: str) -> str | None:
    """Remove an ended node's restart request, and return the state that it left its printer in."""
    request = restart_request(data_dir, identity)
    state = None
    with suppress(OSError):
        state = request.read_text()
        request.unlink()
    return state
