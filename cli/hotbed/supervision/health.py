"""Whether the processes of a data folder are ready. A container's health check runs this module."""

import http.client
import sys
from contextlib import closing
from pathlib import Path

from hotbed import data_folder


def is_ready(monitor_file: Path) -> bool:
    return _problem(monitor_file) == ""


def _problem(monitor_file: Path) -> str | None:
    """What is wrong with a process, if anything. None until it has started."""
    try:
        address = monitor_file.read_text().strip()
        with closing(http.client.HTTPConnection(address, timeout=2)) as monitor:
            monitor.request("GET", "/health")
            response = monitor.getresponse()
            text = response.read().decode(errors="replace").strip()
    except (OSError, http.client.HTTPException):
        return None
    if response.status == http.client.OK:
        return ""
    return None if text == "starting" else text


if __name__ == "__main__":
    monitors = list(data_folder.locate(None).glob("run/*.monitor"))
    sys.exit(0 if monitors and all(map(is_ready, monitors)) else 1)
